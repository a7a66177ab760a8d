"""What one ion's trace says about one elution peak."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.lanes import RAW, SIGNAL, Z_SQUARED, Lane, MassAccuracy, variance_ppm

# A peak is looked at for this many standard deviations to either side, within these numbers of scans.
_REACH_SIGMAS, _MIN_REACH, MAX_REACH = 2.4, 2, 24
MAX_SCANS = 2 * MAX_REACH + 1
_DETECTION_CEILING = 0.9
_LOG_HEIGHT_SIGMA = 0.8


class Elution(NamedTuple):
    """So many `scans` from `first`, and in `profile` the height expected in each, 1 at the apex."""

    first: int
    scans: int
    profile: np.ndarray


@kernel
def bell_at(lane: Lane, rt_s: float, sigma_s: float, profile: np.ndarray) -> Elution:
    """A Gaussian peak at `rt_s`. It is drawn in time, so uneven scans do no harm."""
    low, high = 0, len(lane.rt_s) - 1
    while low < high:
        middle = (low + high) >> 1
        if lane.rt_s[middle] + lane.rt_s[middle + 1] < 2 * rt_s:
            low = middle + 1
        else:
            high = middle
    first, stop = low, min(low + 1, len(lane.rt_s))
    reach_s = _REACH_SIGMAS * sigma_s
    while first > max(low - MAX_REACH, 0) and (
        low - first < _MIN_REACH or rt_s - lane.rt_s[first - 1] < reach_s
    ):
        first -= 1
    while stop < min(low + MAX_REACH + 1, len(lane.rt_s)) and (
        stop - low <= _MIN_REACH or lane.rt_s[stop] - rt_s < reach_s
    ):
        stop += 1
    for at in range(stop - first):
        profile[at] = math.exp(-0.5 * ((lane.rt_s[first + at] - rt_s) / sigma_s) ** 2) + 0.01
    return Elution(first, stop - first, profile)


@leaf_kernel
def fit_trace(trace: np.ndarray, elution: Elution) -> tuple[float, float, float]:
    """The apex height by least squares, the cosine to the profile, and the share of the profile seen."""
    dot = energy = profile_energy = seen = whole = 1e-9
    for at in range(elution.scans):
        signal, expected = trace[SIGNAL, at], elution.profile[at]
        dot += signal * expected
        energy += signal * signal
        profile_energy += expected * expected
        whole += expected
        if signal > 0:
            seen += expected * signal / trace[RAW, at]
    return dot / profile_energy, dot / math.sqrt(energy * profile_energy), seen / whole


@leaf_kernel
def log_odds(
    lane: Lane, accuracy: MassAccuracy, trace: np.ndarray, chance: float, elution: Elution, height: float
) -> float:
    """ln P(trace | an ion of this apex height elutes here) / P(trace | chance), scans taken as independent.

    In each scan the ion is recorded with a probability that rises with its height over the floor. A recorded
    one has a heavy-tailed mass error and a log-normal height. Chance peaks are mostly faint.
    """
    odds, total = 1.0, 0.0
    for at in range(elution.scans):
        floor = lane.floor[elution.first + at]
        expected = height * elution.profile[at] / floor
        detection = _DETECTION_CEILING * expected * expected / (1.0 + expected * expected)
        ratio = 1.0 - detection
        if chance > 0 and trace[SIGNAL, at] > 0:
            seen = trace[RAW, at] / floor
            mass_fit = (
                0.38 / math.sqrt(variance_ppm(accuracy, trace[RAW, at])) / (1 + trace[Z_SQUARED, at] / 5) ** 3
            )
            misfit = math.log(seen / max(expected, 1.0)) / _LOG_HEIGHT_SIGMA
            height_fit = math.sqrt(max(min(seen, expected), 1.0)) / (1 + misfit * misfit / 3) ** 2
            ratio += detection * mass_fit * height_fit / chance
        odds *= ratio
        if at & 7 == 7:
            total += math.log(odds)
            odds = 1.0
    return total + math.log(odds)


@leaf_kernel
def pearson(x: np.ndarray, y: np.ndarray, count: int) -> float:
    sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
    for at in range(count):
        a, b = float(x[at]), float(y[at])
        sum_x, sum_y = sum_x + a, sum_y + b
        sum_xx, sum_yy, sum_xy = sum_xx + a * a, sum_yy + b * b, sum_xy + a * b
    spread = (sum_xx - sum_x * sum_x / count) * (sum_yy - sum_y * sum_y / count)
    return (sum_xy - sum_x * sum_y / count) / math.sqrt(spread) if spread > 1e-8 else 0.0


@leaf_kernel
def mean_error(trace: np.ndarray, elution: Elution, row: int) -> float:
    """The mean of a trace's PPM or Z_SQUARED, weighted towards the apex and the intense points."""
    total, weights = 0.0, 1e-9
    for at in range(elution.scans):
        if trace[SIGNAL, at] > 0:
            weight = elution.profile[at] * math.sqrt(trace[RAW, at])
            total += weight * trace[row, at]
            weights += weight
    return total / weights


@leaf_kernel
def per_peak(elution: Elution) -> float:
    """A chance match to another peptide's ion lasts a whole peak, so more scans are not more evidence."""
    whole = 0.0
    for at in range(elution.scans):
        whole += elution.profile[at]
    return 3.0 / max(whole, 2.0)


@leaf_kernel
def cap(odds: float) -> float:
    """However clean its trace, one ion may belong to another peptide."""
    return odds / (1 + abs(odds) / 8)


@leaf_kernel
def log_odds_at_own_height(
    lane: Lane, accuracy: MassAccuracy, trace: np.ndarray, chance: float, elution: Elution, height: float
) -> float:
    return max(log_odds(lane, accuracy, trace, chance, elution, height + 0.5), 0.0)
