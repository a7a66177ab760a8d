"""`phosdia task`: one step in a pod. The coordinator writes this command; users do not."""

import argparse
from dataclasses import replace

from google.protobuf.message import Message

from phosdia.cli.connection import embedded
from phosdia.cli.main import FAULT, Ending
from phosdia.coordinator.kubernetes.orders import BAD_INPUT_EXIT, OUT_OF_MEMORY_EXIT, Order
from phosdia.coordinator.packing import response_type_of, unpack
from phosdia.coordinator.services import run_step, sitting_out
from phosdia.runtime.callers import Caller, acting_for
from phosdia.runtime.logs import start_logging
from phosdia.runtime.operations import Task, outcome_of
from phosdia.runtime.status import is_users_fault
from phosdia.runtime.uris import to_path
from phosdia_client import ServiceError
from phosdia_client.methods import service_of


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("order")


def execute(arguments: argparse.Namespace) -> Ending:
    order = Order.decode(arguments.order)
    request, caller = unpack(order.request), Caller(order.project, None, order.job, order.run)
    start_logging(as_json=True, otherwise=caller)
    task = Task("task", request)
    with acting_for(caller), embedded(to_path(order.store_uri), [service_of(request)]) as (host, _):

        def work() -> Message:
            # A link may have changed while the pod waited.
            if order.root_uris is not None:
                replace(caller, roots=tuple(map(to_path, order.root_uris))).check(request)
            return run_step(host, request, response_type_of(request), task, "task")

        task.end(outcome_of(work))
        sitting_out(lambda: order.write_outcome(task.outcome), task, "task")
    if not (error := task.outcome.error).code:
        return 0, None
    if ServiceError.from_status(error).code == "OUT_OF_MEMORY":
        return OUT_OF_MEMORY_EXIT, None
    return BAD_INPUT_EXIT if is_users_fault(error) else FAULT, None
