"""The cheap first step of the cascade: where do a backbone's strongest ions elute together?"""

import math

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.smoothing import add_smoothed_trace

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
    reach = max(1, int(2 * _SMOOTHING_SHARE * sigma_scans + 0.5))
    bell = np.empty(2 * reach + 1, np.float32)
    for at in range(len(bell)):
        bell[at] = math.exp(
            -0.5 * ((at - reach) / max(_SMOOTHING_SHARE * sigma_scans, _LEAST_SMOOTHING_SCANS)) ** 2
        )
    length = len(lane.rt_s) + 2 * reach
    smoothed, dot = np.zeros(length, np.float32), np.zeros(length, np.float32)
    energy, ions = np.zeros(length, np.float32), np.zeros(length, np.float32)
    # How much of the bell lies within the run, so that a peak cut by the run's end scores like a whole one.
    covered = np.zeros(length, np.float32)
    for scan in range(len(lane.rt_s)):
        for at in range(len(bell)):
            covered[scan + at] += bell[at]

    for number, backbone in enumerate(chosen):
        # Scan s is at index s + reach. One scan beyond the range tells a maximum from a slope.
        first, stop = max(first_scans[number] - 1, 0), min(stop_scans[number] + 1, len(lane.rt_s))
        for at in range(first + reach, stop + reach):
            dot[at] = energy[at] = ions[at] = 0.0
        library_energy = 1e-9
        first_ion = backbones.ion_starts[backbone]
        for ion in range(first_ion, min(first_ion + _IONS, backbones.ion_starts[backbone + 1])):
            library_energy += backbones.ion_intensity[ion]
            low, high = add_smoothed_trace(
                lane, backbones.ion_mz[ion], first - reach, stop + reach, bell, smoothed
            )
            weight = np.float32(math.sqrt(backbones.ion_intensity[ion]))
            for at in range(low, high):
                value = smoothed[at]
                smoothed[at] = 0.0
                dot[at] += weight * value
                energy[at] += value * value
                ions[at] += value > _SEEN_ABOVE
        for at in range(first + reach, stop + reach):
            dot[at] = dot[at] ** 3 / ((energy[at] + 1e-6) * covered[at]) if ions[at] >= _MIN_IONS else 0.0
        _keep_best_maxima(
            dot[reach:],
            first,
            stop,
            len(lane.rt_s),
            max(_APART_SIGMAS * sigma_scans, _APART_SCANS),
            apexes[number],
            scores[number],
        )
        for slot in range(PEAKS_A_BACKBONE):
            scores[number, slot] /= library_energy**1.5
    return apexes, scores


@leaf_kernel
def _keep_best_maxima(
    score: np.ndarray, first: int, stop: int, scans: int, apart: float, apexes: np.ndarray, scores: np.ndarray
) -> None:
    """Fill `apexes` and `scores` with the highest maxima, each at the vertex of a parabola through three scans."""
    for slot in range(len(scores)):
        for at in range(first + (first > 0), stop - (stop < scans)):
            here = score[at]
            if here <= scores[slot]:
                continue
            before, after = score[max(at - 1, 0)], score[min(at + 1, scans - 1)]
            if before > here or after > here:
                continue
            apex = float(at)
            if 0 < at < scans - 1 and before + after < 2 * here:
                apex += 0.5 * (after - before) / (2 * here - before - after)
            is_apart = True
            for taken in range(slot):
                is_apart &= abs(apex - apexes[taken]) > apart
            if is_apart:
                apexes[slot], scores[slot] = apex, here
        if scores[slot] == 0:
            return
