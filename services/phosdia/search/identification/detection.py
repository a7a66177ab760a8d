"""The cheap first step of the cascade: where do a backbone's strongest ions elute together?"""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.long_traces import SPARE_CENTROIDS, Slices, add_log_heights

# A backbone may have its true peak, an isomer's and a chance one.
PEAKS_A_BACKBONE = 3
# The strongest ions of all its isomers together. A peak needs two of them, each with this smoothed log height.
_IONS, _MIN_IONS, _SEEN_ABOVE = 14, 2, 0.2
# Traces are smoothed by a Gaussian a little narrower than a peak, so that near peaks stay apart. It is cut at two of
# its standard deviations, and is never so narrow that a scan's neighbours count for nothing.
_SMOOTHING_SHARE, _LEAST_SMOOTHING_SCANS = 0.8, 0.7
# Two maxima are one peak unless they lie this many standard deviations, and this many scans, apart.
_APART_SIGMAS, _APART_SCANS = 2.0, 1.5
# Or else this many slices of mobility.
_APART_SLICES = 1.5


class Sought(NamedTuple):
    """By backbone, the scans and the slices of mobility within which its peaks are sought."""

    backbone: np.ndarray
    first_scan: np.ndarray
    stop_scan: np.ndarray
    lowest_mobility: np.ndarray
    slices: np.ndarray
    mobility_step: float


class Detected(NamedTuple):
    """By backbone and peak, the best first. A score of 0 stands for no peak."""

    scan: np.ndarray  # of the apex; fractional, as is its slice
    slice: np.ndarray
    score: np.ndarray


@kernel
def detect_peaks(lane: Lane, sigma_scans: float, backbones: Backbones, sought: Sought) -> Detected:
    """Each backbone's best peaks, in time and mobility.

    A scan's score is dot x cosine^2 between the smoothed log heights and the library's root intensities.
    The logarithm keeps one intense interference from outscoring several faint, agreeing ions.
    """
    found = np.zeros((3, len(sought.backbone), PEAKS_A_BACKBONE), np.float32)
    scans, reach = len(lane.rt_s), max(1, int(2 * _SMOOTHING_SHARE * sigma_scans + 0.5))
    bell = np.empty(2 * reach + 1, np.float32)
    for at in range(len(bell)):
        bell[at] = math.exp(
            -0.5 * ((at - reach) / max(_SMOOTHING_SHARE * sigma_scans, _LEAST_SMOOTHING_SCANS)) ** 2
        )
    # How much of the bell lies within the run, so that a peak cut by the run's end scores like a whole one.
    covered = np.zeros(scans, np.float32)
    for scan in range(scans):
        for at in range(max(reach - scan, 0), min(reach + scans - scan, len(bell))):
            covered[scan] += bell[at]
    room = 0
    for number in range(len(sought.backbone)):
        room = max(
            room,
            sought.slices[number] * (sought.stop_scan[number] - sought.first_scan[number] + 2 + 2 * reach),
        )
    trace, smoothed = np.zeros(room, np.float32), np.zeros(room, np.float32)
    sums, spare = np.zeros((3, room), np.float32), np.zeros(max(SPARE_CENTROIDS, room), np.uint64)
    apart = max(_APART_SIGMAS * sigma_scans, _APART_SCANS)

    for number, backbone in enumerate(sought.backbone):
        # One scan beyond the range tells a maximum from a slope.
        first, stop = max(sought.first_scan[number] - 1, 0), min(sought.stop_scan[number] + 1, scans)
        slices = Slices(sought.slices[number], sought.lowest_mobility[number], sought.mobility_step)
        # The slices lie end to end, each with room for the bell at both its ends, and are smoothed as one trace.
        length = stop - first + 2 * reach
        count, library_energy = slices.number * length - 2 * reach, 1e-9
        dot, energy, ions = sums[0, :count], sums[1, :count], sums[2, :count]
        for at in range(count):
            dot[at] = energy[at] = ions[at] = 0.0
        first_ion = backbones.ion_starts[backbone]
        for ion in range(first_ion, min(first_ion + _IONS, backbones.ion_starts[backbone + 1])):
            library_energy += backbones.ion_intensity[ion]
            low, high = add_log_heights(
                lane, backbones.ion_mz[ion], first - reach, slices, trace[: count + 2 * reach], spare
            )
            if low < high:
                reached = slice(max(low - 2 * reach, 0), min(high, count))
                _smooth(trace[reached.start :], bell, smoothed[reached])
                weight = np.float32(math.sqrt(backbones.ion_intensity[ion]))
                _add_ion(smoothed[reached], weight, dot[reached], energy[reached], ions[reached])
                _clear(trace[low:high])
        within, scale = covered[first:stop], np.float32(library_energy**-1.5)
        maxima = 0
        for start in range(0, count, length):
            own = slice(start, start + len(within))
            _score(dot[own], energy[own], ions[own], within, scale)
            maxima += _local_maxima(dot[own], start, first == 0, stop == scans, spare[maxima:])
        if slices.number > 1:
            maxima = _highest_among_slices(dot, length, len(within), spare[:maxima])
        peaks = Detected(found[0, number], found[1, number], found[2, number])
        _keep_best(dot, length, len(within), spare[:maxima], apart, peaks)
        for slot in range(PEAKS_A_BACKBONE):
            peaks.scan[slot] += first
    return Detected(found[0], found[1], found[2])


