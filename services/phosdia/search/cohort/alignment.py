"""Bring the retention times of runs onto those of one of them, the reference.

    aligned time = t + shift(t)

The shift is a robust local regression (LOESS; Cleveland 1979) of the reference's apex less the run's on the run's
apex, over the backbones that both have. Of a backbone with several peaks, the best-scoring one counts.
"""

import numpy as np
import pyarrow as pa

from phosdia.curves import loess
from phosdia.fdr import best_of_each
from phosdia.search.cohort import tunables


class Alignment:
    """Tables of peaks have `pair`, `score` and `rt_s`."""

    def __init__(self, reference: pa.Table) -> None:
        self._pairs, self._apex_s = _apexes(reference)

    def times(self, peaks: pa.Table) -> np.ndarray:
        """NaN if the run shares too few backbones with the reference."""
        rt_s = peaks["rt_s"].to_numpy()
        pairs, apex_s = _apexes(peaks)
        _, in_run, in_reference = np.intersect1d(pairs, self._pairs, assume_unique=True, return_indices=True)
        if len(in_run) < tunables.FEWEST_SHARED_BACKBONES:
            return np.full(len(rt_s), np.nan)
        step = len(in_run) // tunables.MOST_SHARED_BACKBONES + 1
        apex_s = apex_s[in_run[::step]]
        shift_s = self._apex_s[in_reference[::step]] - apex_s
        if not shift_s.any():
            return rt_s
        neighbours = max(len(apex_s) // tunables.POINTS_A_NEIGHBOUR, tunables.FEWEST_NEIGHBOURS)
        return rt_s + loess(apex_s, shift_s, neighbours)(rt_s)


def _apexes(peaks: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs, and the time of each one's best peak."""
    pairs, number = np.unique(peaks["pair"].to_numpy(), return_inverse=True)
    return pairs, peaks["rt_s"].to_numpy()[best_of_each(number, peaks["score"].to_numpy())]
