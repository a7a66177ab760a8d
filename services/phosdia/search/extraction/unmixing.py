"""Fit each scan as a non-negative sum of analytes' spectra, so that each analyte gets a chromatogram of its own.

The idea is Specter's (Peckner et al. 2018, Nat Methods 15:371), and Pioneer's. Ions are counted, so the fit maximises
a Poisson likelihood, by the multiplicative steps of Richardson and Lucy. In one scan, let analyte a have the weight
w_a and the ions f with the intensities I_af, and let y be the height of the centroid that an ion matches:

    expected(y) = the sum of w_a I_af over all ions that match that centroid
    part_af     = min(y, CAP expected(y) + floor) w_a I_af / expected(y),   or 0 for an ion without a centroid
    w_a        <- the sum over f of part_af / the sum over f of I_af

The cap keeps an ion of an unlisted analyte from lifting a weight. Positional isomers share most centroids, and their
site-determining ions decide how those are divided.
"""

from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.evidence import MAX_SCANS, bell_at
from phosdia.search.extraction.lanes import RAW, SIGNAL, TRACE_ROWS, Lane, extract, gated

# An analyte is fitted over a span this much wider than its bell, to follow its tail. Judgement.
SPAN_WIDENING = 1.5
# A centroid counts up to this many times its expected height, as a library's intensity is often off twofold. Judgement.
_CAP = 2.5
# Analytes that share no centroid settle within the first number of steps. Each step leaves two isomers about as far
# from their fit, in proportion, as they share of their intensity. At 90%, the second number leaves under 1%.
_STEPS_ALONE, _STEPS_IF_SHARED = 4, 48
_NO_MOBILITY = np.zeros(0)


class Analytes(NamedTuple):
    """Of one lane. Analyte a has its apex at `rt_s[a]`, and the ions `starts[a]:starts[a + 1]`."""

    rt_s: np.ndarray
    starts: np.ndarray
    mz: np.ndarray
    intensity: np.ndarray
    mobility: np.ndarray = _NO_MOBILITY  # by analyte; NaN or empty in a run without


class Unmixed(NamedTuple):
    """Column i of an analyte, and of its ions, is the lane's scan `first + i`. Those from `scans` on are zero."""

    first: np.ndarray
    scans: np.ndarray
    weights: np.ndarray  # by analyte: its chromatogram, as the height of an ion of intensity 1
    heights: np.ndarray  # by ion: the centroid's whole height, or 0
    shares: np.ndarray  # by ion: the part of that centroid that is this analyte's; 1 if no other has it


def unmix(lane: Lane, analytes: Analytes, steps_if_shared: int = _STEPS_IF_SHARED) -> Unmixed:
    """Heights are in multiples of the run's noise."""
    # Copies of fixed types, since a kernel is compiled anew for each kind of array.
    analytes = Analytes(
        rt_s=analytes.rt_s.astype(np.float64),
        starts=analytes.starts.astype(np.int64),
        mz=analytes.mz.astype(np.float32),
        intensity=analytes.intensity.astype(np.float32),
        mobility=(analytes.mobility if len(analytes.mobility) else analytes.rt_s * np.nan).astype(np.float64),
    )
    count, ions = len(analytes.rt_s), len(analytes.mz)
    fit = Unmixed(
        first=np.zeros(count, np.int64),
        scans=np.zeros(count, np.int64),
        weights=np.zeros((count, MAX_SCANS), np.float32),
        heights=np.zeros((ions, MAX_SCANS), np.float32),
        shares=np.ones((ions, MAX_SCANS), np.float32),
    )
    _read_traces(lane, analytes, fit)
    owner = np.repeat(np.arange(count), np.diff(analytes.starts))
    centroid = np.arange(ions * MAX_SCANS).reshape(ions, MAX_SCANS)
    is_shared = np.zeros(count, bool)
    _join_centroids(lane, analytes, fit, owner, np.argsort(analytes.mz, kind="stable"), centroid, is_shared)
    expected = np.zeros(centroid.size, np.float32)
    for chosen, steps in ((~is_shared, _STEPS_ALONE), (is_shared, steps_if_shared)):
        _fit_weights(lane, analytes, fit, np.flatnonzero(chosen), centroid, expected, steps)
    return fit


