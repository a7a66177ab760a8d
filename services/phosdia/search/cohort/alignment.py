"""Bring the retention times of runs onto those of one of them."""

import numpy as np
import pyarrow as pa

from phosdia.curves import loess
from phosdia.fdr import best_of_each

_FEWEST_SHARED, _MOST_SHARED = 30, 3000


class Alignment:
    """Tables of peaks have `pair`, `score` and `rt_s`."""

    def __init__(self, reference: pa.Table) -> None:
        self._pairs, self._rt_s = _apexes(reference)

    def times(self, peaks: pa.Table) -> np.ndarray:
        """NaN if the run shares too few backbones with the reference."""
        (pairs, apexes), rt_s = _apexes(peaks), peaks["rt_s"].to_numpy()
        _, own, theirs = np.intersect1d(pairs, self._pairs, assume_unique=True, return_indices=True)
        if len(own) < _FEWEST_SHARED:
            return np.full(len(rt_s), np.nan)
        step = len(own) // _MOST_SHARED + 1
        own, shifts = apexes[own[::step]], self._rt_s[theirs[::step]] - apexes[own[::step]]
        return rt_s + loess(own, shifts, max(len(own) // 20, 60))(rt_s) if shifts.any() else rt_s


def _apexes(peaks: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    pairs, number = np.unique(peaks["pair"].to_numpy(), return_inverse=True)
    return pairs, peaks["rt_s"].to_numpy()[best_of_each(number, peaks["score"].to_numpy())]