# These four take whole slices and count from zero, so that the compiler works on many scans at once.


@leaf_kernel
def _clear(values: np.ndarray) -> None:
    for at in range(len(values)):
        values[at] = 0.0


@leaf_kernel
def _smooth(trace: np.ndarray, bell: np.ndarray, smoothed: np.ndarray) -> None:
    _clear(smoothed)
    for shift in range(len(bell)):
        shifted, weight = trace[shift:], bell[shift]
        for at in range(len(smoothed)):
            smoothed[at] += weight * shifted[at]


@leaf_kernel
def _add_ion(
    smoothed: np.ndarray, weight: np.float32, dot: np.ndarray, energy: np.ndarray, ions: np.ndarray
) -> None:
    for at in range(len(smoothed)):
        value = smoothed[at]
        dot[at] += weight * value
        energy[at] += value * value
        ions[at] += np.float32(1) if value > np.float32(_SEEN_ABOVE) else np.float32(0)


@leaf_kernel
def _score(
    dot: np.ndarray, energy: np.ndarray, ions: np.ndarray, within: np.ndarray, scale: np.float32
) -> None:
    """Turn `dot` into the score."""
    for at in range(len(dot)):
        score = scale * dot[at] * dot[at] * dot[at] / ((energy[at] + np.float32(1e-6)) * within[at])
        dot[at] = score if ions[at] >= _MIN_IONS else np.float32(0)


@leaf_kernel
def _local_maxima(score: np.ndarray, start: int, may_begin: bool, may_end: bool, places: np.ndarray) -> int:
    """List one slice's in `places`, and return their number. The first and last scan count only at the run's ends."""
    count, last = 0, len(score) - 1
    for at in range(1 - may_begin, last + may_end):
        places[count] = start + at
        count += (
            (score[at] > 0) & (score[at] >= score[max(at - 1, 0)]) & (score[at] >= score[min(at + 1, last)])
        )
    return count


@leaf_kernel
def _highest_among_slices(score: np.ndarray, length: int, scans: int, maxima: np.ndarray) -> int:
    """Move to the front those `maxima` that no neighbouring slice tops within a scan. Returns their number."""
    count = 0
    for place in maxima:
        at, is_highest = np.int64(place), True
        for beside in (at - length, at + length):
            if 0 <= beside < len(score):
                for near in range(beside - (at % length > 0), beside + 1 + (at % length < scans - 1)):
                    is_highest &= score[at] >= score[near]
        maxima[count] = place
        count += is_highest
    return count


@leaf_kernel
def _vertex(before: float, here: float, after: float) -> float:
    """Where a parabola through three even steps is highest, in steps from the middle one."""
    return 0.5 * (after - before) / (2 * here - before - after) if before + after < 2 * here else 0.0


@leaf_kernel
def _keep_best(
    score: np.ndarray, length: int, scans: int, maxima: np.ndarray, apart: float, peaks: Detected
) -> None:
    """Fill one backbone's `peaks` with the highest maxima. A slice of `score` has `length` places, and uses `scans`."""
    for slot in range(len(peaks.score)):
        for place in maxima:
            at, here = np.int64(place), score[place]
            if here <= peaks.score[slot]:
                continue
            scan, slice_ = float(at % length), float(at // length)
            if 0 < scan < scans - 1:
                scan += _vertex(score[at - 1], here, score[at + 1])
            if length <= at < len(score) - length:
                slice_ += _vertex(score[at - length], here, score[at + length])
            is_apart = True
            for taken in range(slot):
                is_apart &= (
                    abs(scan - peaks.scan[taken]) > apart or abs(slice_ - peaks.slice[taken]) > _APART_SLICES
                )
            if is_apart:
                peaks.scan[slot], peaks.slice[slot], peaks.score[slot] = scan, slice_, here
        if peaks.score[slot] == 0:
            return
