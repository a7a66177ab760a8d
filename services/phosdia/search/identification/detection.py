"""The cheap first step of the cascade: where do a backbone's strongest ions elute together?"""

import math

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.lanes import (
    HEIGHT,
    MZ,
    SCAN,
    Lane,
    MassAccuracy,
    bins_around,
    first_peak_from,
    mass_weight,
    variance_ppm,
)

PEAKS_A_BACKBONE = 3
_IONS = 14
_MIN_IONS = 2


@kernel
def detect_peaks(
    lane: Lane,
    accuracy: MassAccuracy,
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
    reach = max(1, int(1.6 * sigma_scans + 0.5))
    bell = np.empty(2 * reach + 1, np.float32)
    for at in range(len(bell)):
        bell[at] = math.exp(-0.5 * ((at - reach) / max(0.8 * sigma_scans, 0.7)) ** 2)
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
            low, high = _add_trace(
                lane, accuracy, backbones.ion_mz[ion], first - reach, stop + reach, bell, smoothed
            )
            weight = np.float32(math.sqrt(backbones.ion_intensity[ion]))
            for at in range(low, high):
                value = smoothed[at]
                smoothed[at] = 0.0
                dot[at] += weight * value
                energy[at] += value * value
                ions[at] += value > 0.2
        for at in range(first + reach, stop + reach):
            dot[at] = dot[at] ** 3 / ((energy[at] + 1e-6) * covered[at]) if ions[at] >= _MIN_IONS else 0.0
        _keep_best_maxima(
            dot[reach:], first, stop, len(lane.rt_s), 2.0 * sigma_scans, apexes[number], scores[number]
        )
        for slot in range(PEAKS_A_BACKBONE):
            scores[number, slot] /= library_energy**1.5
    return apexes, scores


@leaf_kernel
def _add_trace(
    lane: Lane,
    accuracy: MassAccuracy,
    mz: float,
    first: int,
    stop: int,
    bell: np.ndarray,
    smoothed: np.ndarray,
) -> tuple[int, int]:
    """Add a bell for each of an ion's peaks. Returns the range of indices that it touched."""
    lowest, highest = len(smoothed), 0
    low, high = bins_around(mz, accuracy.tolerance_ppm)
    for bin_ in range(low, high):
        for peak in range(first_peak_from(lane, bin_, first), lane.bins[bin_ + 1]):
            scan = int(lane.peaks[peak, SCAN])
            if scan >= stop:
                break
            ppm = (lane.peaks[peak, MZ] - mz) * 1e6 / mz
            if abs(ppm) <= accuracy.tolerance_ppm:
                height = lane.peaks[peak, HEIGHT]
                value = mass_weight(ppm * ppm / variance_ppm(accuracy, height)) * math.log(
                    np.float32(1) + height
                )
                for at in range(len(bell)):
                    smoothed[scan + at] += value * bell[at]
                lowest, highest = min(lowest, scan), max(highest, scan + len(bell))
    return lowest, highest


@leaf_kernel
def _keep_best_maxima(
    score: np.ndarray, first: int, stop: int, scans: int, apart: float, apexes: np.ndarray, scores: np.ndarray
) -> None:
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
                is_apart &= abs(apex - apexes[taken]) > max(apart, 1.5)
            if is_apart:
                apexes[slot], scores[slot] = apex, here
        if scores[slot] == 0:
            return
