"""Check a job before any work, and size its searches."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from phosdia.errors import InputError
from phosdia.formats.design import read_design
from phosdia.formats.runs.reader import run_name
from phosdia.runtime.settings import resolve
from phosdia.runtime.uris import existing_path
from phosdia_client.v1.common_pb2 import Sample
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest
from phosdia_client.v1.settings_pb2 import Settings

# A search holds about this much for itself, for each byte of its run and for each byte of the library.
_BASE_BYTES, _RUN_FACTOR, _LIBRARY_FACTOR = 500e6, 3.0, 3.0
# A larger library is screened a shard at a time.
_LIBRARY_AT_ONCE = 500e6


@dataclass(frozen=True)
class Plan:
    """`runs` is in order of name; `samples` in the design's order, and empty without one."""

    runs: dict[str, Path]
    samples: list[Sample]
    settings: Settings

    @property
    def first_runs(self) -> list[str]:
        """Those that the first of two passes searches: evenly spread, within each condition too."""
        conditions = {sample.run: sample.condition for sample in self.samples}
        names = sorted(self.runs, key=lambda name: conditions.get(name, ""))
        count = (
            min(self.settings.search.library_runs, len(names))
            if self.settings.search.passes > 1
            else len(names)
        )
        return sorted(names[(2 * number + 1) * len(names) // (2 * count)] for number in range(count))


def plan_job(request: SubmitJobRequest) -> Plan:
    settings = resolve(request.settings, bool(request.sources.sites_uri))
    if not request.run_uris:
        raise InputError("NO_RUNS", "The job has no runs. Give at least one mzML or mzXML file.")
    runs: dict[str, Path] = {}
    for path in map(existing_path, request.run_uris):
        name = unicodedata.normalize("NFC", run_name(path))
        if name in runs:
            raise InputError(
                "DUPLICATE_RUN", f"{runs[name]} and {path} would both be the run {name!r}. Rename one."
            )
        runs[name] = path
    rows = (
        read_design(existing_path(request.design_uri), list(runs)).to_dict("records")
        if request.design_uri
        else []
    )
    return Plan(dict(sorted(runs.items())), [Sample(**row) for row in rows], settings)


def searches_at_once(runs: Sequence[Path], library: Path, threads: int) -> int:
    """As many as the threads and the free memory allow. Whole runs in parallel waste the least."""
    largest = max(run.stat().st_size for run in runs)
    each = (
        _BASE_BYTES + _RUN_FACTOR * largest + _LIBRARY_FACTOR * min(library.stat().st_size, _LIBRARY_AT_ONCE)
    )
    return max(min(len(runs), threads, int(psutil.virtual_memory().available / each)), 1)
