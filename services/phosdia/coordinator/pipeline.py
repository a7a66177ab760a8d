"""One job, from library to report. Finished steps are in the store, so running it again resumes it."""

import itertools
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from google.protobuf.message import Message

from phosdia import __version__
from phosdia.coordinator.plan import Plan
from phosdia.coordinator.services import Response
from phosdia.coordinator.steps import Steps
from phosdia.errors import InputError
from phosdia.runtime.operations import Task
from phosdia_client import ServiceError
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse
from phosdia_client.v1.library_pb2 import (
    BuildLibraryResponse,
    FocusLibraryRequest,
    FocusLibraryResponse,
)
from phosdia_client.v1.prediction_pb2 import TrainModelRequest, TrainModelResponse
from phosdia_client.v1.search_pb2 import (
    CombineRunsRequest,
    CombineRunsResponse,
    SearchRunRequest,
)
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest, AnalyseCohortResponse, RunFate

RECORD_VERSION = 1
_DECISIVE_PACKAGES = {"numba", "numpy", "opentfraw", "scipy", "torch", "xgboost", "xgboost-cpu"}
_TUNED_MODEL, _TUNING_PRECURSORS, _TUNING_EPOCHS = "cohort", 4000, 3


class Pipeline:
    """`record` grows as the steps end, so it also tells how far a job came that failed."""

    def __init__(self, plan: Plan, steps: Steps, task: Task) -> None:
        self._plan, self._steps, self._task = plan, steps, task
        self._fates: dict[str, RunFate] = {}
        self.record = SubmitJobResponse(format_version=RECORD_VERSION)
        self.record.MergeFrom(plan.record)
        self.record.ClearField("samples")

    def run(self) -> SubmitJobResponse:
        plan, record, task = self._plan, self.record, self._task
        task.report("building the library", 0.0)
        self._steps.expect(plan.runs[plan.first_runs[0]])
        library = self._step("library", plan.library_request(), BuildLibraryResponse)
        record.input_hashes.update(library.input_hashes)
        combine = CombineRunsRequest(
            library_uri=library.library_uri,
            proteins_uri=library.proteins_uri,
            settings=plan.settings,
            samples=plan.record.samples,
        )
        if plan.settings.search.passes > 1:
            self._first_pass(combine)
        combine.result_uris.update(
            self._search_runs(list(plan.runs), combine.library_uri, "search", (0.6, 0.9))
        )
        task.report("combining runs", 0.9)
        cohort = self._step("cohort", combine, CombineRunsResponse)

        task.report("testing sites", 0.95)
        record.runs.extend(self._fates[name] for name in plan.runs)
        record.samples.extend(sample for sample in plan.record.samples if sample.run in combine.result_uris)
        analyse = AnalyseCohortRequest(
            cohort_uri=cohort.cohort_uri,
            samples=record.samples,
            runs=record.runs,
            settings=plan.settings,
            cohort=cohort.summary,
            notes=record.notes,
            annotations=self._plan.request.annotations,
        )
        analysis = self._step("statistics", analyse, AnalyseCohortResponse)
        record.cohort.CopyFrom(cohort.summary)
        record.contrasts.extend(analysis.contrasts)
        record.files.extend([*cohort.files, *analysis.files])
        self._note_versions()
        return record

    def _first_pass(self, combine: CombineRunsRequest) -> None:
        """Learn the library of the second pass, and make `combine` refer to it."""
        first = CombineRunsRequest()
        first.CopyFrom(combine)
        first.learn_only = True
        first.result_uris.update(
            self._search_runs(self._plan.first_runs, first.library_uri, "first search", (0.15, 0.4))
        )
        cohort = self._step("first cohort", first, CombineRunsResponse)
        if not cohort.summary.precursors:
            self.record.notes.append("The first pass identified nothing, so there was no second.")
            return
        self._task.report("learning from the first pass", 0.4)
        spectra = next(file.uri for file in cohort.files if file.name == "spectra.parquet")
        request = FocusLibraryRequest(
            library_uri=first.library_uri,
            ranking_uri=cohort.ranking_uri,
            tuned_model=self._fine_tune(spectra) if self._plan.settings.search.fine_tune else "",
            settings=self._plan.settings,
            threads=self._plan.request.threads,
        )
        combine.library_uri = self._step("focused library", request, FocusLibraryResponse).library_uri
        combine.first_pass_uris.update(first.result_uris)
        self.record.files.add(name="focused_library.arrow", uri=combine.library_uri)

    def _fine_tune(self, spectra_uri: str) -> str:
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
            self.record.tuned_model.CopyFrom(self._step("fine-tuning", request, TrainModelResponse).model)
        except ServiceError as error:
            reasons = dict.fromkeys(
                ("TOO_LITTLE_DATA", "BAD_LIBRARY"), "the first pass gave too few clear spectra"
            )
            reason = (reasons | {"WRONG_FRAGMENTATION": "the model is for other ions"}).get(error.code, "")
            if not reason:
                raise
            self._task.report("skipped", 1.0, "fine-tuning")
        if not self.record.tuned_model.reference:
            self.record.notes.append(f"The second pass did without fine-tuning: {reason}.")
        return self.record.tuned_model.reference

    def _search_runs(
        self, names: Sequence[str], library_uri: str, label: str, span: tuple[float, float]
    ) -> dict[str, str]:
        """The result of each run that could be searched. A run that failed before is not tried again."""
        plan, ended = self._plan, itertools.count(1)
        requests = {
            name: SearchRunRequest(
                run_uri=plan.runs[name],
                library_uri=library_uri,
                settings=plan.settings,
                scoring_uri=plan.scoring_uri,
            )
            for name in names
            if not self._fates.get(name, RunFate()).error
        }

        def advance() -> None:
            self._task.report("searching", span[0] + (span[1] - span[0]) * next(ended) / len(requests))

        self._task.report("searching", span[0])
        results = {}
        for name, outcome in zip(requests, self._steps.search(label, requests, advance)):
            if not isinstance(outcome, ServiceError):
                self._fates[name] = RunFate(run=name, summary=outcome.summary, result_uri=outcome.result_uri)
                self._keep(f"{label} {name}", outcome, f"{name}: ")
                self.record.input_hashes[plan.runs[name]] = outcome.run_hash
                results[name] = outcome.result_uri
            elif outcome.code == "DISK_FULL":
                raise outcome
            else:
                self._fates[name] = RunFate(run=name, error=str(outcome), error_code=outcome.code)
        if not results:
            failures = [fate for fate in self._fates.values() if fate.error]
            raise InputError(
                failures[0].error_code,
                "\n".join(["No run could be searched.", *(f.error for f in failures[:20])]),
            )
        return results

    def _step(self, step: str, request: Message, response_type: type[Response]) -> Response:
        response = self._steps.run(step, request, response_type)
        self._keep(step, response)
        return response

    def _keep(self, step: str, response: Any, prefix: str = "") -> None:
        self.record.steps[step].CopyFrom(response.provenance)
        notes = self.record.notes
        notes.extend([prefix + note for note in response.provenance.notes if prefix + note not in notes])

    def _note_versions(self) -> None:
        self.record.versions["phosdia"] = __version__
        for name in _DECISIVE_PACKAGES:
            for found in metadata.distributions(name=name):
                self.record.versions[name] = found.version
