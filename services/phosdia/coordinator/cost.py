"""What searches and jobs need, from the sizes of their files. The constants are from docs/benchmarks.md."""

from phosdia.coordinator.plan import Plan
from phosdia.coordinator.services import run_step
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia.runtime.uris import size_of, to_path
from phosdia_client.v1.coordinator_pb2 import JobPlan, SubmitJobResponse
from phosdia_client.v1.library_pb2 import BuildLibraryResponse

# A search holds about this much for itself, for each byte of its run and for each byte of the library.
_BASE_BYTES, _RUN_FACTOR, _LIBRARY_FACTOR = 500e6, 3.0, 3.0
# A larger library is screened a shard at a time.
_LIBRARY_AT_ONCE = 500e6
_LIBRARY_BYTES_PER_PRECURSOR, _RESULT_BYTES_PER_RUN = 700, 12e6
# Core-seconds for a gigabyte of run: to read and score it, and for each million precursors to look for.
_RUN_S, _PRECURSORS_S = 60.0, 320.0
_FOCUSED_PRECURSORS, _LEARNING_S = 200_000, 300.0


def search_bytes(run_bytes: float, library_bytes: float) -> float:
    return _BASE_BYTES + _RUN_FACTOR * run_bytes + _LIBRARY_FACTOR * min(library_bytes, _LIBRARY_AT_ONCE)


def estimate(host: Host, plan: Plan, task: Task) -> SubmitJobResponse:
    request = plan.library_request()
    request.estimate_only = True
    library = run_step(host, request, BuildLibraryResponse, task, "sizing the library")
    sizes = {name: size_of(to_path(uri)) for name, uri in plan.runs.items()}
    library_bytes = library.precursors * _LIBRARY_BYTES_PER_PRECURSOR

    def search_s(names: list[str], precursors: int) -> float:
        return sum(sizes[name] for name in names) / 1e9 * (_RUN_S + _PRECURSORS_S * precursors / 1e6)

    core_s, has_two_passes = search_s(plan.first_runs, library.precursors), plan.settings.search.passes > 1
    if has_two_passes:
        core_s += _LEARNING_S + search_s(list(sizes), min(library.precursors, _FOCUSED_PRECURSORS))
    searches = len(sizes) + has_two_passes * len(plan.first_runs)
    response = SubmitJobResponse(
        plan=JobPlan(
            runs=plan.runs,
            first_pass_runs=plan.first_runs if has_two_passes else [],
            library_precursors=library.precursors,
            core_minutes=library.core_minutes + core_s / 60,
            disk_gb=max(library.disk_gb, library_bytes / 1e9) + searches * _RESULT_BYTES_PER_RUN / 1e9,
            search_memory_gb=search_bytes(max(sizes.values()), library_bytes) / 1e9,
        )
    )
    response.MergeFrom(plan.record)
    response.notes.extend(library.provenance.notes)
    return response
