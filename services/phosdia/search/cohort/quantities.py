"""From fragment areas to a precursor's quantity."""

import numpy as np

from phosdia import ragged

_QUANTIFIED_FRAGMENTS = 6


def precursor_quantities(
    precursor: np.ndarray, starts: np.ndarray, areas: np.ndarray, cosines: np.ndarray
) -> np.ndarray:
    """Each row's weighted area over the fragments that were cleanest across the cohort; NaN if that is zero.

    As in DreamDIA, a fragment weighs as much as it agrees with its peak. Its weight is the cohort's, so that it
    cancels in ratios. Rows with one `precursor` code list the same fragments in the same order.
    """
    width = int(np.diff(starts).max(initial=1))
    cell = precursor[ragged.owners(starts)] * width + ragged.positions(starts)
    size = (precursor.max(initial=0) + 1) * width
    merit = np.bincount(cell, cosines**4 * areas**0.25, size).reshape(-1, width)
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1).ravel()
    agreement = np.bincount(cell, cosines, size) / np.maximum(np.bincount(cell, areas > 0, size), 1)
    totals = ragged.sums(areas * (agreement * (rank < _QUANTIFIED_FRAGMENTS))[cell], starts)
    return np.where(totals > 0, totals, np.nan)
