"""Our errors as gRPC statuses."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from phosdia.errors import InputError
from phosdia.machine import shortage
from phosdia.runtime.buckets import with_s3_names
from phosdia_client import ServiceError

log = logging.getLogger(__name__)

_LONGEST_REFUSAL_BYTES = 1500


class Cancelled(Exception):
    """Raised inside an operation's work once its caller has cancelled it."""


def to_status(error: BaseException) -> status_pb2.Status:
    """With an ErrorInfo whose reason is our stable code. No traceback reaches the caller."""
    code, reason, message = _classify(error)
    status = status_pb2.Status(
        code=code.value[0], message=with_s3_names(message).encode(errors="replace").decode()
    )
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="phosdia"))
    return status


@contextmanager
def refusing(context: grpc.ServicerContext) -> Iterator[None]:
    """An error in the block ends the call with its status."""
    try:
        yield
    except Exception as error:
        # Aborting raises too.
        if context.code() is None:  # type: ignore[attr-defined]
            status = to_status(error)
            # It travels twice in the headers, of which gRPC takes 8 kB.
            status.message = status.message.encode()[:_LONGEST_REFUSAL_BYTES].decode(errors="ignore")
            context.abort_with_status(rpc_status.to_status(status))
        raise


def _classify(error: BaseException) -> tuple[grpc.StatusCode, str, str]:
    if isinstance(error, ServiceError):
        return error.status, error.code, str(error)
    if lack := shortage.shortage_behind(error):
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "OUT_OF_MEMORY", shortage.explain(lack)
    if isinstance(error, InputError):
        missing = error.code.endswith("NOT_FOUND")
        return (
            grpc.StatusCode.NOT_FOUND if missing else grpc.StatusCode.INVALID_ARGUMENT,
            error.code,
            str(error),
        )
    if isinstance(error, Cancelled):
        return grpc.StatusCode.CANCELLED, "CANCELLED", "The operation was cancelled."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return (
            grpc.StatusCode.RESOURCE_EXHAUSTED,
            "DISK_FULL",
            "The disk is full. Free some space and run again; finished steps are kept.",
        )
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}. Check the path and its permissions."
        return grpc.StatusCode.FAILED_PRECONDITION, "FILE_SYSTEM", message
    log.error("Unexpected error", exc_info=error)
    return (
        grpc.StatusCode.INTERNAL,
        "INTERNAL",
        f"A fault in phosdia ({type(error).__name__}: {error}). Please report it.",
    )


def is_users_fault(status: status_pb2.Status) -> bool:
    curable = (
        grpc.StatusCode.INVALID_ARGUMENT,
        grpc.StatusCode.NOT_FOUND,
        grpc.StatusCode.FAILED_PRECONDITION,
        grpc.StatusCode.UNAUTHENTICATED,
        grpc.StatusCode.PERMISSION_DENIED,
    )
    return status.code in [code.value[0] for code in curable]
