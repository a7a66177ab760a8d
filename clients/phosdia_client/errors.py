"""What a refused or failed call raises, and how passing failures are sat out."""

import time
from collections.abc import Callable
from typing import TypeVar

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

Result = TypeVar("Result")

PATIENCE_S = 120.0
_STATUS_BY_NUMBER = {status.value[0]: status for status in grpc.StatusCode}
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0


class ServiceError(Exception):
    """A refused or failed call. `code` is stable, such as "TRUNCATED_FILE"; `status` is gRPC's."""

    def __init__(self, status: grpc.StatusCode, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code

    @classmethod
    def from_status(cls, status: status_pb2.Status) -> "ServiceError":
        info, code = error_details_pb2.ErrorInfo(), _STATUS_BY_NUMBER[status.code]
        for detail in status.details:
            detail.Unpack(info)
        return cls(code, info.reason or code.name, status.message)

    @property
    def is_passing(self) -> bool:
        """Whether the same call may well succeed a little later."""
        return self.status == grpc.StatusCode.UNAVAILABLE or self.code == "TOO_MANY_CALLS"


def from_rpc(error: grpc.RpcError) -> ServiceError:
    plain = status_pb2.Status(code=error.code().value[0], message=error.details())
    return ServiceError.from_status(rpc_status.from_call(error) or plain)


def patiently(action: Callable[[], Result], patience_s: float) -> Result:
    """Repeat `action` while it fails in a passing way, for up to `patience_s` from its first failure."""
    pause_s, deadline = _FIRST_PAUSE_S, None
    while True:
        try:
            try:
                return action()
            except grpc.RpcError as error:
                raise from_rpc(error) from None
        except ServiceError as error:
            deadline = deadline or time.monotonic() + patience_s
            if not error.is_passing or time.monotonic() + pause_s > deadline:
                raise
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
