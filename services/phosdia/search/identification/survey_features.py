"""What the MS1 scans say about a candidate peak."""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.columns import Feature as F
from phosdia.search.extraction.evidence import (
    Elution,
    cap,
    fit_trace,
    log_odds,
    log_odds_at_own_height,
    mean_error,
    pearson,
    per_peak,
)
from phosdia.search.extraction.lanes import Z_SQUARED, Lane, MassAccuracy, extract


@leaf_kernel
def describe_survey(
    survey: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    mz: float,
    charge: int,
    fragment_height: float,
    mono: np.ndarray,
    other: np.ndarray,
    out: np.ndarray,
) -> None:
    """Leaves the monoisotopic trace in `mono`; `other` is scratch."""
    step, scale = ISOTOPE_STEP / charge, per_peak(elution)
    chance = extract(survey, accuracy, mz, elution.first, elution.scans, mono)
    height, cosine, _ = fit_trace(mono, elution)
    out[F.ms1_to_ms2] = math.log((height + 0.3) / fragment_height)
    out[F.ms1_mass_misfit] = 3.0
    if chance > 0:
        out[F.ms1_log_odds] = cap(
            scale * log_odds_at_own_height(survey, accuracy, mono, chance, elution, height)
        )
        out[F.ms1_cosine], out[F.ms1_mass_misfit] = cosine, math.sqrt(mean_error(mono, elution, Z_SQUARED))
    expected = height
    for isotope in range(1, 3):
        expected *= mz * charge / MASS_OF_EQUAL_ISOTOPES / isotope
        chance = extract(survey, accuracy, mz + isotope * step, elution.first, elution.scans, other)
        heavy, heavy_cosine, _ = fit_trace(other, elution)
        out[F.ms1_heavy_cosine] += heavy_cosine * (chance > 0)
        out[F.ms1_heavy_log_odds] += cap(scale * log_odds(survey, accuracy, other, chance, elution, expected))
        out[F.ms1_envelope_misfit] += abs(math.log((heavy + 1) / (expected + 1)))
    if extract(survey, accuracy, mz - step, elution.first, elution.scans, other) > 0:
        light, light_cosine, _ = fit_trace(other, elution)
        out[F.ms1_light_ratio] = light_cosine * light / (light + height + 1e-6)


@leaf_kernel
def correlate_survey(
    survey: Lane,
    in_survey: Elution,
    lane: Lane,
    elution: Elution,
    mono: np.ndarray,
    consensus: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """The fragments' consensus against the precursor's trace, interpolated to the fragments' times."""
    at = 0
    if in_survey.scans < 2:
        return 0.0
    for scan in range(elution.scans):
        rt_s = lane.rt_s[elution.first + scan]
        while at < in_survey.scans - 2 and survey.rt_s[in_survey.first + at + 1] < rt_s:
            at += 1
        before, after = survey.rt_s[in_survey.first + at], survey.rt_s[in_survey.first + at + 1]
        share = min(max((rt_s - before) / max(after - before, 1e-6), 0.0), 1.0)
        scratch[scan] = (1 - share) * mono[at] + share * mono[at + 1]
    return pearson(scratch, consensus, elution.scans)
