"""Where in mobility a peak lies, and how well its ions agree on that."""

import math

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.evidence import MAX_SCANS, Elution, bell_at
from phosdia.search.extraction.lanes import MOBILITY_ERROR, RAW, SIGNAL, TRACE_ROWS, Lane, extract, gated
from phosdia.search.extraction.mobility_gate import Gate, mobility_variance
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.workspace import CHANCE, Isomer, Workspace

# An ion that is not seen counts as this many standard deviations off.
_UNSEEN_MISFIT = 3.0


@kernel
def centre_peaks(
    whole_lane: Lane, backbones: Backbones, chosen: np.ndarray, rt_s: np.ndarray, mobility: np.ndarray
) -> np.ndarray:
    """Each peak's mobility as the weighted mean of its strongest ions' centroids around the given one."""
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    centres = mobility.copy()
    for number, backbone in enumerate(chosen):
        lane, first = gated(whole_lane, mobility[number]), backbones.ion_starts[backbone]
        elution, total, weights = bell_at(lane, rt_s[number], 1.0, profile), 0.0, 1e-9
        for ion in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.ion_starts[backbone + 1])):
            if extract(lane, backbones.ion_mz[ion], elution.first, elution.scans, trace) > 0:
                error, precision = _mean_error(lane.gate, trace, elution)
                weight = precision * math.sqrt(backbones.ion_intensity[ion])
                total, weights = total + weight * error, weights + weight
        centres[number] += total / weights
    return centres


@leaf_kernel
def _mean_error(gate: Gate, trace: np.ndarray, elution: Elution) -> tuple[float, float]:
    """An ion's mobility against the gate's, and 1 / its variance. Its centroids near the apex count as one tall one."""
    total, height = 0.0, 1e-9
    for at in range(elution.scans):
        if trace[SIGNAL, at] > 0:
            weight = trace[SIGNAL, at] * elution.profile[at]
            total, height = total + weight * trace[MOBILITY_ERROR, at], height + weight
    return total / height, min(height, 1.0) / mobility_variance(gate.accuracy, height)


@leaf_kernel
def describe_agreement(
    gate: Gate, elution: Elution, isomer: Isomer, work: Workspace, out: np.ndarray
) -> None:
    """Of the library fragments with the peak's mobility, which is their own mean."""
    ions = centroids = 1e-9
    for at in range(len(isomer.mz)):
        trace = work.traces[work.slots[at]]
        if work.fits[work.slots[at], CHANCE] <= 0:
            continue
        error, precision = _mean_error(gate, trace, elution)
        out[F.mobility_agreement] += (
            math.exp(-0.5 * error * error * precision) * precision * gate.accuracy.steady**2
        )
        out[F.mobility_ion_misfit] += math.sqrt(work.expected[at]) * math.log1p(error * error * precision)
        ions += math.sqrt(work.expected[at])
        for scan in range(elution.scans):
            if trace[SIGNAL, scan] > 0:
                square = trace[MOBILITY_ERROR, scan] ** 2 / mobility_variance(gate.accuracy, trace[RAW, scan])
                out[F.mobility_scatter] += elution.profile[scan] * math.log1p(square)
                centroids += elution.profile[scan]
    out[F.mobility_ion_misfit] /= ions
    out[F.mobility_scatter] /= centroids


@leaf_kernel
def survey_misfit(gate: Gate, elution: Elution, precursor: np.ndarray) -> float:
    """How many standard deviations the precursor's trace in MS1 lies from its fragments' mobility."""
    error, precision = _mean_error(gate, precursor, elution)
    return min(abs(error) * math.sqrt(precision), _UNSEEN_MISFIT) if precision > 1 else _UNSEEN_MISFIT
