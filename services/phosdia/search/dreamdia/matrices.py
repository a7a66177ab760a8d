"""DreamDIA's representative spectral matrix (Gao et al. 2021, Commun Biol 4:1190), with phosphate losses added.

A row is one ion's trace around a peak. Its heights are logarithms of multiples of the noise.
"""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.dreamdia_network.layout import (
    ISOTOPES,
    LIGHT,
    LISTED,
    MOST_OTHERS,
    OTHERS,
    POINTS,
    ROWS,
    STEPS_A_LOG,
    SURVEY,
    UNFRAGMENTED,
)
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.dreamdia.drawing import MOST_IONS, WIDER, Place, interpolate, ladder_of
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.evidence import MAX_SCANS, bell_at, pearson
from phosdia.search.extraction.lanes import PPM, RAW, SIGNAL, TRACE_ROWS, Lane, extract, gated

# Each library ion is drawn at these shares of the mass tolerance, as in the paper and in DIA-NN.
_TOLERANCE_SHARES = (1.0, 0.45, 0.2)
# The points lie this many of the peak's standard deviations apart.
_POINT_SIGMAS = 0.5


@kernel
def peak_matrices(
    whole_lane: Lane,
    whole_survey: Lane,
    backbones: Backbones,
    chosen: np.ndarray,
    rows: np.ndarray,
    rt_s: np.ndarray,
    mobility: np.ndarray,
) -> np.ndarray:
    """By peak, point and row, in STEPS_A_LOG. `rows` has the library row that fits each peak."""
    matrices, matrix = np.zeros((len(rows), POINTS, ROWS), np.uint8), np.zeros((ROWS, POINTS), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        matrix[:] = 0
        lane, survey = gated(whole_lane, mobility[number]), gated(whole_survey, mobility[number])
        mz, charge = backbones.mz[chosen[number]], backbones.charge[chosen[number]]
        elution = bell_at(lane, rt_s[number], WIDER, profile)
        step_s = _POINT_SIGMAS * elution.sigma_s / WIDER
        first_s = rt_s[number] - step_s * (POINTS - 1) / 2
        place = Place(lane, elution, first_s, step_s, trace)
        _add_library(place, backbones, row, matrix)
        _add_others(
            place,
            backbones.residue_mass[backbones.residue_starts[row] : backbones.residue_starts[row + 1]],
            charge,
            matrix,
        )
        for isotope in range(5):
            _draw(place, mz + isotope * ISOTOPE_STEP / charge, 1.0, matrix[UNFRAGMENTED + isotope])
        if len(survey.rt_s):
            place = Place(survey, bell_at(survey, rt_s[number], WIDER, profile), first_s, step_s, trace)
            for at in range(3):
                _draw(place, mz, _TOLERANCE_SHARES[at], matrix[SURVEY + at])
            for at, isotope in enumerate((1, 2, 3, 4, -1)):
                _draw(place, mz + isotope * ISOTOPE_STEP / charge, 1.0, matrix[SURVEY + 3 + at])
        for at in range(ROWS):
            for point in range(POINTS):
                if matrix[at, point] > 0:
                    matrices[number, point, at] = min(math.log(1 + matrix[at, point]) * STEPS_A_LOG, 255)
    return matrices


@kernel
def _add_library(place: Place, backbones: Backbones, row: int, matrix: np.ndarray) -> None:
    """In order of each trace's summed correlation with the others."""
    first = backbones.fragment_starts[row]
    count = min(backbones.fragment_starts[row + 1] - first, LISTED)
    agreement = np.zeros(count)
    for at in range(count):
        _draw(place, backbones.fragment_mz[first + at], 1.0, matrix[at])
        for other in range(at):
            correlation = pearson(matrix[at], matrix[other], POINTS)
            agreement[at] += correlation
            agreement[other] += correlation
    for at, fragment in enumerate(first + np.argsort(-agreement, kind="mergesort")):
        mz, step = backbones.fragment_mz[fragment], ISOTOPE_STEP / backbones.fragment_charge[fragment]
        for width in range(3):
            _draw(place, mz, _TOLERANCE_SHARES[width], matrix[width * LISTED + at])
        _draw(place, mz + step, 1.0, matrix[ISOTOPES + at])
        _draw(place, mz - step, 1.0, matrix[LIGHT + at])


@kernel
def _add_others(place: Place, masses: np.ndarray, charge: int, matrix: np.ndarray) -> None:
    """The most intense of all b and y ions, in order of their correlation with the first library trace."""
    traces, count = np.empty((MOST_IONS, POINTS), np.float32), 0
    for mz in ladder_of(masses, charge).mz:
        count += _draw(place, mz, 1.0, traces[count])
    tallest = np.argsort(-traces[:count].sum(axis=1), kind="mergesort")[:MOST_OTHERS]
    likeness = np.array([pearson(traces[ion], matrix[0], POINTS) for ion in tallest])
    for at, rank in enumerate(np.argsort(-likeness, kind="mergesort")):
        for point in range(POINTS):
            matrix[OTHERS + at, point] = traces[tallest[rank], point]


@leaf_kernel
def _draw(place: Place, mz: float, tolerance_share: float, points: np.ndarray) -> bool:
    """Interpolate an ion's trace at the points. False if it has no centroid."""
    trace, elution = place.trace, place.elution
    for point in range(POINTS):
        points[point] = 0.0
    if extract(place.lane, mz, elution.first, elution.scans, trace) < 0:
        return False
    for scan in range(elution.scans):
        is_near = (
            trace[SIGNAL, scan] > 0
            and abs(trace[PPM, scan]) <= tolerance_share * place.lane.accuracy.tolerance_ppm
        )
        trace[SIGNAL, scan] = trace[RAW, scan] if is_near else 0.0
    interpolate(place, points)
    return True
