"""Predicted ion mobilities for the entries of a library that lack one.

A target and its decoy lack one together, and each gets the prediction for its own sequence. The column
`predicted_mobility` marks them, so that a second pass can predict them again and yet keep what a library stated.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library, mobilities_of
from phosdia.formats.runs.reader import has_mobility
from phosdia.runtime import buckets

PredictMobility = Callable[[Peptides, np.ndarray], np.ndarray]
"""The 1/K0 of peptides at their charges; NaN for those that the model does not cover."""

# The median of 20 ratios that scatter by 3% is good to about 1%, which is how far instruments differ anyway.
_FEWEST_TO_SCALE, _MOST_TO_SCALE = 20, 2000
_MOST_RUNS_ASKED = 20


def runs_have_mobility(runs: Sequence[Path]) -> bool:
    """By the first few. A run on S3 is not fetched for this, so there only a `.d` folder counts, zipped or not."""
    return any(
        run.suffix.lower() in (".d", ".zip") if buckets.is_remote(run) else has_mobility(run)
        for run in runs[:_MOST_RUNS_ASKED]
    )


def lacks_mobilities(library: Library) -> bool:
    """Apart from those that the model was asked for, and does not cover."""
    return bool((np.isnan(mobilities_of(library)) & ~_flags(library, "predicted_mobility")).any())


def with_mobilities(library: Library, predict: PredictMobility, *, by_backbone: bool = False) -> Library:
    """Predictions are put on the scale of the stated mobilities, by their median ratio in a sample of targets.

    With `by_backbone`, one prediction serves all isomers of a backbone. That will do for a first search, which seeks
    them together, and takes a third of the time.
    """
    mobility, precursors = mobilities_of(library).copy(), library.precursors
    is_lacking = np.isnan(mobility)
    if is_lacking.any():
        stated = np.flatnonzero(~is_lacking & ~_flags(library, "decoy"))
        sample = stated[:: len(stated) // _MOST_TO_SCALE + 1]
        lacking = np.flatnonzero(is_lacking)
        kinds = precursors.backbone.to_numpy()[lacking] if by_backbone else lacking
        _, firsts, kind = np.unique(kinds, return_index=True, return_inverse=True)
        rows = np.append(sample, lacking[firsts])
        of_sample, predicted = np.split(
            predict(library.peptides.take(rows), precursors.charge.to_numpy()[rows]), [len(sample)]
        )
        ratios = (mobility[sample] / of_sample)[np.isfinite(of_sample)]
        mobility[is_lacking] = predicted[kind] * (np.median(ratios) if len(ratios) >= _FEWEST_TO_SCALE else 1)
    is_predicted = is_lacking | _flags(library, "predicted_mobility")
    return replace(
        library, precursors=precursors.assign(ion_mobility=mobility, predicted_mobility=is_predicted)
    )


def with_mobilities_anew(library: Library, predict: PredictMobility) -> Library:
    """Those that were predicted before, for a tuned model or for isomers that took their backbone's."""
    is_predicted = _flags(library, "predicted_mobility")
    if not is_predicted.any():
        return library
    stated = library.precursors.ion_mobility.mask(is_predicted)
    return with_mobilities(
        replace(library, precursors=library.precursors.assign(ion_mobility=stated)), predict
    )


def _flags(library: Library, column: str) -> np.ndarray:
    return np.broadcast_to(np.asarray(library.precursors.get(column, False), bool), len(library))
