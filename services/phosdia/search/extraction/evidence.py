"""What one ion's trace says about one elution peak."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.lanes import (
    MOBILITY_ERROR,
    RAW,
    SIGNAL,
    Z_SQUARED,
    Lane,
    extract,
    variance_ppm,
)
from phosdia.search.extraction.mobility_gate import Gate, is_closed, mobility_variance

# A peak is looked at for this many standard deviations to either side, which hold 98% of it, and within these
# numbers of scans. Two on each side let even the sharpest peak show that it falls.
_REACH_SIGMAS, _MIN_REACH, MAX_REACH = 2.4, 2, 24
MAX_SCANS = 2 * MAX_REACH + 1
# Real peaks tail, so the bell never falls below this share of its apex.
_BELL_FLOOR = 0.01

# The constants of `log_odds`. They are judgements, which the classifier's weights then correct.
_DETECTION_CEILING = (
    0.9  # even a tall ion is lost in a tenth of the scans, as when a neighbour merges with it
)
T5_AT_ZERO = 0.38  # the density of Student's t with 5 degrees of freedom at its centre
_LOG_HEIGHT_SIGMA = 0.8  # ion counting, and a library's error in the ion's intensity
# The evidence of a peak is scaled to that of this many full-height scans, and one ion's levels off at MOST_ODDS.
_SCANS_A_PEAK, MOST_ODDS = 3.0, 8.0
# Fits miss what lies below the floor, so one ion's height, and a spectrum's base peak, are taken this much higher than
# their fits, in multiples of the noise.
UNSEEN_HEIGHT, UNSEEN_BASE_HEIGHT = 0.5, 0.8


class Elution(NamedTuple):
    """Where a peak is looked for: so many `scans` from `first`, and in `profile` the height expected in each."""

    first: int
    scans: int
    profile: np.ndarray  # 1 at the apex
    sigma_s: float


@kernel
def bell_at(lane: Lane, rt_s: float, widening: float, profile: np.ndarray) -> Elution:
    """A Gaussian peak at `rt_s`, `widening` times as wide as is usual. It is drawn in time, not in scans."""
    nearest, high = 0, len(lane.rt_s) - 1
    while nearest < high:
        middle = (nearest + high) >> 1
        if lane.rt_s[middle] + lane.rt_s[middle + 1] < 2 * rt_s:
            nearest = middle + 1
        else:
            high = middle
    sigma_s = widening * lane.sigma_s[nearest]
    first, stop, reach_s = nearest, nearest + 1, _REACH_SIGMAS * sigma_s
    while first > max(nearest - MAX_REACH, 0) and (
        nearest - first < _MIN_REACH or rt_s - lane.rt_s[first - 1] < reach_s
    ):
        first -= 1
    while stop < min(nearest + MAX_REACH + 1, len(lane.rt_s)) and (
        stop - nearest <= _MIN_REACH or lane.rt_s[stop] - rt_s < reach_s
    ):
        stop += 1
    for at in range(stop - first):
        profile[at] = math.exp(-0.5 * ((lane.rt_s[first + at] - rt_s) / sigma_s) ** 2) + _BELL_FLOOR
    return Elution(first, stop - first, profile, sigma_s)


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
def _mobility_fit(gate: Gate, error: float, height: float) -> float:
    variance = mobility_variance(gate.accuracy, height)
    return (
        2
        * gate.accuracy.tolerance
        * T5_AT_ZERO
        / math.sqrt(variance)
        / (1 + error * error / variance / 5) ** 3
    )


@leaf_kernel
def log_odds(lane: Lane, trace: np.ndarray, chance: float, elution: Elution, height: float) -> float:
    """ln P(trace | an ion of this apex height elutes here) / P(trace | chance), scans taken as independent.

    With e the expected and h the seen height, both in multiples of the scan's floor, a scan's ratio is

        1 - d + d x mass_fit x height_fit / chance     if it has a centroid, and else 1 - d.

    - d = 0.9 e^2 / (1 + e^2) is the probability that the ion is recorded.
    - mass_fit is the density of the mass error, in ppm, under Student's t with 5 degrees of freedom. Behind a
      gate it is multiplied by the same density of the mobility's error, times the gate's width.
    - height_fit = sqrt(min(h, e)) / (1 + x^2 / 3)^2, with x = ln(h / e) / 0.8. The denominator is Student's t with
      3 degrees of freedom, and the root says that chance centroids are mostly faint. Both count e as at least 1.
    - chance is what `lanes.extract` returns.
    """
    odds, total = 1.0, 0.0
    for at in range(elution.scans):
        floor = lane.floor[elution.first + at]
        expected = height * elution.profile[at] / floor
        detection = _DETECTION_CEILING * expected * expected / (1.0 + expected * expected)
        ratio = 1.0 - detection
        if chance > 0 and trace[SIGNAL, at] > 0:
            seen = trace[RAW, at] / floor
            sigma_ppm = math.sqrt(variance_ppm(lane.accuracy, trace[RAW, at]))
            mass_fit = T5_AT_ZERO / sigma_ppm / (1 + trace[Z_SQUARED, at] / 5) ** 3
            if is_closed(lane.gate):
                mass_fit *= _mobility_fit(lane.gate, trace[MOBILITY_ERROR, at], trace[RAW, at])
            misfit = math.log(seen / max(expected, 1.0)) / _LOG_HEIGHT_SIGMA
            height_fit = math.sqrt(max(min(seen, expected), 1.0)) / (1 + misfit * misfit / 3) ** 2
            ratio += detection * mass_fit * height_fit / chance
        odds *= ratio
        # A logarithm is dear, and a product of eight ratios cannot overflow.
        if at & 7 == 7:
            total += math.log(odds)
            odds = 1.0
    return total + math.log(odds)


@leaf_kernel
def log_odds_at_own_height(
    lane: Lane, trace: np.ndarray, chance: float, elution: Elution, height: float
) -> float:
    """For an ion whose height nothing predicts. Its absence then says nothing, so this is never negative."""
    return max(log_odds(lane, trace, chance, elution, height + UNSEEN_HEIGHT), 0.0)


@leaf_kernel
def per_peak(elution: Elution) -> float:
    """The factor for log odds: 3 / (the profile's sum, at least 2).

    A chance match to another peptide's ion lasts a whole peak, so more scans are not more evidence.
    """
    whole = 0.0
    for at in range(elution.scans):
        whole += elution.profile[at]
    return _SCANS_A_PEAK / max(whole, _SCANS_A_PEAK - 1)


@leaf_kernel
def cap(odds: float) -> float:
    """x / (1 + |x| / 8). However clean its trace, one ion may belong to another peptide."""
    return odds / (1 + abs(odds) / MOST_ODDS)


@leaf_kernel
def pearson(x: np.ndarray, y: np.ndarray, count: int) -> float:
    """The correlation of the first `count` values; 0 if either is level."""
    sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
    for at in range(count):
        a, b = float(x[at]), float(y[at])
        sum_x, sum_y = sum_x + a, sum_y + b
        sum_xx, sum_yy, sum_xy = sum_xx + a * a, sum_yy + b * b, sum_xy + a * b
    spread = (sum_xx - sum_x * sum_x / count) * (sum_yy - sum_y * sum_y / count)
    return (sum_xy - sum_x * sum_y / count) / math.sqrt(spread) if spread > 1e-8 else 0.0


@leaf_kernel
def mean_error(trace: np.ndarray, elution: Elution, row: int) -> float:
    """The mean of a trace's PPM, Z_SQUARED or MOBILITY_ERROR, weighted towards the apex and the intense points."""
    total, weights = 0.0, 1e-9
    for at in range(elution.scans):
        if trace[SIGNAL, at] > 0:
            weight = elution.profile[at] * math.sqrt(trace[RAW, at])
            total += weight * trace[row, at]
            weights += weight
    return total / weights


@leaf_kernel
def ion_evidence(lane: Lane, elution: Elution, mz: float, height: float, trace: np.ndarray) -> float:
    """Extract an ion into `trace`, and give its scaled and capped log odds at the `height` that is expected of it."""
    chance = extract(lane, mz, elution.first, elution.scans, trace)
    return cap(per_peak(elution) * log_odds(lane, trace, chance, elution, height))
