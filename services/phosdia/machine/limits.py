"""The cores and memory that this process may use: the least that the machine, its cgroups and a batch system allow."""

import os
import resource
import sys
from collections.abc import Iterator
from typing import NamedTuple

from phosdia.machine import cgroups

_MACHINE, _CGROUP = "this machine", "the container or cgroup"
# Arrow, torch and XGBoost follow the first of these.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class Memory(NamedTuple):
    """`set_by` names what sets the limit, for messages."""

    limit_bytes: int
    free_bytes: int
    set_by: str


def available_cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(own, *cgroups.core_limits(), _batch_cores() or own), 1)


def available_memory() -> Memory:
    """Swap does not count: a search that swaps hardly moves."""
    limits = list(_memory_limits())
    tightest = min(limits, key=lambda memory: memory.limit_bytes)
    return tightest._replace(free_bytes=max(min(memory.free_bytes for memory in limits), 0))


def address_limit_bytes() -> int | None:
    """From `ulimit -v` or `ulimit -d`. It binds each process alone, and counts what is merely reserved."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def limit_library_threads(threads: int) -> None:
    """Hold the thread pools of Arrow, BLAS and torch to `threads`. Left alone, they count the machine's cores.

    BLAS reads its variable when NumPy is imported, so call this early. A lower number that the user set stays.
    """
    if threads >= (os.cpu_count() or 1):
        return
    for name in _THREAD_VARIABLES:
        os.environ[name] = str(min(_number(name) or threads, threads))
    if arrow := sys.modules.get("pyarrow"):
        arrow.set_cpu_count(min(arrow.cpu_count(), threads))
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(min(torch.get_num_threads(), threads))


def _memory_limits() -> Iterator[Memory]:
    import psutil

    machine = psutil.virtual_memory()
    yield Memory(machine.total, machine.available, _MACHINE)
    # Not every cluster enforces a job's memory with a cgroup. Some watch it, and kill the job. 0 means all.
    job_cores = _number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1
    if job_mib := _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * job_cores:
        yield Memory(job_mib << 20, (job_mib << 20) - psutil.Process().memory_info().rss, "the Slurm job")
    for group in cgroups.memory_limits():
        yield Memory(group.limit_bytes, group.limit_bytes - group.used_bytes, _CGROUP)


def _batch_cores() -> int:
    """What a batch system granted, or 0. Not every cluster confines a job to it."""
    return (
        _number("SLURM_CPUS_PER_TASK")
        or _number("SLURM_CPUS_ON_NODE")
        or _number("LSB_DJOB_NUMPROC")  # LSF
        or _number("NSLOTS")  # Grid Engine
        or (_number("NCPUS") if "PBS_JOBID" in os.environ else 0)
    )


def _number(variable: str) -> int:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0
