"""The Coordinator's calls to the other services."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from phosdia.errors import InputError
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia_client import ServiceError, ask, call
from phosdia_client.methods import long_method, service_of
from phosdia_client.operations import with_request_id
from phosdia_client.v1.prediction_pb2 import GetModelRequest
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub
from phosdia_client.v1.settings_pb2 import Settings

log = logging.getLogger(__name__)

Response = TypeVar("Response", bound=Message)
Result = TypeVar("Result")

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 10.0


def scoring_uri(host: Host, settings: Settings) -> str:
    """Of the network that the settings name, if they name one."""
    if not (reference := settings.search.network_model):
        return ""
    with host.connect("prediction") as channel:
        model = ask(
            PredictionServiceStub(channel).GetModel, GetModelRequest(reference=reference), patience_s=0
        )
    if not model.scoring_uri:
        raise InputError(
            "BAD_SETTING",
            f"The model {reference} has no scoring network. Train one with `phosdia train --scoring`.",
        )
    return model.scoring_uri


def check_step(host: Host, request: Any) -> None:
    """Have the service check a request that it will be sent later."""
    check = type(request)(validate_only=True)
    check.MergeFrom(request)
    with host.connect(service_of(request)) as channel:
        ask(long_method(channel, request), check, patience_s=0)


def run_step(host: Host, request: Message, response_type: type[Response], task: Task, step: str) -> Response:
    """Progress goes to the `step` of the `task`."""
    request = with_request_id(request)

    def attempt() -> Any:
        with host.connect(service_of(request)) as channel:
            method = long_method(channel, request)
            return call(
                channel,
                method,
                request,
                response_type,
                lambda p: task.report(p.stage, p.done, step),
                patience_s=0,
            )

    task.report("starting", 0.0, step)
    response = sitting_out(attempt, task, step)
    report_end(task, step, response)
    return response


def report_end(task: Task, step: str, response: Any) -> None:
    task.report("reused" if response.provenance.reused else "done", 1.0, step)


def sitting_out(action: Callable[[], Result], task: Task, step: str) -> Result:
    """Repeat `action` for as long as a service, the store or the cluster is away."""
    pause_s = _FIRST_PAUSE_S
    while True:
        try:
            return action()
        except ServiceError as error:
            # A service cancels its operations when it stops.
            if not (error.is_passing or error.status == grpc.StatusCode.CANCELLED):
                raise
            log.info("The step %s waits: %s", step, error)
            task.report(f"waiting to try again ({error.code})", 0.0, step)
        task.pause(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
