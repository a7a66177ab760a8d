"""Long work as google.longrunning operations, each on a thread of its own."""

import hashlib
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, NoReturn

import grpc
from google.longrunning import operations_pb2, operations_pb2_grpc
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message
from grpc_status import rpc_status

from phosdia.errors import InputError
from phosdia.runtime.memory import release_memory
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.status import Cancelled, to_status
from phosdia_client.v1.common_pb2 import Progress

_FINISHED_KEPT = 5000
_DEFAULT_PAGE, _LARGEST_PAGE = 50, 1000
_LONGEST_WAIT_S = 30.0


class Task:
    """What an operation's work reports to. Each report raises `Cancelled` once the caller has given up."""

    def __init__(self, name: str, request: Message) -> None:
        self.name, self.request = name, request
        self.notes: list[str] = []  # from checking the request
        self.finished, self.cancelled = threading.Event(), threading.Event()
        self._progress, self._lock = Progress(), threading.Lock()
        self._operation = operations_pb2.Operation(name=name)

    def report(self, stage: str, done: float, step: str | None = None) -> None:
        """The progress of the whole, or of one named step."""
        with self._lock:
            target: Any = self._progress
            if step is not None:
                target = next((s for s in target.steps if s.name == step), None) or target.steps.add(
                    name=step
                )
            target.stage, target.done = stage, done
        if self.cancelled.is_set():
            raise Cancelled

    def run(self, work: Callable[["Task"], Message]) -> None:
        ended = operations_pb2.Operation(name=self.name, done=True)
        try:
            ended.response.Pack(work(self))
            self._progress.stage, self._progress.done = "done", 1.0
        except Exception as error:
            ended.error.CopyFrom(to_status(error))
        release_memory()
        self._operation = ended
        self.finished.set()

    def snapshot(self) -> operations_pb2.Operation:
        operation = operations_pb2.Operation()
        operation.CopyFrom(self._operation)
        with self._lock:
            operation.metadata.Pack(self._progress)
        return operation


Work = Callable[[Task], Message]


def page_size(request: Any) -> int:
    return min(request.page_size if request.page_size > 0 else _DEFAULT_PAGE, _LARGEST_PAGE)


def abort(context: grpc.ServicerContext, error: Exception) -> NoReturn:
    context.abort_with_status(rpc_status.to_status(to_status(error)))
    raise error


class Operations(operations_pb2_grpc.OperationsServicer):
    """The operations of one server. They last as long as it does; their outputs last in the store."""

    def __init__(self) -> None:
        self._tasks: dict[str, Task] = {}
        self._lock = threading.Lock()

    def start(
        self, request: Any, context: grpc.ServicerContext, prepare: Callable[[], Work]
    ) -> operations_pb2.Operation:
        """`prepare` checks the request, so that a bad one is refused at once, and returns the work."""
        key = f"{request.DESCRIPTOR.full_name}/{request.request_id or uuid.uuid4()}"
        task = Task(f"operations/{hashlib.sha256(key.encode()).hexdigest()[:24]}", request)
        try:
            with collect_notes() as task.notes:
                work = prepare()
        except Exception as error:
            abort(context, error)
        if getattr(request, "validate_only", False):
            return operations_pb2.Operation(done=True)
        with self._lock:
            first = self._tasks.setdefault(task.name, task)
            finished = [name for name, other in self._tasks.items() if other.finished.is_set()]
            for name in finished[:-_FINISHED_KEPT]:
                del self._tasks[name]
        if first is task:
            threading.Thread(target=task.run, args=(work,), name=task.name, daemon=True).start()
        elif first.request != request:
            abort(
                context,
                InputError(
                    "REQUEST_ID_REUSED", "That request_id was used for another request. Use a new one."
                ),
            )
        return first.snapshot()

    def cancel_all(self, wait_s: float) -> None:
        with self._lock:
            tasks = list(self._tasks.values())
        for task in tasks:
            task.cancelled.set()
        deadline = time.monotonic() + wait_s
        for task in tasks:
            task.finished.wait(max(deadline - time.monotonic(), 0))

    def GetOperation(self, request: Any, context: grpc.ServicerContext) -> operations_pb2.Operation:
        return self._find(request.name, context).snapshot()

    def WaitOperation(self, request: Any, context: grpc.ServicerContext) -> operations_pb2.Operation:
        task = self._find(request.name, context)
        task.finished.wait(min(request.timeout.ToNanoseconds() / 1e9 or _LONGEST_WAIT_S, _LONGEST_WAIT_S))
        return task.snapshot()

    def CancelOperation(self, request: Any, context: grpc.ServicerContext) -> Empty:
        self._find(request.name, context).cancelled.set()
        return Empty()

    def DeleteOperation(self, request: Any, context: grpc.ServicerContext) -> Empty:
        self._find(request.name, context)
        with self._lock:
            self._tasks.pop(request.name, None)
        return Empty()

    def ListOperations(
        self, request: Any, context: grpc.ServicerContext
    ) -> operations_pb2.ListOperationsResponse:
        size = page_size(request)
        with self._lock:
            tasks = [self._tasks[name] for name in sorted(self._tasks) if name > request.page_token]
        return operations_pb2.ListOperationsResponse(
            operations=[task.snapshot() for task in tasks[:size]],
            next_page_token=tasks[size - 1].name if len(tasks) > size else "",
        )

    def _find(self, name: str, context: grpc.ServicerContext) -> Task:
        if (task := self._tasks.get(name)) is None:
            abort(
                context,
                InputError("OPERATION_NOT_FOUND", f"This server has no {name!r}. Send its request again."),
            )
        return task
