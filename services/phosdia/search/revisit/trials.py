"""Look for a precursor near a time, and describe what is there against what the other runs showed.

A *trial* is one precursor at one time. Its features do not say whether that is the expected time or a decoy's.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.formats.library import Library
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.evidence import MOST_ODDS
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.measurement import BELLS, IonQueries, measure_ions
from phosdia.search.revisit import tunables
from phosdia.search.revisit.schemas import FRAGMENTS, ISOTOPES
from phosdia.search.revisit.unmixed import Traces, by_lane, fragment_traces, isotope_envelopes

# In multiples of the noise, the height that stands for an ion that is not seen, so that it has a logarithm.
_UNSEEN = 0.5
# The mass error, in standard deviations, that stands for that of ions that are not seen.
_UNSEEN_MISFIT = 2.0
_TINY = 1e-6

FEATURES = {
    "fitting_log_odds": "the ions' log odds against chance, weighted by intensity and by how well their heights fit",
    "log_odds": "their plain sum",
    "weighted_log_odds": "their mean, weighted by intensity",
    "base_log_odds": "of the ion that is strongest in the other runs",
    "next_log_odds": "of the two that follow it",
    "without_best": "the fitting log odds without the best ion's, since one ion is often another peptide's",
    "without_best_two": "and without the best two",
    "ion_ratios": "the cosine between the roots of the ions' heights and of their intensities in the other runs",
    "coelution": "the mean cosine between the ions' traces and a Gaussian peak",
    "seen": "the share of that peak in which they were recorded",
    "mass_misfit": "their mean mass error, in standard deviations",
    "mobility_misfit": "their mean distance from the expected 1/K0; 0 in a run without mobility",
    "heavy_log_odds": "of their next isotopes",
    "light_ratio": "near 1 if they are other ions' isotopes",
    "height": "ln of the peak's height",
    "usual_area": "ln of its area in the other runs",
    "own_share": "the part of its signal that other analytes do not explain",
    "time_misfit": "its squared distance from the expected time, in standard deviations",
    "peakedness": "the fit of a Gaussian peak against the highest scan",
    "ms1_log_odds": "of the monoisotopic precursor",
    "ms1_heavy_log_odds": "of its heavier isotopes",
    "ms1_cosine": "between its trace and a Gaussian peak",
    "ms1_mass_misfit": "its mass error, in standard deviations",
    "ms1_light_ratio": "near 1 if it is another ion's isotope",
    "ms1_envelope_misfit": "how far its next isotope is from the expected height",
    "ms1_to_ms2": "ln of its height over the fragments'",
    "donors": "ln of the number of runs that found it",
    "has_sibling": "whether this run found another charge of it",
}


def describe_trials(run: IndexedRun, plan: Library, batch: pd.DataFrame) -> pd.DataFrame:
    """The FEATURES, `site_log_odds`, and the apex as `rt_s` and `mobility`, of the batch's peaks that are not found.

    They are unmixed from those that are.
    """
    is_trial = ~batch.is_found.to_numpy()
    trials, traces = batch[is_trial], fragment_traces(run, plan, batch).take(is_trial)
    apex_s, off_sigmas, peakedness = _apexes(traces, trials.time_sigma_s.to_numpy())
    own, recorded = (
        np.einsum("pis,ps->pi", own, traces.bells(apex_s)) for own in (traces.own, traces.recorded)
    )
    own_share = (own + _TINY) / (recorded + _TINY)

    precursor = trials.precursor.to_numpy()
    listed, (starts, ions) = plan.precursors.take(precursor), ragged.select(plan.fragments.starts, precursor)
    queries = IonQueries(
        rt_s=apex_s,
        precursor_mz=listed.mz.to_numpy(),
        precursor_charge=listed.charge.to_numpy(),
        starts=starts,
        mz=plan.fragments.mz[ions],
        charge=plan.fragments.charge[ions],
        mobility=trials.mobility.to_numpy(),
    )
    measures = _measured(run.lanes, trials, queries, traces.is_ion)
    log_odds = _capped(np.maximum(measures[..., M.log_odds], 0)) * own_share

    mz, envelope = isotope_envelopes(plan, precursor)
    queries = queries._replace(
        starts=ISOTOPES * np.arange(len(trials) + 1),
        mz=mz.ravel(),
        charge=np.repeat(queries.precursor_charge, ISOTOPES),
    )
    isotopes = _measured(run.surveys, trials, queries, np.ones(mz.shape, bool))

    features = _of_fragments(
        *(own[:, FRAGMENTS] for own in (measures, log_odds, own_share, traces.intensity))
    )
    return pd.DataFrame(
        features
        | _of_isotopes(isotopes, envelope, features["height"])
        | {
            "usual_area": np.log1p(listed.area.to_numpy()),
            "time_misfit": off_sigmas**2,
            "peakedness": peakedness,
            "donors": np.log(listed.donors.to_numpy()),
            "has_sibling": trials.has_sibling.to_numpy(),
            "rt_s": apex_s,
            "mobility": trials.mobility.to_numpy() + features["mobility_error"],
            "site_log_odds": _summed_over(listed.site_ions, log_odds)
            - _summed_over(listed.rival_ions, log_odds),
        },
        trials.index,
    )


def _measured(lanes: list[Lane], trials: pd.DataFrame, ions: IonQueries, is_ion: np.ndarray) -> np.ndarray:
    """The `Measure`s by trial and ion, against a Gaussian peak."""
    measures = np.zeros((*is_ion.shape, len(M)), np.float32)
    for lane, rows in by_lane(trials):
        if len(lanes[lane].rt_s):
            measures[rows][is_ion[rows]] = measure_ions(lanes[lane], ions.of_peaks(rows), BELLS)
    return measures


def _apexes(traces: Traces, time_sigma_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time at which a Gaussian peak best fits the sum of sqrt(intensity) ln(1 + height) over the ions.

    Also its distance from the expected time in standard deviations, and the fit against the highest scan.
    """
    summed = np.einsum("pis,pi->ps", np.log1p(traces.own), np.sqrt(traces.intensity))
    steps = np.linspace(-tunables.APEX_SIGMAS, tunables.APEX_SIGMAS, tunables.APEX_STEPS)
    bells = np.stack([traces.bells(traces.rt_s + step * time_sigma_s) for step in steps], axis=1)
    fits = np.einsum("pks,ps->pk", bells, summed) / np.sqrt((bells**2).sum(axis=2) + _TINY) + _TINY
    best = (np.log(fits) - tunables.APEX_PENALTY * steps**2).argmax(axis=1)
    peakedness = fits[np.arange(len(best)), best] / (summed.max(axis=1) + _TINY)
    return traces.rt_s + steps[best] * time_sigma_s, steps[best], peakedness


