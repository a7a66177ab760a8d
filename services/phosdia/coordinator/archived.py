"""Keep a job's finished runs when it is run again after their raw files were archived.

A search holds only for the library that it was made with, and more runs may change the library. So once a finished
run cannot be read again, the job keeps the library of its latest result, and searches its other runs with that.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from phosdia.coordinator.plan import LOOKUPS_AT_ONCE, Plan
from phosdia.errors import InputError
from phosdia.parallel import thread_map
from phosdia.runtime import buckets
from phosdia.runtime.step_record import output_folder_of
from phosdia.runtime.store import content_hash, is_current, is_stored
from phosdia.runtime.uris import to_path
from phosdia_client.run_folders import parts_of
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse
from phosdia_client.v1.search_pb2 import CombineRunsRequest, SearchRunResponse

_MOST_NAMED = 5


@dataclass(frozen=True)
class Basis:
    """What a result rests on. It is empty for a job of release 0.1.0.

    `combined` names the library, the proteins and the searches of both passes. `learnt` is the part of the job's
    record that tells how the library came about.
    """

    combined: CombineRunsRequest = field(default_factory=CombineRunsRequest)
    learnt: SubmitJobResponse = field(default_factory=SubmitJobResponse)


class Earlier:
    """The latest result of a job that is run again. It has no runs if there is none."""

    def __init__(self, result: SubmitJobResponse | None = None, basis: Basis | None = None) -> None:
        self._result, self.basis = result or SubmitJobResponse(), basis or Basis()
        self.finished = {fate.run: fate for fate in self._result.runs if not fate.error}

    def archived_runs(self, plan: Plan) -> list[str]:
        """The finished runs whose files are gone. Raises if the job cannot keep them all."""
        names = list(self.finished)
        are_gone = thread_map(_is_gone, [plan.runs[name] for name in names], LOOKUPS_AT_ONCE)
        archived = [name for name, is_gone in zip(names, are_gone) if is_gone]
        if archived and (obstacle := self.obstacle_to_keeping(archived) or self._obstacle_in_library()):
            files = some_of([str(to_path(plan.runs[name])) for name in archived])
            raise InputError(
                "RUNS_ARCHIVED",
                f"The job has finished runs whose files are gone: {files}. It cannot keep their searches, because "
                f"{obstacle}. Put the files back and try again, or submit the other runs as a job of their own.",
            )
        return archived

    def obstacle_to_keeping(self, names: Sequence[str]) -> str:
        """Why the searches of these finished runs cannot be used again; empty if they can."""
        if not self.basis.combined.library_uri:
            return "an older version of phosdia made them"
        return _obstacle_in([self.finished[name].result_uri for name in names])

    def has_library(self, uri: str, record: SubmitJobResponse) -> bool:
        """Whether the runs were searched with this library. A user's own file is also told by its hash."""
        is_same_file = self._result.input_hashes.get(uri) == record.input_hashes.get(uri)
        return uri == self.basis.combined.library_uri and is_same_file

    def search_of(self, name: str, run_uri: str) -> SearchRunResponse:
        """As the Search service would answer if the run's file were there."""
        search = SearchRunResponse(
            result_uri=self.finished[name].result_uri,
            summary=self.finished[name].summary,
            provenance=self._result.steps[f"search {name}"],
            run_hash=self._result.input_hashes[run_uri],
        )
        search.provenance.reused = True
        return search

    def revisit_of(self, name: str) -> SearchRunResponse | None:
        """Likewise, if there is one that is whole and of this version."""
        uri = self.basis.combined.revisit_uris.get(name)
        if not uri or not is_current(to_path(uri)):
            return None
        revisit = SearchRunResponse(result_uri=uri, provenance=self._result.steps[f"revisit {name}"])
        revisit.provenance.reused = True
        return revisit

    def _obstacle_in_library(self) -> str:
        combined = self.basis.combined
        for uri in filter(None, [combined.library_uri, combined.proteins_uri]):
            path = to_path(uri)
            if digest := self._result.input_hashes.get(uri):
                is_whole = buckets.fetch(path) and content_hash(path) == digest
            else:
                is_whole = is_stored(output_folder_of(path) or path)
            if not is_whole:
                return f"{path}, which they need, is missing or has changed"
        return _obstacle_in(list(combined.first_pass_uris.values()))


def some_of(names: Sequence[str]) -> str:
    rest = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + rest


def _obstacle_in(search_uris: Sequence[str]) -> str:
    folders = [to_path(uri) for uri in search_uris]
    for folder, is_usable in zip(folders, thread_map(is_current, folders, LOOKUPS_AT_ONCE)):
        if not is_usable:
            if is_stored(folder):
                return "another version of phosdia made them"
            return f"{folder} is missing or damaged"
    return ""


def _is_gone(uri: str) -> bool:
    """Archives may also leave behind an empty file, one that cannot be read, or a folder's small files."""
    found = buckets.entries(path := to_path(uri))
    return not all(
        file in found and found[file].size and (buckets.is_remote(file) or os.access(file, os.R_OK))
        for file in ([path] if path in found else parts_of(path))
    )
