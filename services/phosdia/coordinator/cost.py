"""What a job would cost, from the sizes of its files. The times are from docs/benchmarks.md."""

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
# Core-seconds for a gigabyte of run: to read and score it, and for each million precursors to look for.
_RUN_S, _PRECURSORS_S = 60.0, 320.0
# Core-seconds to screen a run for each million backbones.
_SCREEN_S = 8.0
_FOCUSED_PRECURSORS, _LEARNING_S = 200_000, 300.0


def demand_of(request: SearchRunRequest) -> Demand:
    run = to_path(request.run_uri)
    return Demand.of_file(run, size_of(run), size_of(to_path(request.library_uri)))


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
    core_s += len(plan.first_runs) * _SCREEN_S * library.screened_backbones / 1e6
    searches = len(sizes) + has_two_passes * len(plan.first_runs)
    demands = [Demand.of_file(to_path(uri), sizes[name], library_bytes) for name, uri in plan.runs.items()]
    threads = max(thread_count(plan.request.threads) // len(demands), 1)
    response = SubmitJobResponse(
        plan=JobPlan(
            runs=plan.runs,
            first_pass_runs=plan.first_runs if has_two_passes else [],
            library_precursors=library.precursors,
            screened_backbones=library.screened_backbones,
            core_minutes=library.core_minutes + core_s / 60,
            disk_gb=max(library.disk_gb, library_bytes / 1e9) + searches * _RESULT_BYTES_PER_RUN / 1e9,
            search_memory_gb=max(demand.memory_bytes(threads) for demand in demands) / 1e9,
        )
    )
    response.MergeFrom(plan.record)
    response.search_space = library.search_space
    response.notes.extend(library.provenance.notes)
    return response
