"""The second step of the cascade: a quick likelihood for each detected peak, to choose those worth describing.

Detection compares heights alone. The sieve adds what tells a faint peak from noise: each centroid's mass error against
how crowded its m/z is, the fragments' isotopes, and the precursor in MS1. It reads a fifth of the ions that a full
description does. Its weights are fixed, so it treats a target and a decoy alike and needs no training.
"""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    UNSEEN_BASE_HEIGHT,
    Elution,
    bell_at,
    cap,
    fit_trace,
    ion_evidence,
    log_odds,
    log_odds_at_own_height,
    per_peak,
)
from phosdia.search.extraction.isolation import heavy_ratio, isolation_in
from phosdia.search.extraction.lanes import TRACE_ROWS, Lane, extract, gated
from phosdia.search.identification.tunables import SIEVE_LESSER_WEIGHT

# A fragment's isotope is looked at only if the fragment itself has these log odds.
_WORTH_AN_ISOTOPE = 1.0


@kernel
def sieve_peaks(
    whole_lane: Lane,
    survey: Lane,
    backbones: Backbones,
    chosen: np.ndarray,
    rt_s: np.ndarray,
    mobility: np.ndarray,
) -> np.ndarray:
    """The weighted sum of the capped log odds of each peak's strongest ions, whichever isomer they are of."""
    scores, profile = np.zeros(len(chosen), np.float32), np.zeros(MAX_SCANS, np.float32)
    traces = np.zeros((FRAGMENTS_AN_ISOMER, TRACE_ROWS, MAX_SCANS), np.float32)
    chances, heights = np.zeros(FRAGMENTS_AN_ISOMER), np.zeros(FRAGMENTS_AN_ISOMER)
    for number, backbone in enumerate(chosen):
        lane = gated(whole_lane, mobility[number])
        elution, first = bell_at(lane, rt_s[number], 1.0, profile), backbones.ion_starts[backbone]
        count = min(backbones.ion_starts[backbone + 1] - first, FRAGMENTS_AN_ISOMER)
        root_dot, library_total = 0.0, 1e-9
        for at in range(count):
            chances[at] = extract(
                lane, backbones.ion_mz[first + at], elution.first, elution.scans, traces[at]
            )
            library_total += backbones.ion_intensity[first + at]
            if chances[at] > 0:
                height, cosine, _ = fit_trace(traces[at], elution)
                heights[at] = height * cosine
                root_dot += math.sqrt(heights[at] * backbones.ion_intensity[first + at])
        base = (root_dot / library_total) ** 2 + UNSEEN_BASE_HEIGHT
        precursor_mz, precursor_charge = backbones.mz[backbone], backbones.charge[backbone]
        isolation, scale = isolation_in(lane, elution, precursor_mz, precursor_charge), per_peak(elution)
        seen = lesser = 0.0
        for at in range(count):
            expected = base * backbones.ion_intensity[first + at]
            odds = cap(scale * log_odds(lane, traces[at], chances[at], elution, expected))
            seen, lesser = seen + max(odds, 0.0), lesser + min(odds, 0.0)
            if odds > _WORTH_AN_ISOTOPE:
                mz, charge = backbones.ion_mz[first + at], backbones.ion_charge[first + at]
                expected = heights[at] * heavy_ratio(isolation, mz * charge)
                lesser += ion_evidence(lane, elution, mz + ISOTOPE_STEP / charge, expected, traces[at])
        if len(survey.rt_s):
            in_survey = bell_at(survey, rt_s[number], 1.0, profile)
            lesser += _precursor_evidence(
                gated(survey, mobility[number]), in_survey, precursor_mz, precursor_charge, traces[0]
            )
        scores[number] = seen + SIEVE_LESSER_WEIGHT * lesser
    return scores


@leaf_kernel
def _precursor_evidence(survey: Lane, elution: Elution, mz: float, charge: int, trace: np.ndarray) -> float:
    """Of the monoisotopic precursor at its own height, and of the next isotope at the height that this implies."""
    chance = extract(survey, mz, elution.first, elution.scans, trace)
    if chance < 0:
        return 0.0
    height = fit_trace(trace, elution)[0]
    mono = cap(per_peak(elution) * log_odds_at_own_height(survey, trace, chance, elution, height))
    heavy_height = height * mz * charge / MASS_OF_EQUAL_ISOTOPES
    return mono + ion_evidence(survey, elution, mz + ISOTOPE_STEP / charge, heavy_height, trace)
