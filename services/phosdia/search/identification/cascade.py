"""From a calibrated run to scored peaks with q-values. Each step keeps fewer peaks, and spends more on each."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.fdr import posterior_errors
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification import tunables
from phosdia.search.identification.candidates import Candidates, find_candidates
from phosdia.search.identification.classifier import MoreFeatures, boosted_scores, linear_scores
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.interference import unshared_evidence
from phosdia.search.identification.moved_oxygen import of_moved_oxygen
from phosdia.search.identification.priors import describe_other_forms
from phosdia.search.identification.relatives import of_lighter_twins, of_relatives
from phosdia.search.identification.retention import correct_retention
from phosdia.search.schemas import SCORED_PEAKS

DeepScoring = Callable[[Candidates, np.ndarray], MoreFeatures | None]
"""Given the last candidates and their linear scores, it may offer the trees more features."""


def peaks_to_describe(expected: int) -> int:
    return max(tunables.FEWEST_DESCRIBED, tunables.DESCRIBED_FOR_EACH * expected)


def identify(
    run: IndexedRun,
    backbones: Backbones,
    table: pd.DataFrame,
    *,
    expected: int,
    deep_scoring: DeepScoring | None = None,
) -> pd.DataFrame:
    """The SCORED_PEAKS, in order of lane. `expected` is about how many will pass.

    A target competes with its own decoy. Only the winner's peaks are returned, and the error rates are
    those of the winners' best peaks; a lesser peak gets the rates that hold at its score.
    """
    families = table.family.to_numpy()
    candidates = find_candidates(run, backbones, table, np.arange(len(table)), peaks_to_describe(expected))
    scores = linear_scores(candidates.features, candidates.labels, candidates.first_scores(), run.threads)

    most = max(tunables.FEWEST_RESCORED, tunables.RESCORED_FOR_EACH * expected)
    best = np.sort(np.argsort(-scores, kind="stable")[:most])
    best = best[~of_lighter_twins(candidates.take(best), families, run.calibration.fwhm_s)]
    candidates, scores = _without_borrowers(run, backbones, candidates.take(best), scores[best])

    winners, q = candidates.labels.winners(scores)
    confident = winners[(q <= tunables.CONFIDENT_Q) & ~candidates.labels.is_decoy[winners]]
    correct_retention(candidates, backbones, run.calibration, confident)
    describe_other_forms(candidates, run, backbones, families, confident)
    labels = candidates.labels
    if len(confident) < tunables.FINE_FOLDS_BELOW:
        labels = replace(labels, fold=(families[labels.pair] % tunables.FINE_FOLDS).astype(np.int8))
    scores = linear_scores(candidates.features, labels, scores, run.threads)
    more = deep_scoring(candidates, scores) if deep_scoring else None
    scores = boosted_scores(candidates.features, candidates.labels, scores, run.threads, more)

    kept = _once_among_voltages(run, candidates.peaks, scores)
    return SCORED_PEAKS.checked(_with_error_rates(candidates.take(kept), scores[kept])).to_pandas()


def _without_borrowers(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray
) -> tuple[Candidates, np.ndarray]:
    """Drop peaks that mostly borrow the ions of a better identification, or of a relative. Decoys are treated alike."""
    winners, q = candidates.labels.winners(scores)
    is_accepted = np.zeros(len(scores), bool)
    is_accepted[winners[q <= tunables.CLAIMING_Q]] = True
    claimants = np.flatnonzero(scores >= scores[is_accepted].min(initial=np.inf))
    unshared, whole = unshared_evidence(run, backbones, candidates, claimants)
    share = (unshared + 1e-3) / (whole + 1e-3)
    candidates.features[:, F.unshared_log_odds], candidates.features[:, F.unshared_share] = unshared, share
    is_relative = of_relatives(candidates.features, is_accepted) | of_moved_oxygen(
        run, backbones, candidates.peaks
    )
    kept = np.flatnonzero((share >= tunables.LEAST_UNSHARED) & ~is_relative)
    return candidates.take(kept), scores[kept]


def _once_among_voltages(run: IndexedRun, peaks: pd.DataFrame, scores: np.ndarray) -> np.ndarray:
    """The rows to keep. A peak that shows at several FAIMS voltages is one peak, and its best showing stands for it."""
    if len({own.faims_v for own in run.ranges}) == 1:
        return np.arange(len(peaks))
    ranked = peaks[["lane", "backbone", "rt_s"]].assign(rank=np.argsort(np.argsort(-scores, kind="stable")))
    pairs = ranked.reset_index().merge(ranked, on="backbone", suffixes=("", "_other"))
    is_same = (pairs.lane != pairs.lane_other) & (
        (pairs.rt_s - pairs.rt_s_other).abs() < run.calibration.fwhm_s
    )
    return np.setdiff1d(np.arange(len(peaks)), pairs["index"][is_same & (pairs["rank"] > pairs.rank_other)])


def _with_error_rates(candidates: Candidates, scores: np.ndarray) -> pd.DataFrame:
    labels, backbone = candidates.labels, candidates.peaks.backbone.to_numpy()
    winners, q = labels.winners(scores)
    peaks = candidates.peaks.assign(decoy=labels.is_decoy, score=scores, is_best=False)
    peaks.loc[winners, "is_best"] = True
    peaks = peaks[np.isin(backbone, backbone[winners])]
    rising = np.argsort(scores[winners], kind="stable")
    place = np.maximum(np.searchsorted(scores[winners][rising], peaks.score, "right") - 1, 0)
    pep = posterior_errors(scores[winners], labels.is_decoy[winners])
    return peaks.assign(q=q[rising][place], pep=pep[rising][place])
