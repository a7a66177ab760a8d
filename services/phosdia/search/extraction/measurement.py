"""Measure any list of ions at identified peaks: for calibration, localisation and quantities alike."""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.evidence import MAX_SCANS, Elution, bell_at, fit_trace, log_odds, mean_error
from phosdia.search.extraction.lanes import (
    PPM,
    RAW,
    SIGNAL,
    TRACE_ROWS,
    Z_SQUARED,
    Lane,
    MassAccuracy,
    extract,
)

_COUNT = len(M)

# For areas, no point may exceed the scaled reference profile by more than this, as in DIA-NN.
_INTERFERENCE_CAP = 1.5


@kernel
def reference_profiles(
    lane: Lane,
    accuracy: MassAccuracy,
    sigma_s: float,
    backbones: Backbones,
    rows: np.ndarray,
    rt_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each peak's shape over the scans of its bell, and the height of its base peak.

    The shape is the consensus of the library fragments, drawn towards the bell when they are faint.
    """
    profiles, heights = np.zeros((len(rows), MAX_SCANS), np.float32), np.zeros(len(rows), np.float32)
    trace, consensus = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        elution = bell_at(lane, rt_s[number], sigma_s, profiles[number])
        weights, root_dot, library_total = 1.0, 0.0, 1e-9
        for at in range(elution.scans):
            consensus[at] = elution.profile[at]
        first = backbones.fragment_starts[row]
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            library_total += backbones.fragment_intensity[fragment]
            if (
                extract(lane, accuracy, backbones.fragment_mz[fragment], elution.first, elution.scans, trace)
                > 0
            ):
                height, cosine, _ = fit_trace(trace, elution)
                root_dot += math.sqrt(height * cosine * backbones.fragment_intensity[fragment])
                weight = cosine**6 * height / (height + 4.0)
                weights += weight
                for at in range(elution.scans):
                    consensus[at] += weight * trace[SIGNAL, at] / height
        for at in range(elution.scans):
            elution.profile[at] = consensus[at] / weights
        heights[number] = (root_dot / library_total) ** 2
    return profiles, heights


@kernel
def measure_ions(
    lane: Lane,
    accuracy: MassAccuracy,
    sigma_s: float,
    rt_s: np.ndarray,
    profiles: np.ndarray,
    ion_starts: np.ndarray,
    ion_mz: np.ndarray,
    ion_charge: np.ndarray,
) -> np.ndarray:
    """The measures of each ion, all zero where it has no peak. Without `profiles`, bells are used."""
    measures = np.zeros((len(ion_mz), _COUNT), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number in range(len(rt_s)):
        elution = bell_at(lane, rt_s[number], sigma_s, profile)
        if len(profiles):
            elution = Elution(elution.first, elution.scans, profiles[number])
        for ion in range(ion_starts[number], ion_starts[number + 1]):
            out, mz, step = measures[ion], ion_mz[ion], ISOTOPE_STEP / ion_charge[ion]
            chance = extract(lane, accuracy, mz, elution.first, elution.scans, trace)
            if chance < 0:
                continue
            height, out[M.cosine], out[M.seen] = fit_trace(trace, elution)
            out[M.height], out[M.log_chance] = height, math.log(chance)
            out[M.log_odds] = log_odds(lane, accuracy, trace, chance, elution, height + 0.5)
            out[M.mass_misfit] = math.sqrt(mean_error(trace, elution, Z_SQUARED))
            _integrate(lane, trace, elution, out)
            heavy = height * mz * ion_charge[ion] / MASS_OF_EQUAL_ISOTOPES
            chance = extract(lane, accuracy, mz + step, elution.first, elution.scans, trace)
            out[M.heavy_log_odds] = log_odds(lane, accuracy, trace, chance, elution, heavy)
            if extract(lane, accuracy, mz - step, elution.first, elution.scans, trace) > 0:
                light, cosine, _ = fit_trace(trace, elution)
                out[M.light_ratio] = cosine * light / (light + height)
    return measures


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
    for at in range(elution.scans):
        if trace[SIGNAL, at] > 0:
            scan = elution.first + at
            before, after = max(scan - 1, 0), min(scan + 1, len(lane.rt_s) - 1)
            step_s = (lane.rt_s[after] - lane.rt_s[before]) / max(after - before, 1)
            cap = _INTERFERENCE_CAP * dot / energy * elution.profile[at] + lane.floor[scan]
            out[M.area] += min(trace[RAW, at], cap) * step_s


@kernel
def half_widths(
    lane: Lane, accuracy: MassAccuracy, backbones: Backbones, rows: np.ndarray, rt_s: np.ndarray
) -> np.ndarray:
    """Seconds from each peak's apex to half its height, before and after; NaN where the run ends first."""
    widths = np.full((len(rows), 2), np.nan)
    trace, summed = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        wide = bell_at(lane, rt_s[number], 1e6, summed)
        times, top = lane.rt_s[wide.first :], 0
        for at in range(wide.scans):
            summed[at] = 0.0
            top = at if abs(times[at] - rt_s[number]) < abs(times[top] - rt_s[number]) else top
        first = backbones.fragment_starts[row]
        for fragment in range(first, min(first + 6, backbones.fragment_starts[row + 1])):
            extract(lane, accuracy, backbones.fragment_mz[fragment], wide.first, wide.scans, trace)
            for at in range(wide.scans):
                summed[at] += trace[SIGNAL, at]
        half = summed[top] / 2
        for side in range(2):
            at, step = top, 2 * side - 1
            while 0 <= at + step < wide.scans and summed[at + step] > half:
                at += step
            if 0 <= at + step < wide.scans and half > 0:
                share = (summed[at] - half) / (summed[at] - summed[at + step])
                widths[number, side] = abs(times[at] + share * (times[at + step] - times[at]) - times[top])
    return widths
