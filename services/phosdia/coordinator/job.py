"""One job, from library to report. Finished steps are in the store, so running it again resumes it."""

import contextlib
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from google.protobuf.message import Message

from phosdia import __version__
from phosdia.coordinator.plan import Plan, plan_job, searches_at_once
from phosdia.coordinator.services import Response, run_step, scoring_uri
from phosdia.errors import InputError
from phosdia.parallel import thread_count, thread_map
from phosdia.runtime.operations import Task
from phosdia.runtime.serving import Host
from phosdia.runtime.store import content_hash
from phosdia.runtime.uris import to_path, to_uri
from phosdia_client import ServiceError, ask
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest, SubmitJobResponse
from phosdia_client.v1.library_pb2 import (
    BuildLibraryRequest,
    BuildLibraryResponse,
    FocusLibraryRequest,
    FocusLibraryResponse,
)
from phosdia_client.v1.prediction_pb2 import TrainModelRequest, TrainModelResponse
from phosdia_client.v1.search_pb2 import (
    CombineRunsRequest,
    CombineRunsResponse,
    ExpectRunRequest,
    SearchRunRequest,
    SearchRunResponse,
)
from phosdia_client.v1.search_pb2_grpc import SearchServiceStub
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest, AnalyseCohortResponse, RunFate

RECORD_VERSION = 1
_DECISIVE_PACKAGES = {"numba", "numpy", "scipy", "torch", "xgboost", "xgboost-cpu"}
_TUNED_MODEL, _TUNING_PRECURSORS, _TUNING_EPOCHS = "cohort", 4000, 3


