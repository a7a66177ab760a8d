"""Mark the centroids that identifications explain, so that others can be asked to stand without them."""

import numpy as np

from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.evidence import Elution
from phosdia.search.extraction.lanes import (
    RAW,
    SIGNAL,
    Lane,
    bins_around,
    centroids_from,
    mobility_error,
    mz_of,
    recorded_mz,
    scan_of,
)
from phosdia.search.extraction.mobility_gate import mobility_weight

UNCLAIMED = -1e30
# An ion claims centroids up to this many times its expected height, which allows for ion counting. Its profile is
# raised by a tenth of the apex for this, since peaks tail.
_HEIGHT_ALLOWANCE, _TAIL = 2.5, 0.1
# It claims no centroid whose mobility gives it a lower weight than this, which is 3.5 standard deviations off.
_LEAST_MOBILITY_WEIGHT = 0.2


@leaf_kernel
def claim(
    lane: Lane, claims: np.ndarray, elution: Elution, mz: float, height: float, least: float, rank: float
) -> None:
    """Raise `claims`, which is by centroid, to `rank` wherever an ion of this apex height accounts for a centroid.

    Centroids up to `least` higher than that are claimed too.
    """
    mz = recorded_mz(lane, mz, elution.first + elution.scans // 2)
    low, high = bins_around(lane, mz, lane.accuracy.tolerance_ppm)
    for bin_ in range(low, high):
        start, end = centroids_from(lane, bin_, elution.first)
        for centroid in range(start, end):
            at = scan_of(lane, centroid) - elution.first
            if at >= elution.scans:
                break
            is_near = abs(mz_of(lane, bin_, centroid) - mz) <= mz * 1e-6 * lane.accuracy.tolerance_ppm
            limit = _HEIGHT_ALLOWANCE * height * (elution.profile[at] + _TAIL) + least
            if is_near and lane.heights[centroid] <= limit:
                weight = mobility_weight(
                    lane.gate.accuracy, mobility_error(lane, centroid), lane.heights[centroid]
                )
                if weight >= _LEAST_MOBILITY_WEIGHT:
                    claims[centroid] = max(claims[centroid], rank)


@leaf_kernel
def unclaimed_share(
    lane: Lane, claims: np.ndarray, elution: Elution, mz: float, trace: np.ndarray, rank: float
) -> float:
    """The share of an ion's `trace`, weighted by the profile, that nothing above `rank` claims."""
    whole, claimed = 1e-9, 0.0
    for at in range(elution.scans):
        whole += elution.profile[at] * (trace[SIGNAL, at] > 0)
    mz = recorded_mz(lane, mz, elution.first + elution.scans // 2)
    low, high = bins_around(lane, mz, lane.accuracy.tolerance_ppm)
    for bin_ in range(low, high):
        start, end = centroids_from(lane, bin_, elution.first)
        for centroid in range(start, end):
            at = scan_of(lane, centroid) - elution.first
            if at >= elution.scans:
                break
            if trace[SIGNAL, at] > 0 and trace[RAW, at] == lane.heights[centroid] and claims[centroid] > rank:
                claimed += elution.profile[at]
    return max(1 - claimed / whole, 0.0)
