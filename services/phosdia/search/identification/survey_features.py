"""What the MS1 scans say about a candidate peak. They have a clock of their own, so all is done in seconds."""

import math

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import leaf_kernel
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
from phosdia.search.extraction.lanes import SIGNAL, Z_SQUARED, Lane, extract
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.workspace import Isomer, Workspace

# A precursor that is not seen counts as this high, and as this many standard deviations off in mass.
_UNSEEN_HEIGHT, _UNSEEN_MISFIT = 0.3, 3.0
# MS1 is the slower clock if its interval is this many times the window's. Equal ones must not take turns by rounding.
_MUCH_SLOWER = 1.25


@leaf_kernel
def describe_survey(
    survey: Lane, elution: Elution, isomer: Isomer, fragment_height: float, work: Workspace, out: np.ndarray
) -> None:
    """It overwrites the first of the fragments' traces with the monoisotopic precursor's, so it must come last."""
    mz, charge, mono, other = isomer.precursor_mz, isomer.precursor_charge, work.traces[0], work.spare_trace
    step, scale = ISOTOPE_STEP / charge, per_peak(elution)
    chance = extract(survey, mz, elution.first, elution.scans, mono)
    height, cosine, _ = fit_trace(mono, elution)
    out[F.ms1_to_ms2] = math.log((height + _UNSEEN_HEIGHT) / fragment_height)
    out[F.ms1_mass_misfit] = _UNSEEN_MISFIT
    if chance > 0:
        out[F.ms1_log_odds] = cap(scale * log_odds_at_own_height(survey, mono, chance, elution, height))
        out[F.ms1_cosine], out[F.ms1_mass_misfit] = cosine, math.sqrt(mean_error(mono, elution, Z_SQUARED))
    expected = height
    for isotope in range(1, 3):
        # The isotopes' heights are Poisson, with a mean of one extra neutron at MASS_OF_EQUAL_ISOTOPES.
        expected *= mz * charge / MASS_OF_EQUAL_ISOTOPES / isotope
        chance = extract(survey, mz + isotope * step, elution.first, elution.scans, other)
        heavy, heavy_cosine, _ = fit_trace(other, elution)
        out[F.ms1_heavy_cosine] += heavy_cosine * (chance > 0)
        out[F.ms1_heavy_log_odds] += cap(scale * log_odds(survey, other, chance, elution, expected))
        out[F.ms1_envelope_misfit] += abs(math.log((heavy + 1) / (expected + 1)))
    if extract(survey, mz - step, elution.first, elution.scans, other) > 0:
        light, light_cosine, _ = fit_trace(other, elution)
        out[F.ms1_light_ratio] = light_cosine * light / (light + height + 1e-6)


@leaf_kernel
def correlate_survey(
    survey: Lane, in_survey: Elution, lane: Lane, elution: Elution, work: Workspace
) -> float:
    """The fragments' consensus against the precursor's trace, at the times of whichever is scanned more seldom.

    Interpolating the other way would flatten a peak that falls between two slow scans.
    """
    if min(in_survey.scans, elution.scans) < 2:
        return 0.0
    precursor, survey_s = (
        work.traces[0, SIGNAL],
        survey.rt_s[in_survey.first : in_survey.first + in_survey.scans],
    )
    lane_s = lane.rt_s[elution.first : elution.first + elution.scans]
    if _interval_s(survey_s) > _MUCH_SLOWER * _interval_s(lane_s):
        return _correlate(survey_s, precursor, lane_s, work.consensus, work.spare_scans)
    return _correlate(lane_s, work.consensus, survey_s, precursor, work.spare_scans)


@leaf_kernel
def _interval_s(times_s: np.ndarray) -> float:
    return (times_s[-1] - times_s[0]) / (len(times_s) - 1)


@leaf_kernel
def _correlate(
    times_s: np.ndarray, heights: np.ndarray, other_s: np.ndarray, others: np.ndarray, spare: np.ndarray
) -> float:
    """`others` are interpolated to `times_s`. Beyond their ends they are level."""
    at = 0
    for scan, rt_s in enumerate(times_s):
        while at < len(other_s) - 2 and other_s[at + 1] < rt_s:
            at += 1
        share = min(max((rt_s - other_s[at]) / max(other_s[at + 1] - other_s[at], 1e-6), 0.0), 1.0)
        spare[scan] = (1 - share) * others[at] + share * others[at + 1]
    return pearson(spare, heights, len(times_s))
