"""The Kubernetes Job of one step, from the operator's templates."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from phosdia.coordinator.kubernetes.orders import BAD_INPUT_EXIT, OUT_OF_MEMORY_EXIT, Order
from phosdia.errors import InputError
from phosdia.machine.policy import TRAINING_BYTES, Demand, grant

TASK_LABEL, MEMORY_LABEL = "phosdia.io/task", "phosdia.io/memory-mib"

_MIB, _STEP_MIB = 1 << 20, 256
_SCRATCH = "ephemeral-storage"
_RETRIES = 3


@dataclass(frozen=True)
class Size:
    """`kind` names the template."""

    kind: str
    cores: int
    memory_mib: int
    scratch_mib: int = 0


class Templates:
    def __init__(self, file: Path) -> None:
        try:
            values = yaml.safe_load(file.read_bytes())
            self.namespace: str = values["namespace"]
            self.max_memory_mib = int(float(values.get("max_memory_gb", 64)) * 1024)
            self._max_cores = max(int(values.get("max_cores", 4)), 1)
            self._jobs = {kind: values[kind] for kind in ("search", "training")}
            for kind in self._jobs:
                self.manifest("", Size(kind, 1, 1), Order("", "", "", None, "", "", ""))
        except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError) as error:
            cure = "It needs a namespace, and a Job with a container as search and as training."
            raise InputError("BAD_SETTING", f"{file} is not usable ({error!r}). {cure}") from None

    def search_size(self, demand: Demand, copied_bytes: int) -> Size:
        """`copied_bytes` is what the pod fetches from S3."""
        wanted = grant(demand, self._max_cores, copied_bytes)
        memory_mib = min(_rounded_up_mib(wanted.memory_bytes), self.max_memory_mib)
        return Size("search", wanted.cores, memory_mib, _rounded_up_mib(wanted.scratch_bytes))

    def training_size(self) -> Size:
        return Size("training", self._max_cores, min(_rounded_up_mib(TRAINING_BYTES), self.max_memory_mib))

    def manifest(self, task_id: str, size: Size, order: Order) -> dict[str, Any]:
        job = copy.deepcopy(self._jobs[size.kind])
        spec, pod = job["spec"], job["spec"]["template"]
        for part in (job, pod):
            metadata = _section(part, "metadata")
            _section(metadata, "labels").update({TASK_LABEL: task_id, MEMORY_LABEL: str(size.memory_mib)})
            _section(metadata, "annotations").update(
                {"phosdia.io/job": order.job, "phosdia.io/run": order.run}
            )
        job["metadata"]["name"] = f"phosdia-{size.kind}-{task_id}-{size.memory_mib}"
        spec.setdefault("backoffLimit", _RETRIES)
        # An eviction costs no retry. Bad input would fail again, and so would the same memory.
        spec["podFailurePolicy"] = {
            "rules": [
                {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
                {
                    "action": "FailJob",
                    "onExitCodes": {"operator": "In", "values": [BAD_INPUT_EXIT, OUT_OF_MEMORY_EXIT]},
                },
            ]
        }
        pod["spec"]["restartPolicy"] = "Never"
        container = pod["spec"]["containers"][0]
        container.update(command=["phosdia", "task"], args=[order.encode()])
        container.setdefault("terminationMessagePolicy", "FallbackToLogsOnError")
        resources, memory = _section(container, "resources"), f"{size.memory_mib}Mi"
        _section(resources, "requests").update(cpu=str(size.cores), memory=memory)
        _section(resources, "limits").update(memory=memory)
        # The request finds a node with room. There is no limit, for which a wrong estimate would evict the pod.
        if size.scratch_mib and _SCRATCH not in resources["requests"] | resources["limits"]:
            resources["requests"][_SCRATCH] = f"{size.scratch_mib}Mi"
        # The client takes quantities only as text.
        for amounts in (resources["requests"], resources["limits"]):
            amounts.update({name: str(amount) for name, amount in amounts.items()})
        return job


def _rounded_up_mib(size_bytes: float) -> int:
    return math.ceil(size_bytes / _MIB / _STEP_MIB) * _STEP_MIB


def _section(parent: dict[str, Any], name: str) -> dict[str, Any]:
    parent[name] = parent.get(name) or {}
    return parent[name]