class Job:
    """Making one checks the request; `run` does the work."""

    def __init__(self, host: Host, request: SubmitJobRequest) -> None:
        self._host, self._request, self._threads = host, request, thread_count(request.threads)
        self._plan: Plan = plan_job(request)
        self._record = SubmitJobResponse(format_version=RECORD_VERSION, settings=self._plan.settings)
        self._fates: dict[str, RunFate] = {}
        self._build = BuildLibraryRequest(
            sources=request.sources, settings=self._plan.settings, threads=request.threads
        )
        self._build.sources.run_uris.extend(to_uri(self._plan.runs[name]) for name in self._plan.first_runs)
        check = BuildLibraryRequest(validate_only=True)
        check.MergeFrom(self._build)
        run_step(host, check, BuildLibraryResponse)
        settings, samples = self._plan.settings, self._plan.samples
        if samples or settings.statistics.contrasts or request.annotations.ListFields():
            analyse = AnalyseCohortRequest(
                samples=samples, settings=settings, annotations=request.annotations, validate_only=True
            )
            run_step(host, analyse, AnalyseCohortResponse)
        self._scoring_uri = scoring_uri(host, settings)

    def run(self, task: Task) -> SubmitJobResponse:
        plan, record = self._plan, self._record
        record.notes.extend(task.notes)
        task.report("building the library", 0.0)
        if self._threads > 1:
            first = ExpectRunRequest(run_uri=to_uri(plan.runs[plan.first_runs[0]]))
            # Whatever is wrong with the run, its search will say.
            with contextlib.suppress(ServiceError):
                ask(SearchServiceStub(self._host.channel("search")).ExpectRun, first)
        library = self._step(task, "library", self._build, BuildLibraryResponse)
        combine = CombineRunsRequest(
            library_uri=library.library_uri,
            proteins_uri=library.proteins_uri,
            settings=plan.settings,
            samples=plan.samples,
        )
        if plan.settings.search.passes > 1:
            self._first_pass(task, combine)
        combine.result_uris.update(
            self._search_runs(task, list(plan.runs), combine.library_uri, "search", (0.6, 0.9))
        )
        task.report("combining runs", 0.9)
        cohort = self._step(task, "cohort", combine, CombineRunsResponse)

        task.report("testing sites", 0.95)
        record.runs.extend(self._fates[name] for name in plan.runs)
        record.samples.extend(sample for sample in plan.samples if sample.run in combine.result_uris)
        analyse = AnalyseCohortRequest(
            cohort_uri=cohort.cohort_uri,
            samples=record.samples,
            runs=record.runs,
            settings=plan.settings,
            cohort=cohort.summary,
            annotations=self._request.annotations,
        )
        analysis = self._step(task, "statistics", analyse, AnalyseCohortResponse)
        record.cohort.CopyFrom(cohort.summary)
        record.contrasts.extend(analysis.contrasts)
        record.files.extend([*cohort.files, *analysis.files])
        self._describe_inputs()
        return record

    def _first_pass(self, task: Task, combine: CombineRunsRequest) -> None:
        """Learn the library of the second pass, and make `combine` refer to it."""
        first = CombineRunsRequest()
        first.CopyFrom(combine)
        first.result_uris.update(
            self._search_runs(task, self._plan.first_runs, first.library_uri, "first search", (0.15, 0.4))
        )
        cohort = self._step(task, "first cohort", first, CombineRunsResponse)
        if not cohort.summary.precursors:
            self._record.notes.append("The first pass identified nothing, so there was no second.")
            return
        task.report("learning from the first pass", 0.4)
        spectra = next(file.uri for file in cohort.files if file.name == "spectra.parquet")
        request = FocusLibraryRequest(
            library_uri=first.library_uri,
            ranking_uri=cohort.ranking_uri,
            tuned_model=self._fine_tune(task, spectra) if self._plan.settings.search.fine_tune else "",
            settings=self._plan.settings,
            threads=self._request.threads,
        )
        combine.library_uri = self._step(task, "focused library", request, FocusLibraryResponse).library_uri
        combine.first_pass_uris.update(first.result_uris)
        self._record.files.add(name="focused_library.arrow", uri=combine.library_uri)

    def _fine_tune(self, task: Task, spectra_uri: str) -> str:
        """The tuned model's reference; empty if there is none."""
        request = TrainModelRequest(
            data_uris=[spectra_uri],
            name=_TUNED_MODEL,
            base_model=self._plan.settings.library.model,
            epochs=_TUNING_EPOCHS,
            max_precursors=_TUNING_PRECURSORS,
        )
        reason = "it made the model no better"
        try:
            self._record.tuned_model.CopyFrom(
                self._step(task, "fine-tuning", request, TrainModelResponse).model
            )
        except ServiceError as error:
            reasons = dict.fromkeys(
                ("TOO_LITTLE_DATA", "BAD_LIBRARY"), "the first pass gave too few clear spectra"
            )
            reason = (reasons | {"WRONG_FRAGMENTATION": "the model is for other ions"}).get(error.code, "")
            if not reason:
                raise
            task.report("skipped", 1.0, "fine-tuning")
        if not self._record.tuned_model.reference:
            self._record.notes.append(f"The second pass did without fine-tuning: {reason}.")
        return self._record.tuned_model.reference

    def _search_runs(
        self, task: Task, names: Sequence[str], library_uri: str, label: str, span: tuple[float, float]
    ) -> dict[str, str]:
        """The result of each run that could be searched. A run that failed before is not tried again."""
        runs = {name: self._plan.runs[name] for name in names if not self._fates.get(name, RunFate()).error}
        at_once = searches_at_once(list(runs.values()), to_path(library_uri), self._threads)
        ended: list[str] = []

        def search(name: str) -> SearchRunResponse | ServiceError:
            request = SearchRunRequest(
                run_uri=to_uri(runs[name]),
                library_uri=library_uri,
                settings=self._plan.settings,
                threads=self._threads // at_once,
                scoring_uri=self._scoring_uri,
            )
            try:
                return run_step(self._host, request, SearchRunResponse, task, f"{label} {name}")
            except ServiceError as error:
                task.report("failed", 1.0, f"{label} {name}")
                return error
            finally:
                ended.append(name)
                task.report("searching", span[0] + (span[1] - span[0]) * len(ended) / len(runs))

        results = {}
        for name, outcome in zip(runs, thread_map(search, runs, at_once)):
            if isinstance(outcome, ServiceError):
                self._fates[name] = RunFate(run=name, error=str(outcome), error_code=outcome.code)
            else:
                self._fates[name] = RunFate(run=name, summary=outcome.summary, result_uri=outcome.result_uri)
                self._keep(f"{label} {name}", outcome, f"{name}: ")
                results[name] = outcome.result_uri
        if not results:
            failures = list(self._fates.values())
            raise InputError(
                failures[0].error_code,
                "\n".join(["No run could be searched.", *(f.error for f in failures[:20])]),
            )
        return results

    def _step(self, task: Task, step: str, request: Message, response_type: type[Response]) -> Response:
        response = run_step(self._host, request, response_type, task, step)
        self._keep(step, response)
        return response

    def _keep(self, step: str, response: Any, prefix: str = "") -> None:
        self._record.steps[step].CopyFrom(response.provenance)
        notes = self._record.notes
        notes.extend([prefix + note for note in response.provenance.notes if prefix + note not in notes])

    def _describe_inputs(self) -> None:
        uris = [to_uri(self._plan.runs[fate.run]) for fate in self._record.runs if not fate.error]
        for _, value in (*self._request.sources.ListFields(), *self._request.annotations.ListFields()):
            uris += [value] if isinstance(value, str) else value
        for uri in filter(None, [*uris, self._request.design_uri]):
            path = to_path(uri)
            self._record.input_hashes[uri] = content_hash(path / "proteins.tsv" if path.is_dir() else path)
        self._record.versions["phosdia"] = __version__
        for name in _DECISIVE_PACKAGES:
            for found in metadata.distributions(name=name):
                self._record.versions[name] = found.version
