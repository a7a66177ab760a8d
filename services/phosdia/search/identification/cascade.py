"""From a calibrated run to scored peaks with q-values."""

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.fdr import posterior_errors
from phosdia.parallel import thread_map
from phosdia.search.dreamdia.deep_scoring import NetworkUse, OpenPeaks
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.windows import shared_scans
from phosdia.search.identification.candidates import Candidates, find_candidates
from phosdia.search.identification.classifier import boosted_scores, linear_scores
from phosdia.search.identification.interference import claim_peaks, unshared_evidence
from phosdia.search.identification.relatives import of_lighter_twins, of_relatives

_CLAIMING_Q = 0.02
_LEAST_UNSHARED = 0.5
# How many peaks each step of the cascade keeps: for each expected identification, and at the least.
_DESCRIBED_FOR_EACH, _RESCORED_FOR_EACH = 9, 4
_FEWEST_DESCRIBED, _FEWEST_RESCORED = 60_000, 20_000


def peaks_to_describe(expected: int) -> int:
    return max(_FEWEST_DESCRIBED, _DESCRIBED_FOR_EACH * expected)


def identify(
    run: IndexedRun,
    backbones: Backbones,
    table: pd.DataFrame,
    expected: int,
    screened: int = 0,
    network: NetworkUse | None = None,
) -> tuple[pd.DataFrame, pa.Table | None]:
    """Peaks with `score`, `q` and `pep`, in order of lane; and their matrices, if those are to be kept.

    `expected` is about how many will pass. If a screen chose the library by its best peaks, `screened` is their number.

    A target competes with its own decoy. Only the winner's peaks are returned, and the error rates are
    those of the winners' best peaks; a lesser peak gets the rates that hold at its score.
    """
    most = max(peaks_to_describe(expected), screened)
    candidates = find_candidates(run, backbones, table, np.arange(len(table)), most)
    scores = linear_scores(candidates.features, candidates.labels, candidates.first_scores(), run.threads)
    best = np.sort(np.argsort(-scores, kind="stable")[: max(_FEWEST_RESCORED, _RESCORED_FOR_EACH * expected)])
    best = best[~of_lighter_twins(candidates.take(best), table.family.to_numpy(), run.calibration.fwhm_s)]
    candidates, scores = _without_shadows(run, backbones, candidates.take(best), scores[best])
    scores = linear_scores(candidates.features, candidates.labels, scores, run.threads)
    deep = examples = None
    if network and (network.is_used or network.keeps_matrices):
        undecided = OpenPeaks(run, backbones, candidates, scores)
        deep = undecided.scorer(network.weights) if network.is_used else None
        examples = undecided.examples() if network.keeps_matrices else None
    scores = boosted_scores(candidates.features, candidates.labels, scores, run.threads, deep)

    labels, backbone = candidates.labels, candidates.peaks.backbone.to_numpy()
    winners, q = labels.winners(scores)
    peaks = candidates.peaks.assign(decoy=labels.is_decoy, score=scores, is_best=False)
    peaks.loc[winners, "is_best"] = True
    peaks = peaks[np.isin(backbone, backbone[winners])].reset_index(drop=True)
    rising = np.argsort(scores[winners], kind="stable")
    place = np.maximum(np.searchsorted(scores[winners][rising], peaks.score, "right") - 1, 0)
    pep = posterior_errors(scores[winners], labels.is_decoy[winners])
    return peaks.assign(q=q[rising][place], pep=pep[rising][place]), examples


def _without_shadows(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray
) -> tuple[Candidates, np.ndarray]:
    """Drop peaks that mostly borrow the ions of a better identification, or of a relative. Decoys are treated alike."""
    accuracy, sigma_s = run.calibration.fragments.accuracy, run.calibration.sigma_s
    lanes, backbone, rows, rt_s = (
        candidates.peaks[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s")
    )
    winners, q = candidates.labels.winners(scores)
    rank = candidates.explained()
    claimants = np.flatnonzero(scores >= scores[winners[q <= _CLAIMING_Q]].min(initial=np.inf))

    def claim(lane: int) -> None:
        shares = shared_scans(run.coverage, lane)[lanes[claimants]]
        own = claimants[shares > 0]
        found = (backbone[own], rows[own], rt_s[own], rank[own], shares[shares > 0])
        claim_peaks(run.lanes[lane], accuracy, sigma_s, backbones, *found)

    def weigh(lane: int, part: slice) -> np.ndarray:
        return unshared_evidence(
            run.lanes[lane], accuracy, sigma_s, backbones, rows[part], rt_s[part], rank[part]
        )

    thread_map(claim, range(len(run.lanes)), run.threads)
    whole, unshared = np.concatenate(run.by_lane(lanes, weigh)).T
    share = (unshared + 1e-3) / (whole + 1e-3)
    described = Candidates(
        candidates.peaks, np.column_stack([candidates.features, unshared, share]), candidates.labels
    )
    is_accepted = np.zeros(len(scores), bool)
    is_accepted[winners[q <= _CLAIMING_Q]] = True
    kept = np.flatnonzero((share >= _LEAST_UNSHARED) & ~of_relatives(candidates.features, is_accepted))
    return described.take(kept), scores[kept]
