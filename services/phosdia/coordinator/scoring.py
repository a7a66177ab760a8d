"""Train DreamDIA's network on a user's runs."""

from phosdia.coordinator.services import check_step, run_step
from phosdia.errors import InputError
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.uris import checked_path
from phosdia_client.v1.coordinator_pb2 import LearnScoringRequest
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse
from phosdia_client.v1.prediction_pb2 import TrainModelResponse, TrainScoringRequest
from phosdia_client.v1.search_pb2 import SearchRunRequest, SearchRunResponse


def learn_scoring(host: Host, request: LearnScoringRequest) -> Work:
    """Checks the request, and returns the work."""
    if not [checked_path(uri) for uri in request.run_uris]:
        raise InputError("NO_RUNS", "There are no runs to learn from. Give at least one.")
    build = BuildLibraryRequest(sources=request.sources, settings=request.settings)
    build.sources.run_uris.extend(request.run_uris)
    train = TrainScoringRequest(
        name=request.name,
        base_model=request.settings.library.model,
        epochs=request.epochs,
    )
    check_step(host, build)
    check_step(host, train)

    def work(task: Task) -> TrainModelResponse:
        library = run_step(host, build, BuildLibraryResponse, task, "library")
        for number, uri in enumerate(request.run_uris, 1):
            search = SearchRunRequest(run_uri=uri, library_uri=library.library_uri, keep_matrices=True)
            train.result_uris.append(
                run_step(host, search, SearchRunResponse, task, f"search {number}").result_uri
            )
        return run_step(host, train, TrainModelResponse, task, "training")

    return work
