"""Leave out of a library the precursors that no run isolates."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.reader import isolation_range
from phosdia.library.recipe import Recipe
from phosdia.library.stored_steps import StoredSteps
from phosdia.parallel import thread_count
from phosdia.run_index.cache import indexed_range
from phosdia.run_index.folder import capacity_bytes, index_folder
from phosdia.runtime import buckets
from phosdia.runtime.checksums import unwatched
from phosdia.runtime.uris import size_of, to_path
from phosdia_client.v1.library_pb2 import BuildLibraryRequest

_MOST_RUNS_FETCHED = 50


def within_windows(recipe: Recipe, request: BuildLibraryRequest, steps: StoredSteps) -> Recipe:
    """Rounded outwards, so that one more run of the same method changes nothing."""
    runs, folder = [to_path(uri) for uri in request.sources.run_uris], index_folder(steps.host.store)
    if sum(map(buckets.is_remote, runs)) > _MOST_RUNS_FETCHED:
        return recipe

    def range_of(run: Path) -> tuple[float, float] | None:
        """From the run's index if its search will find that in the cache, and otherwise from its scans' headers."""
        is_cached = not any(map(buckets.is_remote, [folder, *runs]))
        if is_cached and not request.estimate_only and sum(map(size_of, runs)) < capacity_bytes(folder):
            return indexed_range(run, folder, thread_count(request.threads))
        return isolation_range(run)

    def stored_range(run: Path) -> list[float] | None:
        """None for a run that is gone, unreadable or still being written. It will fail alone, in its search."""
        with suppress(InputError), unwatched():
            if buckets.fetch(run):
                return steps.produce("windows", run, lambda out: {"range": range_of(run)}).summary["range"]
        return None

    known = np.array([edges for edges in map(stored_range, runs) if edges])
    if not len(known):
        return recipe
    lowest, highest = math.floor(known.min() / 5) * 5, math.ceil(known.max() / 5) * 5
    forms = recipe.forms
    forms = replace(forms, lowest_mz=max(forms.lowest_mz, lowest), highest_mz=min(forms.highest_mz, highest))
    return replace(recipe, forms=forms)
