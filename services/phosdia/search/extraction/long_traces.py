"""An ion's trace over a long stretch of a lane, in which peaks are then sought.

In a run with mobility it is drawn several times, in *slices* at even steps of mobility.
"""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import leaf_kernel
from phosdia.run_index.layout import MOBILITY_STEP
from phosdia.search.extraction.lanes import (
    Lane,
    bins_around,
    centroids_from,
    is_within,
    keys_within,
    mass_weight,
    mz_of,
    recorded_mz,
    scan_of,
)
from phosdia.search.extraction.mobility_gate import steps_within

# A centroid counts in a slice by 1 - (its distance / this many steps)^2, and so in the three nearest.
_SLICE_REACH = 1.5
SPARE_CENTROIDS = 256
"""The length of the scratch array that `add_log_heights` needs."""


class Slices(NamedTuple):
    """Slice i lies at the mobility `lowest + i x step`. A lane without mobility has one."""

    number: int
    lowest: float
    step: float


@leaf_kernel
def add_log_heights(
    lane: Lane, mz: float, first: int, slices: Slices, trace: np.ndarray, spare: np.ndarray
) -> tuple[int, int]:
    """Add ln(1 + height), times the weight of its mass error, for each of the ion's centroids to its scan's place.

    `trace` holds one slice after another. Each begins at scan `first`, which may lie before the lane's first.
    Returns the range of places touched.
    """
    length, has_mobility = len(trace) // slices.number, len(lane.mobilities) > 0
    half_span = slices.step * (slices.number - 1) / 2
    lowest_step, more_steps = steps_within(slices.lowest + half_span, half_span + _SLICE_REACH * slices.step)
    stop = min(first + length, len(lane.rt_s))
    middle = (max(first, 0) + stop) // 2
    mz, usual_ppm = recorded_mz(lane, mz, middle), lane.ppm_by_scan[middle]
    # The mass error drifts within the stretch. Centroids that only this lets in get a low weight.
    drift_ppm = max(
        abs(lane.ppm_by_scan[max(first, 0)] - usual_ppm), abs(lane.ppm_by_scan[stop - 1] - usual_ppm)
    )
    reach_ppm = lane.accuracy.tolerance_ppm + drift_ppm
    low, high = bins_around(lane, mz, reach_ppm)
    lowest_place, highest_place, per_ppm = len(trace), 0, 1e6 / mz
    for bin_ in range(low, high):
        lowest, more = keys_within(lane, bin_, mz, reach_ppm)
        centroid, end = centroids_from(lane, bin_, max(first, 0))
        while centroid < end and scan_of(lane, centroid) < stop:
            # The near centroids are listed first, without a branch that the processor could not foresee.
            count = 0
            while centroid < end and scan_of(lane, centroid) < stop and count < SPARE_CENTROIDS:
                spare[np.uint64(count)] = centroid
                passes = not has_mobility or np.uint32(lane.mobilities[centroid] - lowest_step) <= more_steps
                count += is_within(lane.keys[centroid], lowest, more) & passes  # type: ignore[assignment]
                centroid += np.uint64(1)  # type: ignore[assignment]
            for near in spare[:count]:
                scan, height = scan_of(lane, near), lane.heights[near]
                ppm = (mz_of(lane, bin_, near) - mz) * per_ppm - (
                    lane.ppm_by_scan[np.uint64(scan)] - usual_ppm
                )
                weight = np.float32(mass_weight(lane.accuracy, ppm, height))
                value, low_place = weight * math.log(np.float32(1) + height), scan - first
                high_place = low_place
                if has_mobility:
                    centre = (lane.mobilities[near] * MOBILITY_STEP - slices.lowest) / slices.step
                    low_place, high_place = _spread(value, centre, slices.number, length, low_place, trace)
                else:
                    trace[np.uint64(low_place)] += value
                lowest_place, highest_place = min(lowest_place, low_place), max(highest_place, high_place + 1)
    return lowest_place, highest_place


@leaf_kernel
def _spread(
    value: np.float32, centre: float, slices: int, length: int, at: int, trace: np.ndarray
) -> tuple[int, int]:
    """Add a value to one scan of the slices around `centre`. Returns the first and last place."""
    nearest = int(centre + 2.5) - 2
    low, high = min(max(nearest - 1, 0), slices - 1), max(min(nearest + 1, slices - 1), 0)
    for own in range(low, high + 1):
        trace[np.uint64(own * length + at)] += value * max(
            1 - ((own - centre) * (1 / _SLICE_REACH)) ** 2, 0.0
        )
    return low * length + at, high * length + at
