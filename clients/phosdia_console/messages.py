"""How the API's messages, errors and files travel over the console's routes."""

import json
from typing import Any
from urllib.parse import quote

import grpc
from google.protobuf import json_format, message_factory
from google.protobuf.message import Message
from starlette.requests import Request

from phosdia_client import ServiceError
from phosdia_client.v1 import coordinator_pb2, library_pb2, prediction_pb2, statistics_pb2

NDJSON = "application/x-ndjson"
_METHODS = {
    method.name: method
    for module in (coordinator_pb2, library_pb2, prediction_pb2, statistics_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
    if not method.server_streaming
}
_LARGEST_CALL_BYTES = 16 << 20
# A file from the store may be anything. So it gets an origin of its own, which has no cookie and reaches nothing.
_FILE_POLICY = "sandbox allow-scripts allow-downloads; default-src 'unsafe-inline' 'unsafe-eval' data: blob:"


async def called(request: Request) -> tuple[Any, Message]:
    """The RPC that the route names, and its request."""
    if (method := _METHODS.get(request.path_params["rpc"])) is None:
        raise refusal("NO_SUCH_RPC", "The API has no such call.")
    try:
        return method, json_format.Parse(
            await body(request), message_factory.GetMessageClass(method.input_type)()
        )
    except (json_format.ParseError, UnicodeDecodeError) as error:
        raise refusal("BAD_REQUEST", str(error)) from None


async def body(request: Request) -> bytes:
    if not 0 <= int(request.headers.get("content-length", -1)) <= _LARGEST_CALL_BYTES:
        raise refusal(
            "BAD_REQUEST", f"A call must state its length, of at most {_LARGEST_CALL_BYTES >> 20} MiB."
        )
    return await request.body()


def line(kind: str, message: Message | ServiceError) -> str:
    """One line of an answer: its `progress`, its `result` or its `error`."""
    if isinstance(message, ServiceError):
        return json.dumps({kind: {"code": message.code, "message": str(message)}}) + "\n"
    values = json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return json.dumps({kind: values}) + "\n"


def file_headers(name: str) -> dict[str, str]:
    """A page is shown, and any other file is saved."""
    is_page = name.endswith(".html")
    return {
        "Content-Type": "text/html; charset=utf-8" if is_page else "application/octet-stream",
        "Content-Disposition": f"{'inline' if is_page else 'attachment'}; filename*=UTF-8''{quote(name, safe='')}",
        "Content-Security-Policy": _FILE_POLICY,
    }


def refusal(code: str, message: str) -> ServiceError:
    return ServiceError(grpc.StatusCode.INVALID_ARGUMENT, code, message)
