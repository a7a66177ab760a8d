"""What the fragments' isotopes, and their signal in the neighbouring window, say about a candidate peak.

The heights to expect of both follow from which of the precursor's isotopes each window passed: see `isolation`.
"""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.evidence import (
    UNSEEN_HEIGHT,
    Elution,
    cap,
    fit_trace,
    ion_evidence,
    log_odds,
    per_peak,
)
from phosdia.search.extraction.isolation import Isolation, heavy_ratio, isolation_in, isotope_heights
from phosdia.search.extraction.lanes import Lane, extract
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.workspace import COSINE, HEIGHT, SEEN, Isomer, Workspace

# A fragment whose trace has a lower cosine to the bell is noise, and has no isotopes to look for.
_LEAST_COSINE = 0.4
# A neighbouring window is read only for an isotope that has this share of the fragment's full height there.
_LEAST_SHARE = 0.04


@leaf_kernel
def describe_isotopes(
    lane: Lane, elution: Elution, isolation: Isolation, isomer: Isomer, work: Workspace, out: np.ndarray
) -> None:
    """A true fragment has its next isotope above it. A strong ion just below means that it is one itself."""
    out[F.isolated_share] = isotope_heights(isolation, isolation.mass / 2)[0]
    weights, trace = 1e-9, work.spare_trace
    for at in range(len(isomer.mz)):
        fit = work.fits[work.slots[at]]
        if fit[COSINE] < _LEAST_COSINE:
            continue
        mz, step, mass = isomer.mz[at], ISOTOPE_STEP / isomer.charge[at], isomer.mz[at] * isomer.charge[at]
        expected = fit[HEIGHT] * heavy_ratio(isolation, mass)
        out[F.heavy_log_odds] += ion_evidence(lane, elution, mz + step, expected, trace)
        weights += fit[SEEN]
        if extract(lane, mz - step, elution.first, elution.scans, trace) > 0:
            light, cosine, _ = fit_trace(trace, elution)
            # The lighter ion's precursor is unknown, so its isotope is taken to be as in a wide window.
            explained = min(light * mass / MASS_OF_EQUAL_ISOTOPES / fit[HEIGHT], 1.0)
            out[F.light_share] += fit[SEEN] * cosine * explained
    out[F.light_share] /= weights


@leaf_kernel
def describe_neighbour(
    neighbour: Lane,
    elution: Elution,
    in_own_window: Isolation,
    isomer: Isomer,
    height: float,
    work: Workspace,
    out: np.ndarray,
) -> None:
    """`height` is the base peak's as an endless window would give it."""
    isolation = isolation_in(neighbour, elution, isomer.precursor_mz, isomer.precursor_charge)
    mono, heavy = isotope_heights(isolation, isolation.mass / 2)
    if mono + heavy < 2 * _LEAST_SHARE:
        return
    scale, trace, root_dot, expected_total = per_peak(elution), work.spare_trace, 1.0, 1.0
    for at in range(len(isomer.mz)):
        fit, mass = work.fits[work.slots[at]], isomer.mz[at] * isomer.charge[at]
        # The fragment's full height: the geometric mean of what the library and its own window say.
        measured = (fit[HEIGHT] * fit[COSINE] + UNSEEN_HEIGHT) / (
            isotope_heights(in_own_window, mass)[0] + 1e-3
        )
        full = math.sqrt(height * isomer.intensity[at] * measured)
        odds, shares = 0.0, isotope_heights(isolation, mass)
        for isotope in range(2):
            if shares[isotope] < _LEAST_SHARE:
                continue
            mz, expected = isomer.mz[at] + isotope * ISOTOPE_STEP / isomer.charge[at], full * shares[isotope]
            chance = extract(neighbour, mz, elution.first, elution.scans, trace)
            odds += log_odds(neighbour, trace, chance, elution, expected)
            if isotope == 0 and chance > 0:
                there, cosine, _ = fit_trace(trace, elution)
                root_dot, expected_total = (
                    root_dot + math.sqrt(there * cosine * expected),
                    expected_total + expected,
                )
        out[F.neighbour_log_odds] += cap(scale * odds)
    out[F.neighbour_excess] = max(out[F.neighbour_excess], math.log(root_dot / expected_total))
