"""From the areas of a precursor's signals in all runs to its quantity in each, and how far that can be trusted.

A *signal* is a fragment, an isotope in MS1, or a fragment in the next window. As in DIA-NN's QuantUMS, each is a
separate estimate of the ratios between runs, and they are combined by the inverse of their variances. For the
signal f in the run r:

    ln area[f, r]  = level[f] + effect[r] + noise
    misfit[f, r]   = (1 - cosine^2) / (cosine^2 + MISFIT_BOUND),   between its trace and the peak's profile
    variance[f, r] = LEAST_VARIANCE + MISFIT_VARIANCE (misfit[f, r] + its mean over the runs) / 2
    z^2            = residual^2 / (variance (1 - leverage))
    excess[f]      = (PRIOR_RUNS + sum over the runs of z^2) / (PRIOR_RUNS + runs - 1)
    weight[f, r]   = (n + 1) / (n + z^2 / excess) / (variance excess),   with n = DEGREES_OF_FREEDOM

So a signal counts as far as its traces are clean, and as far as it agrees with the others over the cohort. The first
factor of the weight is that of Student's t, and keeps an interference in one run out. A signal that is far
less precise than the precursor's best is left out, since it would add more bias than precision. Then

    quantity[r] = exp(effect[r]) x the sum of exp(level[f]) x mean cosine over the fragments of highest merit
    merit[f]    = mean cosine^COSINE_POWER x exp(level[f])^AREA_POWER
    error[r]    = sqrt(SHARED_VARIANCE + 1 / sum over f of weight[f, r])
    quality[r]  = exp(-2 error[r])
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from phosdia import ragged
from phosdia.search.cohort import tunables
from phosdia.search.revisit.schemas import FRAGMENTS

# Keeps the arrays within the CPU's cache, and changes no result.
_ROWS_AT_ONCE = 4096
# A signal that nearly decides a run alone has no residual to judge it by.
_MOST_LEVERAGE = 0.8
# The factor on the weight of a signal that is left out, so that it still serves in a run that has no other.
_LAST_RESORT = np.float32(1e-6)
_TINY = np.float32(1e-12)


class PrecursorQuantities(NamedTuple):
    """Both are NaN for a row none of whose signals was recorded."""

    quantity: np.ndarray
    quality: np.ndarray


def by_signal(lists: pa.ChunkedArray, signals: int) -> np.ndarray:
    """A row for each list, filled up with zeros."""
    values = np.zeros((len(lists), signals), np.float32)
    values[np.arange(signals) < pc.list_value_length(lists).to_numpy()[:, None]] = pc.list_flatten(lists)
    return values


def precursor_quantities(
    precursor: np.ndarray, areas: np.ndarray, cosines: np.ndarray
) -> PrecursorQuantities:
    """`areas` and `cosines` have a row for each precursor in each run, and a column for each signal."""
    order, results = np.argsort(precursor, kind="stable"), np.empty((2, len(precursor)))
    starts = ragged.starts_of(np.unique(precursor, return_counts=True)[1])
    cuts = np.unique(
        np.append(np.searchsorted(starts, np.arange(0, len(order), _ROWS_AT_ONCE)), len(starts) - 1)
    )
    for first, stop in pairwise(cuts):
        rows = order[starts[first] : starts[stop]]
        results[:, rows] = _fit(starts[first : stop + 1] - starts[first], areas[rows], cosines[rows])
    return PrecursorQuantities(*results)


def _fit(starts: np.ndarray, areas: np.ndarray, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Precursor p has the rows `starts[p]:starts[p + 1]`."""
    precursor = ragged.owners(starts)
    totals = sparse.csr_array((np.ones(len(areas), np.float32), np.arange(len(areas)), starts))

    def over_runs(values: np.ndarray) -> np.ndarray:
        return (totals @ values)[precursor]

    # A signal that was not recorded at all has only what was filled in, which tells nothing new.
    is_used = ((areas > 0) & (cosines > 0)).astype(np.float32)
    logs, runs = np.log(np.maximum(areas, _TINY)) * is_used, np.maximum(over_runs(is_used), 1)
    misfit = (1 - np.minimum(cosines, 1) ** 2) / (cosines**2 + tunables.MISFIT_BOUND) * is_used
    precision = is_used / (
        tunables.LEAST_VARIANCE + tunables.MISFIT_VARIANCE * (misfit + over_runs(misfit) / runs) / 2
    )

    usual = over_runs(precision) / runs
    precision *= np.where(
        usual < tunables.LEAST_PRECISION_SHARE * usual.max(axis=1, keepdims=True), _LAST_RESORT, 1
    )

    weights, summed_precision, freedom = precision, over_runs(precision) + _TINY, tunables.DEGREES_OF_FREEDOM
    effect = np.zeros((len(areas), 1), np.float32)
    for _ in range(tunables.QUANTITY_ROUNDS):
        levels = over_runs(precision * (logs - effect)) / summed_precision
        summed = weights.sum(axis=1, keepdims=True) + _TINY
        effect = (weights * (logs - levels)).sum(axis=1, keepdims=True) / summed
        z_squared = (
            precision * (logs - levels - effect) ** 2 / (1 - np.minimum(weights / summed, _MOST_LEVERAGE))
        )
        excess = (tunables.PRIOR_RUNS + over_runs(z_squared)) / (tunables.PRIOR_RUNS + runs - 1)
        weights = precision * (freedom + 1) / (freedom * excess + z_squared)

    levels, mean_cosines = levels[:, FRAGMENTS], (over_runs(cosines * is_used) / runs)[:, FRAGMENTS]
    merit = mean_cosines**tunables.COSINE_POWER * np.exp(tunables.AREA_POWER * levels)
    best = np.argsort(-merit, axis=1, kind="stable")[:, : tunables.QUANTIFIED_FRAGMENTS]
    scale = np.take_along_axis(np.exp(levels, dtype=float) * mean_cosines, best, axis=1).sum(axis=1)
    quantity = np.exp(effect[:, 0], dtype=float) * scale
    error = np.sqrt(tunables.SHARED_VARIANCE + 1 / (weights.sum(axis=1) + _TINY))
    has_value = is_used.any(axis=1) & (quantity > 0)
    return np.where(has_value, quantity, np.nan), np.where(has_value, np.exp(-2 * error), np.nan)
