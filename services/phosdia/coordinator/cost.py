"""What a job would cost, from the sizes of its files. The times are from docs/benchmarks.md."""

from collections.abc import Mapping, Sequence

from phosdia.coordinator.plan import Plan
from phosdia.coordinator.services import run_step
from phosdia.machine.policy import Demand
from phosdia.parallel import thread_count
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia.runtime.uris import size_of, to_path
from phosdia_client.v1.coordinator_pb2 import JobPlan, SubmitJobResponse
from phosdia_client.v1.library_pb2 import BuildLibraryResponse
from phosdia_client.v1.search_pb2 import SearchRunRequest

_LIBRARY_BYTES_PER_PRECURSOR, _RESULT_BYTES_PER_RUN = 700, 12e6
# The wide human space has 20 million backbones in 0.26 GB.
_SPACE_BYTES_PER_BACKBONE = 13
# Core-seconds. A search takes a fixed time, some for each gigabyte of the run, and some for each million precursors.
# The first two follow the field runs of 0.17, 2.3 and 11 GB; the last, one run against 4 million precursors.
_SEARCH_S, _GIGABYTE_S, _PRECURSORS_S = 5.0, 15.0, 25.0
# For each million backbones: to screen a run, as measured for the Exploris run; and to list the space, a judgement.
_SCREEN_S, _LISTING_S = 7.5, 1.5
# To revisit a run, a judgement.
_REVISIT_S = 3.0
# Between the passes: the precursors that a cohort's focused library has, and the core-seconds to tune a model and
# predict them. Judgements.
_FOCUSED_PRECURSORS, _LEARNING_S = 100_000, 120.0


def demand_of(request: SearchRunRequest) -> Demand:
    run = to_path(request.run_uri)
    return Demand.of_file(run, size_of(run), size_of(to_path(request.library_uri)), request.screen_only)


def estimate(host: Host, plan: Plan, task: Task) -> SubmitJobResponse:
    request = plan.library_request()
    request.estimate_only = True
    library = run_step(host, request, BuildLibraryResponse, task, "sizing the library")
    sizes = {name: size_of(to_path(uri)) for name, uri in plan.runs.items()}
    library_bytes = library.precursors * _LIBRARY_BYTES_PER_PRECURSOR
    space_bytes = library.screened_backbones * _SPACE_BYTES_PER_BACKBONE
    has_two_passes = plan.settings.search.passes > 1
    searches = len(sizes) + has_two_passes * len(plan.first_runs)

    def memory_bytes(names: Sequence[str], held_bytes: float, *, is_screen: bool = False) -> float:
        threads = max(thread_count(plan.request.threads) // len(names), 1)
        demands = (
            Demand.of_file(to_path(plan.runs[own]), sizes[own], held_bytes, is_screen) for own in names
        )
        return max(demand.memory_bytes(threads) for demand in demands)

    screen_bytes = memory_bytes(plan.first_runs, space_bytes, is_screen=True) if space_bytes else 0
    disk_bytes = max(1e9 * library.disk_gb, library_bytes) + space_bytes + searches * _RESULT_BYTES_PER_RUN
    response = SubmitJobResponse(
        plan=JobPlan(
            runs=plan.runs,
            first_pass_runs=plan.first_runs if has_two_passes else [],
            library_precursors=library.precursors,
            screened_backbones=library.screened_backbones,
            core_minutes=library.core_minutes + _core_seconds(plan, sizes, library) / 60,
            disk_gb=disk_bytes / 1e9,
            search_memory_gb=max(memory_bytes(list(sizes), library_bytes), screen_bytes) / 1e9,
        )
    )
    response.MergeFrom(plan.record)
    response.search_space = library.search_space
    response.notes.extend(library.provenance.notes)
    return response


def _core_seconds(plan: Plan, sizes: Mapping[str, int], library: BuildLibraryResponse) -> float:
    """Of all but predicting the first library. Each run is read once, since its index serves all its steps."""

    def search_s(precursors: int) -> float:
        return _SEARCH_S + _PRECURSORS_S * precursors / 1e6

    first_runs, millions = len(plan.first_runs), library.screened_backbones / 1e6
    core_s = _GIGABYTE_S * sum(sizes.values()) / 1e9 + millions * (_LISTING_S + first_runs * _SCREEN_S)
    core_s += len(sizes) * _REVISIT_S
    if plan.settings.search.passes == 1:
        return core_s + len(sizes) * search_s(library.precursors)
    core_s += first_runs * search_s(library.precursors) + _LEARNING_S
    return core_s + len(sizes) * search_s(min(library.precursors, _FOCUSED_PRECURSORS))
