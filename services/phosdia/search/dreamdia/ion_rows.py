"""Draw peaks for the general network, as `dreamdia_network.ion_layout` describes."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.dreamdia_network.ion_layout import (
    BELL_COSINE,
    CHARGE,
    HEAVIER,
    ION_COLUMNS,
    ION_ROWS,
    IS_ION,
    LIGHTER,
    LISTED_IONS,
    LOG_ODDS,
    MASS_ERROR,
    MASS_MISFIT,
    MZ,
    OTHER_IONS,
    OWN,
    RARITY,
    SPAN,
    STRENGTH,
    SURVEY_ROW,
    TRACE_POINTS,
    UNFRAGMENTED_ROW,
)
from phosdia.kernels import kernel
from phosdia.search.dreamdia.drawing import WIDER, Place, interpolate, ladder_of
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    bell_at,
    fit_trace,
    log_odds_at_own_height,
    mean_error,
    per_peak,
)
from phosdia.search.extraction.lanes import NOT_SEEN, PPM, TRACE_ROWS, Z_SQUARED, Lane, extract, gated

# The points lie this many of the peak's standard deviations apart, and so span as much as the paper's matrix does.
_POINT_SIGMAS = 0.62
# An ion this near to a listed one is taken to be that one.
_SAME_MZ = 0.01


class _Ion(NamedTuple):
    mz: float
    charge: int
    span: float
    strength: float


@kernel
def ion_rows(
    whole_lane: Lane,
    whole_survey: Lane,
    backbones: Backbones,
    chosen: np.ndarray,
    rows: np.ndarray,
    rt_s: np.ndarray,
    mobility: np.ndarray,
) -> np.ndarray:
    """By peak, ion and column. `rows` has the library row that fits each peak."""
    drawn = np.zeros((len(rows), ION_ROWS, ION_COLUMNS), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for peak, row in enumerate(rows):
        lane, survey = gated(whole_lane, mobility[peak]), gated(whole_survey, mobility[peak])
        mz, charge = np.float64(backbones.mz[chosen[peak]]), np.int64(backbones.charge[chosen[peak]])
        elution = bell_at(lane, rt_s[peak], WIDER, profile)
        step_s = _POINT_SIGMAS * elution.sigma_s / WIDER
        first_s = rt_s[peak] - step_s * (TRACE_POINTS - 1) / 2
        place = Place(lane, elution, first_s, step_s, trace)
        _draw_fragments(place, backbones, row, charge, drawn[peak])  # type: ignore[arg-type]
        span = (backbones.residue_starts[row + 1] - backbones.residue_starts[row]) / 30
        _draw_ion(place, _Ion(mz, charge, span, 0.0), drawn[peak, UNFRAGMENTED_ROW])  # type: ignore[arg-type]
        if len(survey.rt_s):
            place = Place(survey, bell_at(survey, rt_s[peak], WIDER, profile), first_s, step_s, trace)
            for isotope in range(ION_ROWS - SURVEY_ROW):
                ion = _Ion(mz + isotope * ISOTOPE_STEP / charge, charge, span, 0.0)  # type: ignore[arg-type]
                _draw_ion(place, ion, drawn[peak, SURVEY_ROW + isotope])
    return drawn


@kernel
def _draw_fragments(place: Place, backbones: Backbones, row: int, charge: int, drawn: np.ndarray) -> None:
    masses = backbones.residue_mass[backbones.residue_starts[row] : backbones.residue_starts[row + 1]]
    first = backbones.fragment_starts[row]
    listed = range(first, min(backbones.fragment_starts[row + 1], first + LISTED_IONS))
    for own in listed:
        ion = _Ion(
            np.float64(backbones.fragment_mz[own]),
            np.int64(backbones.fragment_charge[own]),  # type: ignore[arg-type]
            backbones.fragment_span[own] / len(masses),
            math.sqrt(np.float64(backbones.fragment_intensity[own])),
        )
        _draw_ion(place, ion, drawn[own - first])

    ladder, lane, elution, trace = ladder_of(masses, charge), place.lane, place.elution, place.trace
    odds = np.zeros(len(ladder.mz))
    for other, mz in enumerate(ladder.mz):
        is_listed = False
        for own in listed:
            is_listed |= abs(backbones.fragment_mz[own] - mz) < _SAME_MZ
        chance = NOT_SEEN if is_listed else extract(lane, mz, elution.first, elution.scans, trace)
        if chance > 0:
            odds[other] = log_odds_at_own_height(lane, trace, chance, elution, fit_trace(trace, elution)[0])
    for rank in range(min(OTHER_IONS, (odds > 0).sum())):
        best = odds.argmax()
        ion = _Ion(
            ladder.mz[best], ladder.charge[best], ladder.span[best] / len(masses), 1.0 * ladder.has_loss[best]
        )
        _draw_ion(place, ion, drawn[LISTED_IONS + rank])
        odds[best] = 0.0


@kernel
def _draw_ion(place: Place, ion: _Ion, row: np.ndarray) -> None:
    lane, elution, trace = place.lane, place.elution, place.trace
    row[IS_ION], row[STRENGTH], row[SPAN] = 1.0, ion.strength, ion.span
    row[MZ], row[CHARGE] = ion.mz / 1000, ion.charge - 1
    for first, isotope in ((OWN, 0), (HEAVIER, 1), (LIGHTER, -1)):
        mz = ion.mz + isotope * ISOTOPE_STEP / ion.charge
        chance = extract(lane, mz, elution.first, elution.scans, trace)
        if chance <= 0:
            continue
        interpolate(place, row[first : first + TRACE_POINTS])
        for point in range(first, first + TRACE_POINTS):
            row[point] = math.log(1 + row[point])
        if not isotope:
            height, row[BELL_COSINE], _ = fit_trace(trace, elution)
            odds = per_peak(elution) * log_odds_at_own_height(lane, trace, chance, elution, height)
            row[LOG_ODDS], tolerance_ppm = math.log(1 + odds), lane.accuracy.tolerance_ppm
            row[RARITY] = -math.log(chance * 2 * tolerance_ppm) / 3
            row[MASS_MISFIT] = math.log(1 + mean_error(trace, elution, Z_SQUARED))
            row[MASS_ERROR] = mean_error(trace, elution, PPM) / tolerance_ppm