def _of_fragments(
    measures: np.ndarray, log_odds: np.ndarray, own_share: np.ndarray, intensity: np.ndarray
) -> dict[str, np.ndarray]:
    heights, cosines = measures[..., M.height] * own_share * (intensity > 0), measures[..., M.cosine]
    log_odds, total = log_odds * (intensity > 0), intensity.sum(axis=1) + _TINY

    def mean(values: np.ndarray, weights: np.ndarray = intensity) -> np.ndarray:
        return (values * weights).sum(axis=1) / (weights.sum(axis=1) + _TINY)

    height = (np.sqrt(heights * cosines * intensity).sum(axis=1) / total) ** 2
    misfits = (
        np.log((heights + _UNSEEN) / (height[:, None] * intensity + _UNSEEN)) / tunables.LOG_HEIGHT_SIGMA
    )
    fits = np.exp(-0.5 * misfits**2)
    best_first = -np.sort(-log_odds * fits, axis=1)
    strongest_first = np.take_along_axis(log_odds, np.argsort(-intensity, axis=1, kind="stable"), axis=1)
    return {
        "fitting_log_odds": mean(log_odds * fits, np.sqrt(intensity)),
        "log_odds": log_odds.sum(axis=1),
        "weighted_log_odds": mean(log_odds),
        "base_log_odds": strongest_first[:, 0],
        "next_log_odds": strongest_first[:, 1:3].sum(axis=1),
        "without_best": best_first[:, 1:].sum(axis=1),
        "without_best_two": best_first[:, 2:].sum(axis=1),
        "ion_ratios": np.sqrt(heights * intensity).sum(axis=1) / np.sqrt(heights.sum(axis=1) * total + _TINY),
        "coelution": mean(cosines * own_share),
        "seen": mean(measures[..., M.seen] * own_share),
        "mass_misfit": _UNSEEN_MISFIT
        + mean(measures[..., M.mass_misfit] - _UNSEEN_MISFIT, intensity * cosines),
        "heavy_log_odds": (_capped(measures[..., M.heavy_log_odds]) * own_share * fits).sum(axis=1),
        "mobility_error": mean(measures[..., M.top_mobility_error], intensity * cosines),
        "mobility_misfit": mean(np.abs(measures[..., M.top_mobility_error]), intensity * cosines),
        "light_ratio": mean(measures[..., M.light_ratio]),
        "height": np.log(height + _UNSEEN),
        "own_share": mean(own_share),
    }


def _of_isotopes(measures: np.ndarray, envelope: np.ndarray, log_height: np.ndarray) -> dict[str, np.ndarray]:
    log_odds, heights, mono = (
        _capped(np.maximum(measures[..., M.log_odds], 0)),
        measures[..., M.height],
        measures[:, 0],
    )
    return {
        "ms1_log_odds": log_odds[:, 0],
        "ms1_heavy_log_odds": log_odds[:, 1:].sum(axis=1),
        "ms1_cosine": mono[:, M.cosine],
        "ms1_mass_misfit": np.where(heights[:, 0] > 0, mono[:, M.mass_misfit], _UNSEEN_MISFIT),
        "ms1_light_ratio": mono[:, M.light_ratio],
        "ms1_envelope_misfit": np.abs(
            np.log((heights[:, 1] + _UNSEEN) / (heights[:, 0] * envelope[:, 1] + _UNSEEN))
        ),
        "ms1_to_ms2": np.log(heights[:, 0] + _UNSEEN) - log_height,
    }


def _summed_over(ions: pd.Series, values: np.ndarray) -> np.ndarray:
    """Each peak's `values` of the ions whose bits are set."""
    return (values * (ions.to_numpy()[:, None] >> np.arange(values.shape[1]) & 1)).sum(axis=1)


def _capped(log_odds: np.ndarray) -> np.ndarray:
    """As `evidence.cap`."""
    return log_odds / (1 + np.abs(log_odds) / MOST_ODDS)
