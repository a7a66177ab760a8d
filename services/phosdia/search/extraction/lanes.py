"""Read an ion's trace from a lane: the indexed scans of one range of precursors, or the MS1 scans.

The index holds each m/z as it was recorded. Calibration corrects the query, so one index serves every calibration.
Mobility is a gate on the lane: a kernel calls `gated` once for each peak, and then reads only that mobility.
"""

from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.run_index.layout import BIN_SHIFT, MOBILITY_STEP, WITHIN_BIN
from phosdia.search.extraction.mobility_gate import (
    Gate,
    is_closed,
    mobility_weight,
    share_within,
    steps_within,
)

# A centroid whose mass error is this many standard deviations counts half.
_HALF_WEIGHT_SIGMAS = 2.5
# No centroid counts as fainter than this, in multiples of the noise, when its mass error is predicted.
FAINTEST_HEIGHT = 0.5
# Chance matches are counted in this many scans to either side of a peak. That count is often zero, so it is drawn
# towards the density of the neighbouring bins over the whole run, which weighs as much as _PRIOR_SCANS scans.
_FLANK_SCANS, _NEIGHBOUR_BINS, _PRIOR_SCANS = 60, 2, 25.0
# The mean width of a bin, which is 61 to 122 ppm by its place within an octave of m/z.
_BIN_PPM = 88.0
# Testing all of a bin this short is quicker than searching it.
_SHORT_BIN = 256


class MassAccuracy(NamedTuple):
    """A centroid of height h scatters by sqrt(steady^2 + faint^2 / h) ppm, as ion counting implies."""

    tolerance_ppm: float
    steady_ppm: float
    faint_ppm: float


class Lane(NamedTuple):
    """A piece of the index, whose columns `run_index.layout.Piece` describes, under a calibration."""

    rt_s: np.ndarray
    floor: np.ndarray
    lower_mz: np.ndarray
    upper_mz: np.ndarray
    bin_starts: np.ndarray
    keys: np.ndarray
    heights: np.ndarray
    mobilities: np.ndarray
    first_bin: int
    # An ion is recorded too high by the sum of these two, in ppm. `accuracy` describes the error that is left.
    ppm_by_scan: np.ndarray
    ppm_by_mz: np.ndarray  # by whole m/z
    accuracy: MassAccuracy
    sigma_s: np.ndarray  # by scan, the standard deviation of a peak that elutes then
    shares_below: np.ndarray  # by range of mobility: see `mobility_gate.shares_below`
    gate: Gate


@kernel
def gated(lane: Lane, mobility: float) -> Lane:
    """The lane as a precursor of this 1/K0 shows in it. NaN, or a lane without mobility, leaves the gate open."""
    accuracy, share = lane.gate.accuracy, 1.0
    centre = np.float64(mobility) if len(lane.mobilities) else np.nan
    if not np.isnan(centre):
        share = share_within(lane.shares_below, centre, accuracy.tolerance)
    return Lane(
        lane.rt_s,
        lane.floor,
        lane.lower_mz,
        lane.upper_mz,
        lane.bin_starts,
        lane.keys,
        lane.heights,
        lane.mobilities,
        lane.first_bin,
        lane.ppm_by_scan,
        lane.ppm_by_mz,
        lane.accuracy,
        lane.sigma_s,
        lane.shares_below,
        Gate(centre, share, accuracy),
    )


@leaf_kernel
def mobility_error(lane: Lane, centroid: int) -> float:
    """How far a centroid lies from the gate's middle; 0 if that is open."""
    return lane.mobilities[centroid] * MOBILITY_STEP - lane.gate.mobility if is_closed(lane.gate) else 0.0


@leaf_kernel
def recorded_mz(lane: Lane, mz: float, scan: int) -> float:
    """Where this scan records an ion whose true m/z is `mz`."""
    ppm = lane.ppm_by_scan[scan] + lane.ppm_by_mz[min(int(mz), len(lane.ppm_by_mz) - 1)]
    return mz * (1 + 1e-6 * ppm)


@leaf_kernel
def _bin_of(lane: Lane, mz: float) -> int:
    return (np.float32(mz).view(np.int32) >> BIN_SHIFT) - lane.first_bin  # type: ignore[return-value]


