"""The page's calls as RPCs. It has no credentials of its own beyond TLS, and decides nothing."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import grpc
from google.longrunning import operations_pb2, operations_pb2_grpc
from google.protobuf import json_format, message_factory
from google.protobuf.message import Message
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse

from phosdia_client import Client, Credentials, ServiceError, ask
from phosdia_client.errors import patiently
from phosdia_client.methods import service_of
from phosdia_client.v1 import coordinator_pb2, files_pb2, library_pb2, prediction_pb2, statistics_pb2
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub

_METHODS = {
    method.name: method
    for module in (coordinator_pb2, library_pb2, prediction_pb2, statistics_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
    if not method.server_streaming
}
_COOKIE, _PATIENCE_S, _LARGEST_CALL_BYTES = "phosdia_token", 5.0, 16 << 20
# A file from the store may be anything. So it gets an origin of its own, which has no cookie and reaches nothing.
_FILE_POLICY = "sandbox allow-scripts allow-downloads; default-src 'unsafe-inline' 'unsafe-eval' data: blob:"


class Gateway:
    """`addresses` has the coordinator's, and those of the services that it does not share."""

    def __init__(self, addresses: Mapping[str, str], credentials: Credentials, upload_bytes: float) -> None:
        self._addresses, self._credentials, self._upload_bytes = addresses, credentials, upload_bytes

    async def sign_in(self, request: Request) -> Response:
        """An empty token signs out."""
        token = (await _body(request)).decode(errors="replace").strip()
        response = JSONResponse({})
        if not token:
            response.delete_cookie(_COOKIE)
            return response
        await run_in_threadpool(self._check, token)
        is_secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
        response.set_cookie(
            _COOKIE, quote(token, safe=""), secure=is_secure, httponly=True, samesite="strict"
        )
        return response

    async def call(self, request: Request) -> Response:
        """Answers in JSON lines: an operation's progress, if it starts one that is no job, and then the end."""
        if (method := _METHODS.get(request.path_params["rpc"])) is None:
            raise _refusal("NO_SUCH_RPC", "The API has no such call.")
        try:
            message = json_format.Parse(
                await _body(request), message_factory.GetMessageClass(method.input_type)()
            )
        except (json_format.ParseError, UnicodeDecodeError) as error:
            raise _refusal("BAD_REQUEST", str(error)) from None
        return StreamingResponse(
            self._lines(_token(request), method, message), media_type="application/x-ndjson"
        )

    async def upload(self, request: Request) -> Response:
        """A browser cannot hash a large file, so it is gathered here and then sent on."""
        name, token = request.query_params.get("name", ""), _token(request)
        await run_in_threadpool(self._check, token)
        if not 0 <= int(request.headers.get("content-length", -1)) <= self._upload_bytes:
            raise _refusal(
                "UPLOAD_TOO_LARGE", f"{name} is over the limit of {self._upload_bytes / 1e9:g} GB."
            )
        if name in ("", "..") or Path(name).name != name or "\0" in name or len(name.encode()) > 200:
            raise _refusal("BAD_UPLOAD", f"{name!r} cannot name an upload. Rename the file.")
        with tempfile.TemporaryDirectory() as folder, self._client(token) as client:
            with (path := Path(folder, name)).open("wb") as file:
                async for piece in request.stream():
                    file.write(piece)
            return JSONResponse({"uri": await run_in_threadpool(client.upload, path)})

    def download(self, request: Request) -> Response:
        client, uri = self._client(_token(request)), request.query_params.get("uri", "")
        name = request.query_params.get("name") or unquote(uri.rpartition("/")[2])

        def begin() -> tuple[Any, Any]:
            stream = CoordinatorServiceStub(client.channel()).DownloadFile(
                files_pb2.DownloadFileRequest(uri=uri)
            )
            return next(stream), stream

        def pieces() -> Iterator[bytes]:
            with client:
                yield first.data
                yield from (piece.data for piece in rest)

        first, rest = patiently(begin, _PATIENCE_S)
        is_page = name.endswith(".html")
        headers = {
            "Content-Length": str(first.size_bytes),
            "Content-Disposition": f"{'inline' if is_page else 'attachment'}; filename*=UTF-8''{quote(name, safe='')}",
            "Content-Security-Policy": _FILE_POLICY,
        }
        return StreamingResponse(
            pieces(), 200, headers, "text/html" if is_page else "application/octet-stream"
        )

    def _lines(self, token: str, method: Any, message: Message) -> Iterator[str]:
        try:
            with self._client(token) as client:
                channel, answer_type = (
                    client.channel(service_of(message)),
                    message_factory.GetMessageClass(method.output_type),
                )
                path = f"/{method.containing_service.full_name}/{method.name}"
                send = channel.unary_unary(path, type(message).SerializeToString, answer_type.FromString)
                answer: Any = ask(send, message, patience_s=_PATIENCE_S)
                if isinstance(answer, operations_pb2.Operation) and not answer.name.startswith("jobs/"):
                    while not answer.done:
                        wait = operations_pb2.WaitOperationRequest(name=answer.name, timeout={"seconds": 1})
                        answer = ask(
                            operations_pb2_grpc.OperationsStub(channel).WaitOperation,
                            wait,
                            patience_s=_PATIENCE_S,
                        )
                        yield _line("progress", answer.metadata)
                    if answer.error.code:
                        raise ServiceError.from_status(answer.error)
                    answer = answer.response
                yield _line("result", answer)
        except ServiceError as error:
            yield json.dumps(described(error)) + "\n"

    def _check(self, token: str) -> None:
        with self._client(token) as client:
            next(client.jobs(), None)

    def _client(self, token: str) -> Client:
        if not (token.isascii() and token.isprintable()):
            raise ServiceError(
                grpc.StatusCode.UNAUTHENTICATED, "BAD_TOKEN", "That is not a token. Paste it again."
            )
        credentials = replace(self._credentials, token=token)
        return Client(
            self._addresses["coordinator"], credentials, addresses=self._addresses, patience_s=_PATIENCE_S
        )


def described(error: ServiceError) -> dict[str, Any]:
    return {"error": {"code": error.code, "message": str(error)}}


def _token(request: Request) -> str:
    return unquote(request.cookies.get(_COOKIE, ""))


def _line(kind: str, message: Message) -> str:
    values = json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return json.dumps({kind: values}) + "\n"


async def _body(request: Request) -> bytes:
    if not 0 <= int(request.headers.get("content-length", -1)) <= _LARGEST_CALL_BYTES:
        raise _refusal(
            "BAD_REQUEST", f"A call must state its length, of at most {_LARGEST_CALL_BYTES >> 20} MiB."
        )
    return await request.body()


def _refusal(code: str, message: str) -> ServiceError:
    return ServiceError(grpc.StatusCode.INVALID_ARGUMENT, code, message)
