"""Start a long-running operation and wait for its result."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import grpc
from google.longrunning import operations_pb2, operations_pb2_grpc
from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from phosdia_client.v1.common_pb2 import Progress

Response = TypeVar("Response", bound=Message)

_POLL = Duration(nanos=200_000_000)
_STATUS_BY_NUMBER = {status.value[0]: status for status in grpc.StatusCode}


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


def ask(method: Callable[..., Response], request: Message) -> Response:
    """Call a stub's `method` that answers at once. A refusal becomes a ServiceError."""
    try:
        return method(request)
    except grpc.RpcError as error:
        status = rpc_status.from_call(error)
        raise ServiceError.from_status(
            status or status_pb2.Status(code=error.code().value[0], message=error.details())
        ) from None


def call(
    channel: grpc.Channel,
    method: Callable[..., operations_pb2.Operation],
    request: Message,
    response_type: type[Response],
    on_progress: Callable[[Progress], None] | None = None,
) -> Response:
    """Call `method`, which belongs to a stub on `channel`, and wait until its operation ends.

    If the wait is interrupted, or `on_progress` raises, the operation is cancelled.
    """
    stub = operations_pb2_grpc.OperationsStub(channel)
    operation = ask(lambda request: _wait(stub, method(request), on_progress), request)
    if operation.HasField("error"):
        raise ServiceError.from_status(operation.error)
    return response_type.FromString(operation.response.value)


def _wait(
    operations: operations_pb2_grpc.OperationsStub,
    operation: operations_pb2.Operation,
    on_progress: Callable[[Progress], None] | None,
) -> operations_pb2.Operation:
    try:
        while not operation.done:
            operation = operations.WaitOperation(
                operations_pb2.WaitOperationRequest(name=operation.name, timeout=_POLL)
            )
            if on_progress:
                on_progress(Progress.FromString(operation.metadata.value))
    except BaseException:
        with contextlib.suppress(grpc.RpcError, ValueError):
            operations.CancelOperation(operations_pb2.CancelOperationRequest(name=operation.name), timeout=2)
        raise
    return operation