@leaf_kernel
def bins_around(lane: Lane, mz: float, tolerance_ppm: float) -> tuple[int, int]:
    """The first bin and the one after the last. They are equal if the lane has no centroid so low or so high."""
    bins = len(lane.bin_starts) - 1
    low, high = _bin_of(lane, mz * (1 - 1e-6 * tolerance_ppm)), _bin_of(lane, mz * (1 + 1e-6 * tolerance_ppm))
    return min(max(low, 0), bins), min(max(high + 1, 0), bins)


@leaf_kernel
def centroids_from(lane: Lane, bin_: int, scan: int) -> tuple[int, int]:
    """A bin's first centroid of this scan or a later one, and the bin's end."""
    low, end = np.uint64(lane.bin_starts[bin_]), np.uint64(lane.bin_starts[bin_ + 1])
    high, key, one = end, scan << BIN_SHIFT, np.uint64(1)
    while low < high:
        middle = (low + high) >> one
        is_before = lane.keys[middle] < key
        low, high = (middle + one if is_before else low), (high if is_before else middle)
    return low, end  # type: ignore[return-value]


@leaf_kernel
def scan_of(lane: Lane, centroid: int) -> int:
    return np.int64(lane.keys[centroid]) >> BIN_SHIFT  # type: ignore[return-value]


@leaf_kernel
def mz_of(lane: Lane, bin_: int, centroid: int) -> float:
    bits = ((lane.first_bin + bin_) << BIN_SHIFT) | (np.int64(lane.keys[centroid]) & WITHIN_BIN)
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]


@leaf_kernel
def variance_ppm(accuracy: MassAccuracy, height: float) -> float:
    return accuracy.steady_ppm**2 + accuracy.faint_ppm**2 / max(height, FAINTEST_HEIGHT)


@leaf_kernel
def mass_weight(accuracy: MassAccuracy, ppm: float, height: float) -> float:
    """1 / (1 + (z / 2.5)^4), for a mass error of z standard deviations: near 1 while the error is plausible.

    The variance and the squared error are both multiplied by the height, which spares two divisions.
    """
    height = max(height, FAINTEST_HEIGHT)
    variance, square = accuracy.steady_ppm**2 * height + accuracy.faint_ppm**2, ppm * ppm * height
    return variance**2 / (variance**2 + square**2 * (1 / _HALF_WEIGHT_SIGMAS**4))


@leaf_kernel
def keys_within(lane: Lane, bin_: int, mz: float, tolerance_ppm: float) -> tuple[int, int]:
    """The least of a key's m/z bits that lies within the tolerance in this bin, and how many more do."""
    first = (lane.first_bin + bin_) << BIN_SHIFT
    lowest = max(np.float32(mz * (1 - 1e-6 * tolerance_ppm)).view(np.int32) - first, 0)
    highest = min(np.float32(mz * (1 + 1e-6 * tolerance_ppm)).view(np.int32) - first, WITHIN_BIN)
    return np.uint32(lowest), np.uint32(highest - lowest)  # type: ignore[return-value, operator, arg-type]


@leaf_kernel
def is_within(key: int, lowest: int, more: int) -> bool:
    """Unsigned, so that one comparison tests both ends."""
    return np.uint32((key & np.uint32(WITHIN_BIN)) - lowest) <= more  # type: ignore[return-value]


# The rows of a trace, whose columns are scans. SIGNAL is the RAW height times the weights of its errors. That of
# its mass is in PPM and, as a squared number of standard deviations, in Z_SQUARED.
SIGNAL, RAW, PPM, Z_SQUARED, MOBILITY_ERROR = range(5)
TRACE_ROWS = 5
NOT_SEEN = -1.0


