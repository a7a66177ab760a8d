"""One job, from library to report. Finished steps are in the store, so running it again resumes it."""

from collections.abc import Callable
from importlib import metadata
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from phosdia import __version__
from phosdia.coordinator.plan import Plan, plan_job, searches_at_once
from phosdia.errors import InputError
from phosdia.parallel import thread_count, thread_map
from phosdia.runtime.operations import Task
from phosdia.runtime.serving import Host
from phosdia.runtime.store import content_hash
from phosdia.runtime.uris import to_path, to_uri
from phosdia_client import ServiceError, call
from phosdia_client.v1.common_pb2 import Progress, Sample
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest, SubmitJobResponse
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse
from phosdia_client.v1.library_pb2_grpc import LibraryServiceStub
from phosdia_client.v1.search_pb2 import (
    CombineRunsRequest,
    CombineRunsResponse,
    SearchRunRequest,
    SearchRunResponse,
)
from phosdia_client.v1.search_pb2_grpc import SearchServiceStub
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest, AnalyseCohortResponse, RunFate
from phosdia_client.v1.statistics_pb2_grpc import StatisticsServiceStub

Response = TypeVar("Response", bound=Message)

RECORD_VERSION = 1
_STUBS: dict[str, Callable[[grpc.Channel], Any]] = {
    "library": LibraryServiceStub,
    "search": SearchServiceStub,
    "statistics": StatisticsServiceStub,
}
_DECISIVE_PACKAGES = {"numba", "numpy", "scipy", "torch", "xgboost", "xgboost-cpu"}


class Job:
    """Making one checks the request; `run` does the work."""

    def __init__(self, host: Host, request: SubmitJobRequest) -> None:
        self._host, self._request, self._threads = host, request, thread_count(request.threads)
        self._plan: Plan = plan_job(request)
        self._record = SubmitJobResponse(format_version=RECORD_VERSION, settings=self._plan.settings)
        self._library_request = BuildLibraryRequest(
            sources=request.sources, settings=self._plan.settings, threads=request.threads
        )
        check = BuildLibraryRequest(validate_only=True)
        check.MergeFrom(self._library_request)
        self._call("library", check, BuildLibraryResponse, None)

    def run(self, task: Task) -> SubmitJobResponse:
        plan, record = self._plan, self._record
        record.notes.extend(task.notes)
        task.report("building the library", 0.0)
        library = self._step(task, "library", "library", self._library_request, BuildLibraryResponse)
        task.report("searching", 0.2)
        results = self._search_runs(task, library.library_uri)

        task.report("combining runs", 0.9)
        combine = CombineRunsRequest(
            result_uris=results,
            library_uri=library.library_uri,
            proteins_uri=library.proteins_uri,
            settings=plan.settings,
        )
        cohort = self._step(task, "cohort", "search", combine, CombineRunsResponse)
        task.report("testing sites", 0.95)
        samples = [
            Sample(run=run, condition=condition)
            for run, condition in plan.conditions.items()
            if run in results
        ]
        analyse = AnalyseCohortRequest(
            cohort_uri=cohort.cohort_uri, samples=samples, runs=record.runs, settings=plan.settings
        )
        analysis = self._step(task, "statistics", "statistics", analyse, AnalyseCohortResponse)

        record.cohort.CopyFrom(cohort.summary)
        record.contrasts.extend(analysis.contrasts)
        record.files.extend([*cohort.files, *analysis.files])
        self._describe_inputs()
        return record

    def _search_runs(self, task: Task, library_uri: str) -> dict[str, str]:
        """The result of each run that could be searched. Every run's fate goes into the record."""
        runs = self._plan.runs
        at_once = searches_at_once(list(runs.values()), to_path(library_uri), self._threads)
        ended: list[str] = []

        def search(name: str) -> SearchRunResponse | ServiceError:
            request = SearchRunRequest(
                run_uri=to_uri(runs[name]),
                library_uri=library_uri,
                settings=self._plan.settings,
                threads=self._threads // at_once,
            )
            step = f"search {name}"
            task.report("starting", 0.0, step)
            try:
                return self._call(
                    "search", request, SearchRunResponse, lambda p: task.report(p.stage, p.done, step)
                )
            except ServiceError as error:
                task.report("failed", 1.0, step)
                return error
            finally:
                ended.append(name)
                task.report("searching", 0.2 + 0.7 * len(ended) / len(runs))

        results = {}
        for name, outcome in zip(runs, thread_map(search, runs, at_once)):
            if isinstance(outcome, ServiceError):
                self._record.runs.append(RunFate(run=name, error=str(outcome), error_code=outcome.code))
            else:
                self._record.runs.append(RunFate(run=name, summary=outcome.summary))
                self._keep(task, f"search {name}", outcome, f"{name}: ")
                results[name] = outcome.result_uri
        if not results:
            failures = self._record.runs
            raise InputError(
                failures[0].error_code,
                "\n".join(["No run could be searched.", *(f.error for f in failures[:20])]),
            )
        return results

    def _step(
        self, task: Task, step: str, service: str, request: Message, response_type: type[Response]
    ) -> Response:
        task.report("starting", 0.0, step)
        response = self._call(service, request, response_type, lambda p: task.report(p.stage, p.done, step))
        self._keep(task, step, response)
        return response

    def _call(
        self,
        service: str,
        request: Message,
        response_type: type[Response],
        on_progress: Callable[[Progress], None] | None,
    ) -> Response:
        channel = self._host.channel(service)
        method = getattr(_STUBS[service](channel), request.DESCRIPTOR.name.removesuffix("Request"))
        return call(channel, method, request, response_type, on_progress)

    def _keep(self, task: Task, step: str, response: Any, prefix: str = "") -> None:
        self._record.steps[step].CopyFrom(response.provenance)
        self._record.notes.extend(prefix + note for note in response.provenance.notes)
        task.report("reused" if response.provenance.reused else "done", 1.0, step)

    def _describe_inputs(self) -> None:
        request, sources = self._request, self._request.sources
        searched = [to_uri(self._plan.runs[fate.run]) for fate in self._record.runs if not fate.error]
        for uri in filter(
            None,
            [*searched, *sources.fasta_uris, *sources.library_uris, sources.peptides_uri, request.design_uri],
        ):
            self._record.input_hashes[uri] = content_hash(to_path(uri))
        self._record.versions["phosdia"] = __version__
        for name in _DECISIVE_PACKAGES:
            for found in metadata.distributions(name=name):
                self._record.versions[name] = found.version