@kernel
def _read_traces(whole_lane: Lane, analytes: Analytes, fit: Unmixed) -> None:
    """Fills the spans and the heights. Each weight starts as (sum of sqrt(y I) / sum of I)^2, which is robust."""
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for analyte, rt_s in enumerate(analytes.rt_s):
        lane = gated(whole_lane, analytes.mobility[analyte])
        span, total = bell_at(lane, rt_s, SPAN_WIDENING, profile), 1e-9
        fit.first[analyte], fit.scans[analyte] = span.first, span.scans
        for ion in range(analytes.starts[analyte], analytes.starts[analyte + 1]):
            total += analytes.intensity[ion]
            extract(lane, analytes.mz[ion], span.first, span.scans, trace)
            for at in range(span.scans):
                if trace[SIGNAL, at] > 0:
                    fit.heights[ion, at] = trace[RAW, at]
                    fit.weights[analyte, at] += np.sqrt(trace[RAW, at] * analytes.intensity[ion])
        for at in range(span.scans):
            fit.weights[analyte, at] = (fit.weights[analyte, at] / total) ** 2


@leaf_kernel
def _join_centroids(
    lane: Lane,
    analytes: Analytes,
    fit: Unmixed,
    owner: np.ndarray,
    by_mz: np.ndarray,
    centroid: np.ndarray,
    is_shared: np.ndarray,
) -> None:
    """Give one number in `centroid` to the points that are one centroid: near in m/z, in one scan, and equally high."""
    reach = 1 - 2e-6 * lane.accuracy.tolerance_ppm
    for place, ion in enumerate(by_mz):
        own = owner[ion]
        for earlier in range(place - 1, -1, -1):
            other_ion = by_mz[earlier]
            if analytes.mz[other_ion] < reach * analytes.mz[ion]:
                break
            other = owner[other_ion]
            lag = fit.first[own] - fit.first[other]
            for at in range(max(-lag, 0), min(fit.scans[own], fit.scans[other] - lag)):
                if 0 < fit.heights[ion, at] == fit.heights[other_ion, at + lag]:
                    centroid[ion, at] = centroid[other_ion, at + lag]
                    is_shared[own] = is_shared[other] = True


@kernel
def _fit_weights(
    lane: Lane,
    analytes: Analytes,
    fit: Unmixed,
    chosen: np.ndarray,
    centroid: np.ndarray,
    expected: np.ndarray,
    steps: int,
) -> None:
    """The `chosen` analytes must share no centroid with the others. `expected` is scratch, by centroid."""
    parts = np.zeros(MAX_SCANS, np.float32)
    for _ in range(steps):
        _predict(analytes, fit, chosen, centroid, expected)
        for analyte in chosen:
            total, scans = 1e-9, fit.scans[analyte]
            for at in range(scans):
                parts[at] = 0.0
            for ion in range(analytes.starts[analyte], analytes.starts[analyte + 1]):
                total += analytes.intensity[ion]
                for at in range(scans):
                    whole = expected[centroid[ion, at]]
                    if whole > 0:
                        share = fit.weights[analyte, at] * analytes.intensity[ion] / whole
                        ceiling = _CAP * whole + lane.floor[fit.first[analyte] + at]
                        parts[at] += share * min(fit.heights[ion, at], ceiling)
                        fit.shares[ion, at] = share
            for at in range(scans):
                fit.weights[analyte, at] = parts[at] / total


@leaf_kernel
def _predict(
    analytes: Analytes, fit: Unmixed, chosen: np.ndarray, centroid: np.ndarray, expected: np.ndarray
) -> None:
    """Set `expected` for the centroids of the `chosen` analytes."""
    for analyte in chosen:
        for ion in range(analytes.starts[analyte], analytes.starts[analyte + 1]):
            for at in range(fit.scans[analyte]):
                expected[centroid[ion, at]] = 0.0
    for analyte in chosen:
        for ion in range(analytes.starts[analyte], analytes.starts[analyte + 1]):
            for at in range(fit.scans[analyte]):
                if fit.heights[ion, at] > 0:
                    expected[centroid[ion, at]] += fit.weights[analyte, at] * analytes.intensity[ion]
