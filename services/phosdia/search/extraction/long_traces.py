"""An ion's trace over a long stretch of a lane, in which peaks are then sought."""

import math

import numpy as np

from phosdia.kernels import leaf_kernel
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

SPARE_CENTROIDS = 256
"""The length of the scratch array that `add_log_heights` needs."""


@leaf_kernel
def add_log_heights(
    lane: Lane, mz: float, first: int, trace: np.ndarray, spare: np.ndarray
) -> tuple[int, int]:
    """Add ln(1 + height), times the weight of its mass error, for each of the ion's centroids to its scan's place.

    `trace` begins at scan `first`, which may lie before the lane's first. Returns the range of places touched.
    """
    stop = min(first + len(trace), len(lane.rt_s))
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
                count += is_within(lane.keys[centroid], lowest, more)
                centroid += np.uint64(1)  # type: ignore[assignment]
            for near in spare[:count]:
                scan, height = scan_of(lane, near), lane.heights[near]
                ppm = (mz_of(lane, bin_, near) - mz) * per_ppm - (
                    lane.ppm_by_scan[np.uint64(scan)] - usual_ppm
                )
                weight = np.float32(mass_weight(lane.accuracy, ppm, height))
                trace[np.uint64(scan - first)] += weight * math.log(np.float32(1) + height)
                lowest_place, highest_place = (
                    min(lowest_place, scan - first),
                    max(highest_place, scan - first + 1),
                )
    return lowest_place, highest_place
