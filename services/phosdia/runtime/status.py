"""Our errors as gRPC statuses."""

import errno
import logging

import grpc
from google.rpc import error_details_pb2, status_pb2

from phosdia.errors import InputError
from phosdia_client import ServiceError

log = logging.getLogger(__name__)


class Cancelled(Exception):
    """Raised inside an operation's work once its caller has cancelled it."""


def to_status(error: BaseException) -> status_pb2.Status:
    """With an ErrorInfo whose reason is our stable code. No traceback reaches the caller."""
    code, reason, message = _classify(error)
    status = status_pb2.Status(code=code.value[0], message=message.encode(errors="replace").decode())
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="phosdia"))
    return status


def _classify(error: BaseException) -> tuple[grpc.StatusCode, str, str]:
    if isinstance(error, ServiceError):
        return error.status, error.code, str(error)
    if isinstance(error, InputError):
        missing = error.code.endswith("NOT_FOUND")
        return (
            grpc.StatusCode.NOT_FOUND if missing else grpc.StatusCode.INVALID_ARGUMENT,
            error.code,
            str(error),
        )
    if isinstance(error, Cancelled):
        return grpc.StatusCode.CANCELLED, "CANCELLED", "The operation was cancelled."
    if isinstance(error, MemoryError):
        message = f"Memory ran out. {error} Use a smaller library or fewer threads."
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "OUT_OF_MEMORY", message
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return (
            grpc.StatusCode.RESOURCE_EXHAUSTED,
            "DISK_FULL",
            "The store's disk is full. Free some space and run again.",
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
    )
    return status.code in [code.value[0] for code in curable]
