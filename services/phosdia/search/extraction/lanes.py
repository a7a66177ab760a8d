"""A lane holds the peaks of one isolation range, laid out so that an ion's trace is one short read."""

from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel

# The columns of `Lane.peaks`. CLAIM is the best score among the identifications that explain the peak.
MZ, HEIGHT, SCAN, CLAIM = range(4)
UNCLAIMED = -1e30

# The upper bits of a float32 are nearly its logarithm: dropping the lowest 8 gives bins of 15 to 30 ppm.
_BIN_SHIFT = 8
_LOWEST_MZ, _HIGHEST_MZ = 100.0, 3200.0
_FIRST_BIN = int(np.float32(_LOWEST_MZ).view(np.int32)) >> _BIN_SHIFT
_BINS = (int(np.float32(_HIGHEST_MZ).view(np.int32)) >> _BIN_SHIFT) - _FIRST_BIN + 1
_NEIGHBOUR_BINS = 8
# Chance matches are counted this many scans to either side, and the neighbourhood weighs as this many scans.
_FLANK_SCANS, _PRIOR_SCANS = 60, 25.0


class Lane(NamedTuple):
    """Bin b owns `peaks[bins[b]:bins[b + 1]]`, in order of scan. Heights are multiples of the noise floor."""

    rt_s: np.ndarray
    floor: np.ndarray  # the faintest height that each scan records
    bins: np.ndarray
    peaks: np.ndarray


class MassAccuracy(NamedTuple):
    """A peak of height h scatters by sqrt(steady^2 + faint^2 / h) ppm, as ion counting implies."""

    tolerance_ppm: float
    steady_ppm: float
    faint_ppm: float


@leaf_kernel
def _bin_of(mz: float) -> int:
    return min(max((np.float32(mz).view(np.int32) >> _BIN_SHIFT) - _FIRST_BIN, 0), _BINS - 1)  # type: ignore[return-value]


@kernel
def index_peaks(
    starts: np.ndarray,
    mz: np.ndarray,
    intensity: np.ndarray,
    scans: np.ndarray,
    noise: float,
    ppm_by_scan: np.ndarray,
    ppm_by_mz: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A lane's bins and peaks, by counting sort. The errors of each scan and each whole m/z are taken out."""
    count = 0
    for scan in scans:
        count += starts[scan + 1] - starts[scan]
    corrected = np.empty(count, np.float32)
    ends = np.zeros(_BINS + 2, np.int32)
    at = 0
    for number, scan in enumerate(scans):
        for peak in range(starts[scan], starts[scan + 1]):
            ppm = ppm_by_scan[number] + ppm_by_mz[int(min(mz[peak], len(ppm_by_mz) - 1))]
            corrected[at] = mz[peak] * (1.0 - 1e-6 * ppm)
            ends[_bin_of(corrected[at]) + 2] += 1
            at += 1
    for number in range(2, len(ends)):
        ends[number] += ends[number - 1]
    peaks = np.empty((count, 4), np.float32)
    at = 0
    for number, scan in enumerate(scans):
        for peak in range(starts[scan], starts[scan + 1]):
            slot = _bin_of(corrected[at]) + 1
            row = ends[slot]
            ends[slot] += 1
            peaks[row, MZ], peaks[row, HEIGHT] = corrected[at], intensity[peak] / noise
            peaks[row, SCAN], peaks[row, CLAIM] = number, UNCLAIMED
            at += 1
    return ends[:-1], peaks


@leaf_kernel
def bins_around(mz: float, tolerance_ppm: float) -> tuple[int, int]:
    return _bin_of(mz * (1 - 1e-6 * tolerance_ppm)), _bin_of(mz * (1 + 1e-6 * tolerance_ppm)) + 1


@leaf_kernel
def first_peak_from(lane: Lane, bin_: int, scan: int) -> int:
    low, high = lane.bins[bin_], lane.bins[bin_ + 1]
    while low < high:
        middle = (low + high) >> 1
        if lane.peaks[middle, SCAN] < scan:
            low = middle + 1
        else:
            high = middle
    return low


@leaf_kernel
def variance_ppm(accuracy: MassAccuracy, height: float) -> float:
    return accuracy.steady_ppm**2 + accuracy.faint_ppm**2 / max(height, 0.5)


@leaf_kernel
def mass_weight(z_squared: float) -> float:
    """Near 1 for a plausible mass error, and a half at 2.5 standard deviations."""
    return 1.0 / (1.0 + z_squared * z_squared * (1 / 2.5**4))


# The rows of a trace. SIGNAL is the height times the weight of its mass error.
SIGNAL, RAW, PPM, Z_SQUARED, CLAIMED = range(5)
TRACE_ROWS = 5


@leaf_kernel
def extract(
    lane: Lane, accuracy: MassAccuracy, mz: float, first: int, count: int, trace: np.ndarray
) -> float:
    """Fill `trace` with an ion's best peak in each of `count` scans; only SIGNAL is set where there is none.

    Returns how many peaks a scan has, for each ppm around `mz`, by chance; or -1 if the trace is empty.
    """
    for at in range(count):
        trace[SIGNAL, at] = 0.0
    low, high = bins_around(mz, accuracy.tolerance_ppm)
    scans = len(lane.rt_s)
    flank_first, flank_stop = max(first - _FLANK_SCANS, 0), min(first + count + _FLANK_SCANS, scans)
    in_flanks, inside, per_ppm = 0, 0, 1e6 / mz
    for bin_ in range(low, high):
        for peak in range(first_peak_from(lane, bin_, flank_first), lane.bins[bin_ + 1]):
            scan = int(lane.peaks[peak, SCAN])
            if scan >= flank_stop:
                break
            ppm = (lane.peaks[peak, MZ] - mz) * per_ppm
            if abs(ppm) > accuracy.tolerance_ppm:
                continue
            at = scan - first
            if at < 0 or at >= count:
                in_flanks += 1
                continue
            inside += 1
            height = lane.peaks[peak, HEIGHT]
            z_squared = ppm * ppm / variance_ppm(accuracy, height)
            signal = height * mass_weight(z_squared)
            if signal > trace[SIGNAL, at]:
                trace[SIGNAL, at], trace[RAW, at], trace[PPM, at] = signal, height, ppm
                trace[Z_SQUARED, at], trace[CLAIMED, at] = z_squared, lane.peaks[peak, CLAIM]
    if inside == 0:
        return -1.0
    wide_low, wide_high = max(low - _NEIGHBOUR_BINS, 0), min(high + _NEIGHBOUR_BINS, _BINS)
    nearby = (lane.bins[wide_high] - lane.bins[wide_low] - inside + 2) / (
        scans * (wide_high - wide_low) * 22.0
    )
    flank_scans = flank_stop - flank_first - count
    return (in_flanks / (2 * accuracy.tolerance_ppm) + _PRIOR_SCANS * nearby) / (flank_scans + _PRIOR_SCANS)