@leaf_kernel
def extract(lane: Lane, mz: float, first: int, count: int, trace: np.ndarray) -> float:
    """Fill `trace` with an ion's best centroid in each of `count` scans; only SIGNAL is set where there is none.

    Returns how many centroids a scan has, for each ppm around `mz` and within the gate, by chance; or NOT_SEEN if the
    trace is empty.
    """
    for at in range(count):
        trace[SIGNAL, at] = 0.0
    mz, tolerance_ppm = recorded_mz(lane, mz, first + count // 2), lane.accuracy.tolerance_ppm
    low, high = bins_around(lane, mz, tolerance_ppm)
    inside, per_ppm = 0, 1e6 / mz
    for bin_ in range(low, high):
        start, end = centroids_from(lane, bin_, first)
        for centroid in range(start, end):
            at = scan_of(lane, centroid) - first
            if at >= count:
                break
            ppm = (mz_of(lane, bin_, centroid) - mz) * per_ppm
            off_gate = mobility_error(lane, centroid)
            if (abs(ppm) <= tolerance_ppm) & (abs(off_gate) <= lane.gate.accuracy.tolerance):
                inside += 1
                height = lane.heights[centroid]
                z_squared = ppm * ppm / variance_ppm(lane.accuracy, height)
                signal = height * mass_weight(lane.accuracy, ppm, height)
                if is_closed(lane.gate):
                    signal *= mobility_weight(lane.gate.accuracy, off_gate, height)
                if signal > trace[SIGNAL, at]:
                    trace[SIGNAL, at], trace[RAW, at] = signal, height
                    trace[PPM, at], trace[Z_SQUARED, at] = ppm, z_squared
                    trace[MOBILITY_ERROR, at] = off_gate
    return _chance(lane, mz, first, count, inside) if inside else NOT_SEEN


@leaf_kernel
def _count_within(lane: Lane, bin_: int, mz: float, first: int, stop: int) -> int:
    """A bin's centroids within the tolerance and the gate, in these scans. The loops test many at once."""
    start, end = np.uint64(lane.bin_starts[bin_]), np.uint64(lane.bin_starts[bin_ + 1])
    if end - start > _SHORT_BIN:
        start, end = centroids_from(lane, bin_, first)[0], centroids_from(lane, bin_, stop)[0]  # type: ignore[assignment]
    lowest, more = keys_within(lane, bin_, mz, lane.accuracy.tolerance_ppm)
    first_key, keys, count = (
        np.uint32(first << BIN_SHIFT),
        np.uint32((stop - first) << BIN_SHIFT),
        np.uint32(0),
    )
    if is_closed(lane.gate):
        lowest_step, more_steps = steps_within(lane.gate.mobility, lane.gate.accuracy.tolerance)
        for centroid in range(start, end):
            key, passes = (
                lane.keys[centroid],
                np.uint32(lane.mobilities[centroid] - lowest_step) <= more_steps,
            )
            count = np.uint32(
                count + (passes & is_within(key, lowest, more) & (np.uint32(key - first_key) < keys))
            )
    else:
        for centroid in range(start, end):
            key = lane.keys[centroid]
            count = np.uint32(count + (is_within(key, lowest, more) & (np.uint32(key - first_key) < keys)))
    return np.int64(count)  # type: ignore[return-value]


@leaf_kernel
def _chance(lane: Lane, mz: float, first: int, count: int, inside: int) -> float:
    """The density of centroids around a trace, of which `inside` were the trace's own."""
    scans, tolerance_ppm = len(lane.rt_s), lane.accuracy.tolerance_ppm
    low, high = bins_around(lane, mz, tolerance_ppm)
    flank_first, flank_stop = max(first - _FLANK_SCANS, 0), min(first + count + _FLANK_SCANS, scans)
    near = 0
    for bin_ in range(low, high):
        near += _count_within(lane, bin_, mz, flank_first, flank_stop)
    wide_low, wide_high = max(low - _NEIGHBOUR_BINS, 0), min(high + _NEIGHBOUR_BINS, len(lane.bin_starts) - 1)
    # Two more than were counted, so that chance is never zero.
    in_neighbours = np.int64(lane.bin_starts[wide_high]) - np.int64(lane.bin_starts[wide_low]) - inside + 2
    neighbourhood = lane.gate.share * in_neighbours / (scans * (high - low + 2 * _NEIGHBOUR_BINS) * _BIN_PPM)
    in_flanks, flank_scans = max(near - inside, 0) / (2 * tolerance_ppm), flank_stop - flank_first - count
    return (in_flanks + _PRIOR_SCANS * neighbourhood) / (flank_scans + _PRIOR_SCANS)
