"""The revisits of a job's runs. One that cannot be made costs that run its traces and borrowed peaks, and no more."""

import itertools
from collections.abc import Mapping

from phosdia.coordinator.archived import Earlier, some_of
from phosdia.coordinator.plan import Plan
from phosdia.coordinator.searches import FATAL_CODES, record_step
from phosdia.coordinator.steps import Steps
from phosdia.runtime.operations import Task
from phosdia_client import ServiceError
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse
from phosdia_client.v1.search_pb2 import SearchRunRequest, SearchRunResponse

LABEL = "revisit"
_SPAN = (0.85, 0.9)
_LOSS = "no traces and no borrowed peaks, and quantities from fragments alone"


class Revisits:
    """Each is entered in the job's `record`. The `suffix` ends the names under which steps are started."""

    def __init__(self, plan: Plan, steps: Steps, task: Task, record: SubmitJobResponse, suffix: str) -> None:
        self._plan, self._steps, self._task, self._record, self._suffix = plan, steps, task, record, suffix
        self.result_uris: dict[str, str] = {}

    def make(self, library_uri: str, calls_uris: Mapping[str, str]) -> None:
        """Of the runs that `calls_uris` names."""
        if not calls_uris:
            return
        plan, ended = self._plan, itertools.count(1)
        requests = {
            name: SearchRunRequest(
                run_uri=plan.runs[name], library_uri=library_uri, settings=plan.settings, calls_uri=calls_uri
            )
            for name, calls_uri in calls_uris.items()
        }

        def advance() -> None:
            self._task.report("revisiting", _SPAN[0] + (_SPAN[1] - _SPAN[0]) * next(ended) / len(requests))

        self._task.report("revisiting", _SPAN[0])
        for name, outcome in zip(requests, self._steps.search(LABEL + self._suffix, requests, advance)):
            if isinstance(outcome, ServiceError):
                if outcome.code in FATAL_CODES:
                    raise outcome
                self._note_failure(name, str(outcome))
            elif outcome.run_hash != self._record.input_hashes[plan.runs[name]]:
                self._note_failure(name, "Its file has changed since it was searched.")
            else:
                self._enter(name, outcome)

    def keep(self, names: list[str], earlier: Earlier) -> None:
        """For runs whose earlier searches are kept: their earlier revisits, as far as those are whole."""
        for name in names:
            if revisit := earlier.revisit_of(name):
                self._enter(name, revisit)
        if lacking := [name for name in names if name not in self.result_uris]:
            self._record.notes.append(
                f"No earlier revisit of {some_of(lacking)} is left. That leaves {_LOSS}."
            )

    def _enter(self, name: str, revisit: SearchRunResponse) -> None:
        self.result_uris[name] = revisit.result_uri
        record_step(self._record, f"{LABEL} {name}", revisit.provenance, f"{name}: ")

    def _note_failure(self, name: str, reason: str) -> None:
        self._record.notes.append(
            f"{name} could not be revisited, so it has {_LOSS}. {reason} Run the job again to mend that."
        )
