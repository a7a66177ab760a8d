"""An ion's smoothed trace over a long stretch of a lane, in which peaks are then sought."""

import math

import numpy as np

from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.lanes import (
    Lane,
    bins_around,
    centroids_from,
    mass_weight,
    mz_of,
    recorded_mz,
    scan_of,
    variance_ppm,
)


@leaf_kernel
def add_smoothed_trace(
    lane: Lane, mz: float, first: int, stop: int, bell: np.ndarray, smoothed: np.ndarray
) -> tuple[int, int]:
    """For each of the ion's centroids from scan `first` to before `stop`, add `bell` to `smoothed` from its scan on.

    The bell is scaled by ln(1 + height) times the weight of the mass error. Returns the range of indices touched.
    """
    first, stop, tolerance_ppm = max(first, 0), min(stop, len(lane.rt_s)), lane.accuracy.tolerance_ppm
    middle = (first + stop) // 2
    mz, usual_ppm = recorded_mz(lane, mz, middle), lane.ppm_by_scan[middle]
    low, high = bins_around(lane, mz, tolerance_ppm + lane.drift_ppm)
    lowest, highest, per_ppm = len(smoothed), 0, 1e6 / mz
    for bin_ in range(low, high):
        start, end = centroids_from(lane, bin_, first)
        for centroid in range(start, end):
            scan = scan_of(lane, centroid)
            if scan >= stop:
                break
            ppm = (mz_of(lane, bin_, centroid) - mz) * per_ppm - (
                lane.ppm_by_scan[np.uint64(scan)] - usual_ppm
            )
            if abs(ppm) <= tolerance_ppm:
                height = lane.heights[centroid]
                weight = mass_weight(ppm * ppm / variance_ppm(lane.accuracy, height))
                value = np.float32(weight) * math.log(np.float32(1) + height)
                for at in range(len(bell)):
                    smoothed[np.uint64(scan + at)] += value * bell[at]
                lowest, highest = min(lowest, scan), max(highest, scan + len(bell))
    return lowest, highest
