"""The gate that lets only the centroids of one mobility pass. A precursor shares its mobility with its fragments."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import leaf_kernel
from phosdia.run_index.layout import MOBILITY_STEP

# A centroid whose mobility is this many standard deviations off counts half, as one whose mass is.
_HALF_WEIGHT_SIGMAS = 2.5
# A lane's centroids are counted in ranges of mobility that are this many steps wide. A sample of so many will do.
_STEPS_A_RANGE, _SAMPLED_CENTROIDS = 64, 50_000
# However few centroids lie in a gate, it counts as letting this share through, so that chance is never zero.
_LEAST_SHARE = 0.005


class MobilityAccuracy(NamedTuple):
    """A centroid of height h scatters by sqrt(steady^2 + faint^2 / h) around its precursor's mobility, in 1/K0."""

    tolerance: float
    steady: float
    faint: float


class Gate(NamedTuple):
    """It is open, and lets all pass, where `mobility` is NaN."""

    mobility: float
    share: float  # of the lane's centroids that pass
    accuracy: MobilityAccuracy


@leaf_kernel
def is_closed(gate: Gate) -> bool:
    return not math.isnan(gate.mobility)


@leaf_kernel
def mobility_variance(accuracy: MobilityAccuracy, height: float) -> float:
    """The faintest centroid is one ion, whose height is about the noise."""
    return accuracy.steady**2 + accuracy.faint**2 / max(height, 1.0)


@leaf_kernel
def mobility_weight(accuracy: MobilityAccuracy, error: float, height: float) -> float:
    """1 / (1 + (z / 2.5)^4), for an error of z standard deviations."""
    return 1 / (1 + (error * error / (_HALF_WEIGHT_SIGMAS**2 * mobility_variance(accuracy, height))) ** 2)


@leaf_kernel
def steps_within(mobility: float, tolerance: float) -> tuple[int, int]:
    """The least stored mobility that lies within the tolerance, and how many more do."""
    return np.uint32(max(mobility - tolerance, 0.0) / MOBILITY_STEP), np.uint32(2 * tolerance / MOBILITY_STEP)  # type: ignore[return-value]


def shares_below(mobilities: np.ndarray) -> np.ndarray:
    """By range of mobility, the share of these stored mobilities that lie in the ranges before it."""
    sample = mobilities[:: len(mobilities) // _SAMPLED_CENTROIDS + 1]
    return np.append(0.0, np.cumsum(np.bincount(sample // _STEPS_A_RANGE)) / max(len(sample), 1))


@leaf_kernel
def is_within_range(below: np.ndarray, mobility: float) -> bool:
    """False if the lane's centroids all lie above this mobility, or all below it, as its window was then shut."""
    if len(below) < 2 or math.isnan(mobility):
        return True
    at = int(mobility / (_STEPS_A_RANGE * MOBILITY_STEP))
    return 0 <= at < len(below) - 1 and below[at + 1] > 0


def filled_range(below: np.ndarray) -> tuple[float, float]:
    """The lowest and highest mobility of the centroids that `shares_below` counted."""
    first = max(int(np.searchsorted(below, 0, "right")) - 1, 0)
    return first * _STEPS_A_RANGE * MOBILITY_STEP, (len(below) - 1) * _STEPS_A_RANGE * MOBILITY_STEP


@leaf_kernel
def share_within(below: np.ndarray, mobility: float, tolerance: float) -> float:
    per_range, last = 1 / (_STEPS_A_RANGE * MOBILITY_STEP), len(below) - 1
    low = min(max(int((mobility - tolerance) * per_range + 0.5), 0), last)
    high = min(max(int((mobility + tolerance) * per_range + 0.5), 0), last)
    return max(below[high] - below[low], _LEAST_SHARE)
