"""Searches and fine-tuning as Kubernetes Jobs.

A Job's name follows from its step's inputs. So a coordinator that restarts finds the Jobs that it left, and one
that is asked for a finished search finds its outcome in the store and starts no pod.
"""

import contextlib
import hashlib
import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import Message

from phosdia.coordinator.cost import demand_of
from phosdia.coordinator.kubernetes.cluster import Cluster
from phosdia.coordinator.kubernetes.manifests import MEMORY_LABEL, Size, Templates
from phosdia.coordinator.kubernetes.orders import OUT_OF_MEMORY_EXIT, Order
from phosdia.coordinator.packing import pack, response_in
from phosdia.coordinator.services import report_end, sitting_out
from phosdia.runtime import buckets
from phosdia.runtime.callers import current_caller
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia.runtime.status import Cancelled
from phosdia.runtime.store import code_version, is_stored
from phosdia.runtime.uris import checked_path, size_of, to_path, to_uri, uris_in
from phosdia_client import ServiceError
from phosdia_client.methods import service_of
from phosdia_client.v1.prediction_pb2 import TrainModelRequest
from phosdia_client.v1.search_pb2 import SearchRunRequest

log = logging.getLogger(__name__)

_POLL_S = 1.0


class Pods:
    def __init__(self, host: Host, templates: Path, kubeconfig: Path | None) -> None:
        self._host, self._templates = host, Templates(templates)
        self._cluster = Cluster(self._templates.namespace, kubeconfig)

    @staticmethod
    def takes(request: Message) -> bool:
        return isinstance(request, SearchRunRequest | TrainModelRequest)

    def run(self, request: Any, task: Task, step: str) -> Message:
        task.report("starting", 0.0, step)
        task_id, size, order = sitting_out(lambda: self._order(request), task, step)
        try:
            response = sitting_out(lambda: self._follow(task_id, size, order, task, step), task, step)
        except Cancelled:
            with contextlib.suppress(ServiceError):
                self._delete_all(task_id)
            raise
        report_end(task, step, response)
        return response

    def _order(self, request: Any) -> tuple[str, Size, Order]:
        caller, store = current_caller(), self._host.store
        allowed = self._host.access.caller(caller.project)
        allowed.check(request)
        size = self._templates.training_size()
        # A training keeps its request_id, and so belongs to one job: the base model that it names may change.
        if isinstance(request, SearchRunRequest):
            inputs = [checked_path(uri) for uri in (request.run_uri, request.library_uri)]
            copied_bytes = sum(size_of(path) for path in inputs if buckets.is_remote(path))
            # A zipped run is unpacked there too. Its frames were compressed before, so it hardly grows.
            copied_bytes += size_of(inputs[0]) if inputs[0].suffix.lower() == ".zip" else 0
            size = self._templates.search_size(demand_of(request), copied_bytes)
            request.request_id, request.threads = "", size.cores
        # With its time, a file that was replaced and put back has a new stamp. The pod may have read the other.
        entries = [entry for uri in uris_in(request) for entry in buckets.entries(to_path(uri)).values()]
        stamps = [f"{entry.stamp} {entry.modified_s}" for entry in entries]
        identity = [to_uri(store.root), pack(request), *stamps, code_version(service_of(request))]
        task_id = hashlib.sha256("\n".join(identity).encode()).hexdigest()[:20]
        order = Order(
            request=pack(request),
            store_uri=to_uri(store.root),
            outcome_uri=to_uri(store.root / "tasks" / task_id),
            root_uris=None if allowed.roots is None else [to_uri(root) for root in allowed.roots],
            project=caller.project,
            job=caller.job,
            run=caller.run,
        )
        return task_id, size, order

    def _follow(self, task_id: str, size: Size, order: Order, task: Task, step: str) -> Any:
        """Each round starts from what the cluster and the store hold, so it may be begun again at any point."""
        changed, has_waited = time.monotonic(), False
        while True:
            job = max(self._cluster.jobs(task_id, changed), key=_memory_mib, default=None)
            if job is None:
                if (response := _finished_before(order)) is not None:
                    response.provenance.reused |= not has_waited
                    return response
                order.forget_outcome()
                self._create(task_id, size, order)
                changed = time.monotonic()
            elif not (end := _end_of(job)):
                stage = "in a pod" if job["status"].get("ready") else "waiting for a pod"
                task.report(f"{stage} with {_memory_mib(job) / 1024:.3g} GiB", 0.0, step)
            elif (
                end["type"] == "Failed"
                and _ran_out(self._endings(job))
                and _memory_mib(job) < self._templates.max_memory_mib
            ):
                more = min(2 * _memory_mib(job), self._templates.max_memory_mib)
                order.forget_outcome()
                self._create(task_id, replace(size, memory_mib=more), order)
                changed = time.monotonic()
            else:
                return self._collect(task_id, job, end, order)
            has_waited = True
            task.pause(_POLL_S)

    def _collect(self, task_id: str, job: dict[str, Any], end: dict[str, Any], order: Order) -> Any:
        outcome, name = order.read_outcome(), job["metadata"]["name"]
        endings = self._endings(job) if end["type"] == "Failed" else []
        self._delete_all(task_id)
        if _ran_out(endings) and (outcome is None or outcome.error.code):
            cure = "Raise max_memory_gb, or use a smaller library."
            message = f"The Job {name} ran out of memory at the limit. {cure}"
            raise ServiceError(grpc.StatusCode.RESOURCE_EXHAUSTED, "OUT_OF_MEMORY", message)
        if outcome is not None:
            return response_in(outcome)
        reason = end.get("message") or "it left no outcome in the store"
        last = "".join(f" (exit code {e['exitCode']}: {e.get('message', '')[-500:]})" for e in endings[-1:])
        message = f"The Job {name} failed: {reason}{last}. Mend that, and then retry the job."
        raise ServiceError(grpc.StatusCode.INTERNAL, "POD_FAILED", message)

    def _create(self, task_id: str, size: Size, order: Order) -> None:
        manifest = self._templates.manifest(task_id, size, order)
        self._cluster.create(manifest)
        log.info("The Job %s is created.", manifest["metadata"]["name"])

    def _delete_all(self, task_id: str) -> None:
        for job in self._cluster.jobs(task_id, time.monotonic()):
            self._cluster.delete(job)

    def _endings(self, job: dict[str, Any]) -> list[dict[str, Any]]:
        """How its containers ended. An evicted one may be killed too, but that says nothing of the step."""
        return [
            ending
            for status in (pod["status"] for pod in self._cluster.pods(job))
            if not _condition(status, "DisruptionTarget") and status.get("reason") != "Evicted"
            for container in status.get("containerStatuses", [])
            if (ending := container.get("state", {}).get("terminated"))
        ]


def _ran_out(endings: list[dict[str, Any]]) -> bool:
    return any(ending["exitCode"] == OUT_OF_MEMORY_EXIT for ending in endings)


def _finished_before(order: Order) -> Any:
    outcome = order.read_outcome()
    if outcome is None or outcome.error.code:
        return None
    response = response_in(outcome)
    return response if all(is_stored(to_path(uri)) for uri in response.provenance.output_uris) else None


def _memory_mib(job: dict[str, Any]) -> int:
    return int(job["metadata"]["labels"][MEMORY_LABEL])


def _end_of(job: dict[str, Any]) -> dict[str, Any] | None:
    return _condition(job["status"], "Complete") or _condition(job["status"], "Failed")


def _condition(status: dict[str, Any], kind: str) -> dict[str, Any] | None:
    return next((c for c in status.get("conditions", []) if (c["type"], c["status"]) == (kind, "True")), None)
