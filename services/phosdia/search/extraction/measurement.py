"""Measure any list of ions at identified peaks: for calibration, localisation and quantities alike."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    UNSEEN_HEIGHT,
    Elution,
    bell_at,
    fit_trace,
    log_odds,
    mean_error,
)
from phosdia.search.extraction.isolation import heavy_ratio, isolation_in
from phosdia.search.extraction.lanes import (
    MOBILITY_ERROR,
    PPM,
    RAW,
    SIGNAL,
    TRACE_ROWS,
    Z_SQUARED,
    Lane,
    extract,
    gated,
    variance_ppm,
)

_COUNT = len(M)
_NO_MOBILITY = np.zeros(0)

# For areas, no point may exceed the scaled reference profile by more than this, as in DIA-NN.
_INTERFERENCE_CAP = 1.5
# A scan stands for the time up to halfway to its neighbours, but to each side for no more than this many of the
# peak's standard deviations. Otherwise the last scan before a pause would stand for half of the pause.
_LONGEST_REACH_SIGMAS = 1.25
# A fragment's weight in the reference profile is cosine^6 x h / (h + 4): it must be clean, and well above the noise.
_CLEAN_POWER, _HALF_WEIGHT_HEIGHT = 6, 4.0
# The height that stands for all that are too low to be recorded. Judgement.
_UNDER_THE_FLOOR = 0.7


class IonQueries(NamedTuple):
    """Peak p is at `rt_s[p]` and `mobility[p]`, and has the ions `starts[p]:starts[p + 1]`."""

    rt_s: np.ndarray
    precursor_mz: np.ndarray
    precursor_charge: np.ndarray
    starts: np.ndarray
    mz: np.ndarray
    charge: np.ndarray
    mobility: np.ndarray = _NO_MOBILITY  # NaN in a run without

    def of_peaks(self, part: slice) -> "IonQueries":
        """Copies of fixed types, since a kernel is compiled anew for each kind of array."""
        starts = self.starts[part.start : part.stop + 1]
        ions = slice(starts[0], starts[-1])
        return IonQueries(
            rt_s=self.rt_s[part].astype(np.float64),
            mobility=(self.mobility if len(self.mobility) else self.rt_s * np.nan)[part].astype(np.float64),
            precursor_mz=self.precursor_mz[part].astype(np.float64),
            precursor_charge=self.precursor_charge[part].astype(np.uint8),
            starts=(starts - starts[0]).astype(np.int64),
            mz=self.mz[ions].astype(np.float32),
            charge=self.charge[ions].astype(np.uint8),
        )


BELLS = np.zeros((0, MAX_SCANS), np.float32)
"""In place of the peaks' own profiles, for `measure_ions` to use Gaussian ones."""


