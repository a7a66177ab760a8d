"""The Coordinator's calls to the other services."""

from collections.abc import Callable
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from phosdia.errors import InputError
from phosdia.runtime.operations import Task
from phosdia.runtime.serving import Host
from phosdia_client import ask, call
from phosdia_client.v1.library_pb2_grpc import LibraryServiceStub
from phosdia_client.v1.prediction_pb2 import GetModelRequest
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub
from phosdia_client.v1.search_pb2_grpc import SearchServiceStub
from phosdia_client.v1.settings_pb2 import Settings
from phosdia_client.v1.statistics_pb2_grpc import StatisticsServiceStub

Response = TypeVar("Response", bound=Message)

_STUBS: dict[str, Callable[[grpc.Channel], Any]] = {
    "library": LibraryServiceStub,
    "prediction": PredictionServiceStub,
    "search": SearchServiceStub,
    "statistics": StatisticsServiceStub,
}


def scoring_uri(host: Host, settings: Settings) -> str:
    """Of the network that the settings name, if they name one."""
    if not (reference := settings.search.network_model):
        return ""
    model = ask(
        PredictionServiceStub(host.channel("prediction")).GetModel, GetModelRequest(reference=reference)
    )
    if not model.scoring_uri:
        raise InputError(
            "BAD_SETTING",
            f"The model {reference} has no scoring network. Train one with `phosdia train --scoring`.",
        )
    return model.scoring_uri


def run_step(
    host: Host, request: Message, response_type: type[Response], task: Task | None = None, step: str = ""
) -> Response:
    """The request's type names its service and its RPC. Progress goes to the `step` of the `task`."""
    service = request.DESCRIPTOR.file.name.rpartition("/")[2].removesuffix(".proto")
    channel = host.channel(service)
    method = getattr(_STUBS[service](channel), request.DESCRIPTOR.name.removesuffix("Request"))
    if task is None:
        return call(channel, method, request, response_type)
    task.report("starting", 0.0, step)
    response: Any = call(
        channel, method, request, response_type, lambda p: task.report(p.stage, p.done, step)
    )
    task.report("reused" if response.provenance.reused else "done", 1.0, step)
    return response
