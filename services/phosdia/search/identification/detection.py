"""The cheap first step of the cascade: where do a backbone's strongest ions elute together?"""

import math

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.long_traces import SPARE_CENTROIDS, add_log_heights

# A backbone may have its true peak, an isomer's and a chance one.
PEAKS_A_BACKBONE = 3
# The strongest ions of all its isomers together. A peak needs two of them, each with this smoothed log height.
_IONS, _MIN_IONS, _SEEN_ABOVE = 14, 2, 0.2
# Traces are smoothed by a Gaussian a little narrower than a peak, so that near peaks stay apart. It is cut at two of
# its standard deviations, and is never so narrow that a scan's neighbours count for nothing.
_SMOOTHING_SHARE, _LEAST_SMOOTHING_SCANS = 0.8, 0.7
# Two maxima are one peak unless they lie this many standard deviations, and this many scans, apart.
_APART_SIGMAS, _APART_SCANS = 2.0, 1.5


@kernel
def detect_peaks(
    lane: Lane,
    sigma_scans: float,
    backbones: Backbones,
    chosen: np.ndarray,
    first_scans: np.ndarray,
    stop_scans: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each chosen backbone's best peaks between its first and stop scan: fractional apex scans and scores.

    A scan's score is dot x cosine^2 between the smoothed log heights and the library's root intensities.
    The logarithm keeps one intense interference from outscoring several faint, agreeing ions.
    """
    apexes = np.zeros((len(chosen), PEAKS_A_BACKBONE), np.float32)
    scores = np.zeros((len(chosen), PEAKS_A_BACKBONE), np.float32)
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
    trace, smoothed = np.zeros(scans + 2 * reach, np.float32), np.zeros(scans, np.float32)
    sums, spare = np.zeros((3, scans), np.float32), np.zeros(max(SPARE_CENTROIDS, scans), np.uint64)
    apart = max(_APART_SIGMAS * sigma_scans, _APART_SCANS)

    for number, backbone in enumerate(chosen):
        # One scan beyond the range tells a maximum from a slope.
        first, stop = max(first_scans[number] - 1, 0), min(stop_scans[number] + 1, scans)
        count, library_energy = stop - first, 1e-9
        dot, energy, ions = sums[0, :count], sums[1, :count], sums[2, :count]
        for at in range(count):
            dot[at] = energy[at] = ions[at] = 0.0
        first_ion = backbones.ion_starts[backbone]
        for ion in range(first_ion, min(first_ion + _IONS, backbones.ion_starts[backbone + 1])):
            library_energy += backbones.ion_intensity[ion]
            low, high = add_log_heights(
                lane, backbones.ion_mz[ion], first - reach, trace[: count + 2 * reach], spare
            )
            if low < high:
                reached = slice(max(low - 2 * reach, 0), min(high, count))
                _smooth(trace[reached.start :], bell, smoothed[reached])
                weight = np.float32(math.sqrt(backbones.ion_intensity[ion]))
                _add_ion(smoothed[reached], weight, dot[reached], energy[reached], ions[reached])
                _clear(trace[low:high])
        within, scale = covered[first:stop], np.float32(library_energy**-1.5)
        for at in range(count):
            score = scale * dot[at] * dot[at] * dot[at] / ((energy[at] + np.float32(1e-6)) * within[at])
            dot[at] = score if ions[at] >= _MIN_IONS else np.float32(0)
        maxima = _local_maxima(dot, first == 0, stop == scans, spare)
        _keep_best(dot, spare[:maxima], apart, apexes[number], scores[number])
        for slot in range(PEAKS_A_BACKBONE):
            apexes[number, slot] += first
    return apexes, scores


# These three take whole slices and count from zero, so that the compiler works on many scans at once.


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
def _local_maxima(score: np.ndarray, may_begin: bool, may_end: bool, places: np.ndarray) -> int:
    """List them in `places`, and return their number. The first and last scan count only at the run's ends."""
    count, last = 0, len(score) - 1
    for at in range(1 - may_begin, last + may_end):
        places[count] = at
        count += (
            (score[at] > 0) & (score[at] >= score[max(at - 1, 0)]) & (score[at] >= score[min(at + 1, last)])
        )
    return count


@leaf_kernel
def _keep_best(
    score: np.ndarray, maxima: np.ndarray, apart: float, apexes: np.ndarray, scores: np.ndarray
) -> None:
    """Fill `apexes` and `scores` with the highest maxima, each at the vertex of a parabola through three scans."""
    for slot in range(len(scores)):
        for place in maxima:
            at, here = np.int64(place), score[place]
            if here <= scores[slot]:
                continue
            apex = float(at)
            if 0 < at < len(score) - 1 and score[at - 1] + score[at + 1] < 2 * here:
                apex += 0.5 * (score[at + 1] - score[at - 1]) / (2 * here - score[at - 1] - score[at + 1])
            is_apart = True
            for taken in range(slot):
                is_apart &= abs(apex - apexes[taken]) > apart
            if is_apart:
                apexes[slot], scores[slot] = apex, here
        if scores[slot] == 0:
            return