@kernel
def reference_profiles(
    whole_lane: Lane, backbones: Backbones, rows: np.ndarray, rt_s: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each peak's shape over the scans of its bell, and the height of its base peak.

    The shape is the weighted mean of the library fragments' traces, each scaled to 1, and of the bell, with weight 1.
    The height is (sum of sqrt(height x cosine x intensity) / sum of intensity)^2, which resists an interference.
    """
    profiles, heights = np.zeros((len(rows), MAX_SCANS), np.float32), np.zeros(len(rows), np.float32)
    trace, consensus = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        lane = gated(whole_lane, mobility[number])
        elution = bell_at(lane, rt_s[number], 1.0, profiles[number])
        weights, root_dot, library_total = 1.0, 0.0, 1e-9
        for at in range(elution.scans):
            consensus[at] = elution.profile[at]
        first = backbones.fragment_starts[row]
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            library_total += backbones.fragment_intensity[fragment]
            if extract(lane, backbones.fragment_mz[fragment], elution.first, elution.scans, trace) > 0:
                height, cosine, _ = fit_trace(trace, elution)
                root_dot += math.sqrt(height * cosine * backbones.fragment_intensity[fragment])
                weight = cosine**_CLEAN_POWER * height / (height + _HALF_WEIGHT_HEIGHT)
                weights += weight
                for at in range(elution.scans):
                    consensus[at] += weight * trace[SIGNAL, at] / height
        for at in range(elution.scans):
            elution.profile[at] = consensus[at] / weights
        heights[number] = (root_dot / library_total) ** 2
    return profiles, heights


@kernel
def measure_ions(whole_lane: Lane, ions: IonQueries, profiles: np.ndarray) -> np.ndarray:
    """The `columns.Measure`s of each ion, all zero where it has no centroid."""
    measures = np.zeros((len(ions.mz), _COUNT), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for peak in range(len(ions.rt_s)):
        lane = gated(whole_lane, ions.mobility[peak])
        elution = bell_at(lane, ions.rt_s[peak], 1.0, profile)
        if len(profiles):
            elution = Elution(elution.first, elution.scans, profiles[peak], elution.sigma_s)
        isolation = isolation_in(lane, elution, ions.precursor_mz[peak], ions.precursor_charge[peak])
        for ion in range(ions.starts[peak], ions.starts[peak + 1]):
            out, mz, step = measures[ion], ions.mz[ion], ISOTOPE_STEP / ions.charge[ion]
            chance = extract(lane, mz, elution.first, elution.scans, trace)
            if chance < 0:
                continue
            height, out[M.cosine], out[M.seen] = fit_trace(trace, elution)
            out[M.height], out[M.log_chance] = height, math.log(chance)
            out[M.log_odds] = log_odds(lane, trace, chance, elution, height + UNSEEN_HEIGHT)
            out[M.mass_misfit] = math.sqrt(mean_error(trace, elution, Z_SQUARED))
            _describe_shape(lane, trace, elution, out)
            _integrate(lane, trace, elution, out)
            # A trace that is likelier by chance has no isotopes worth looking for, and most traces are such.
            if out[M.log_odds] <= 0:
                continue
            heavy = height * heavy_ratio(isolation, mz * ions.charge[ion])
            chance = extract(lane, mz + step, elution.first, elution.scans, trace)
            out[M.heavy_log_odds] = log_odds(lane, trace, chance, elution, heavy)
            if extract(lane, mz - step, elution.first, elution.scans, trace) > 0:
                light, cosine, _ = fit_trace(trace, elution)
                out[M.light_ratio] = cosine * light / (light + height)
    return measures


@leaf_kernel
def _describe_shape(lane: Lane, trace: np.ndarray, elution: Elution, out: np.ndarray) -> None:
    """What tells another analyte's ion from the peak's own: an m/z, an apex or a width that is a little off.

    The root of a count scatters alike at any height. What lies below the floor counts as _UNDER_THE_FLOOR.
    """
    signal = whole = precision = 1e-9
    signal_s = whole_s = error_ppm = misfit = 0.0
    for at in range(elution.scans):
        rt_s = lane.rt_s[elution.first + at] - lane.rt_s[elution.first]
        signal, signal_s = signal + trace[SIGNAL, at], signal_s + trace[SIGNAL, at] * rt_s
        whole, whole_s = whole + elution.profile[at], whole_s + elution.profile[at] * rt_s
        if trace[SIGNAL, at] > 0:
            weight = elution.profile[at] / variance_ppm(lane.accuracy, trace[RAW, at])
            precision, error_ppm = precision + weight, error_ppm + weight * trace[PPM, at]
    for at in range(elution.scans):
        fitted = max(elution.profile[at] * signal / whole, _UNDER_THE_FLOOR)
        misfit += (math.sqrt(max(trace[SIGNAL, at], _UNDER_THE_FLOOR)) - math.sqrt(fitted)) ** 2
    out[M.mass_bias] = abs(error_ppm) / math.sqrt(precision)
    out[M.lag] = (signal_s / signal - whole_s / whole) / elution.sigma_s
    out[M.shape_misfit] = misfit / elution.scans


@leaf_kernel
def _integrate(lane: Lane, trace: np.ndarray, elution: Elution, out: np.ndarray) -> None:
    dot, energy, top = 0.0, 1e-9, 0.0
    for at in range(elution.scans):
        energy += elution.profile[at] ** 2
        if trace[SIGNAL, at] > 0:
            dot += trace[RAW, at] * elution.profile[at]
            if trace[RAW, at] * elution.profile[at] > top:
                top = trace[RAW, at] * elution.profile[at]
                out[M.top_ppm], out[M.top_height] = trace[PPM, at], trace[RAW, at]
                out[M.top_mobility_error] = trace[MOBILITY_ERROR, at]
    for at in range(elution.scans):
        if trace[SIGNAL, at] > 0:
            scan = elution.first + at
            ceiling = _INTERFERENCE_CAP * dot / energy * elution.profile[at] + lane.floor[scan]
            out[M.area] += min(trace[RAW, at], ceiling) * _seconds_of(lane, scan, elution.sigma_s)


@leaf_kernel
def _seconds_of(lane: Lane, scan: int, sigma_s: float) -> float:
    """A scan at the run's edge stands for as long beyond it as within."""
    last = len(lane.rt_s) - 1
    before = lane.rt_s[max(scan, 1)] - lane.rt_s[max(scan, 1) - 1]
    after = lane.rt_s[min(scan + 1, last)] - lane.rt_s[min(scan + 1, last) - 1]
    # The shorter interval is taken as the method's own, however sharp the peak.
    reach_s = max(_LONGEST_REACH_SIGMAS * sigma_s, min(before, after) / 2)
    return min(before / 2, reach_s) + min(after / 2, reach_s)


@kernel
def summed_traces(
    whole_lane: Lane, starts: np.ndarray, mz: np.ndarray, rt_s: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each peak's ions `starts[p]:starts[p + 1]` over as many scans as a trace can have, and their times.

    The times are NaN beyond the run's ends.
    """
    heights, times_s = np.zeros((len(rt_s), MAX_SCANS), np.float32), np.full((len(rt_s), MAX_SCANS), np.nan)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for peak in range(len(rt_s)):
        lane = gated(whole_lane, mobility[peak])
        wide = bell_at(lane, rt_s[peak], 1e6, profile)
        for at in range(wide.scans):
            times_s[peak, at] = lane.rt_s[wide.first + at]
        for ion in range(starts[peak], starts[peak + 1]):
            extract(lane, mz[ion], wide.first, wide.scans, trace)
            for at in range(wide.scans):
                heights[peak, at] += trace[SIGNAL, at]
    return heights, times_s
