"""Seek the other isomers of the backbones that show a good peak.

Detection looks for the ions that a backbone's isomers have most in common. That finds one peak, but often misses a
second isomer whose site is far from the others'. So some isomers of each such backbone are sought by their own ions,
and their new peaks are judged like any others. Targets and decoys are chosen alike, by a score that needs no training.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.fdr import best_of_each
from phosdia.search.extraction.backbones import Backbones, single_isomers
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.candidates import Candidates, describe_candidates, detect_all

# So many of a backbone's isomers are sought, evenly spread from its first to its last. The others share most ions with
# one of these. It bounds the time. Judgement.
_ISOMERS_SOUGHT = 3
# Two isomers can break very differently, so a peak with this share of the best one's detection score will do.
# Benchmark.
_LESSER_SHARE = 0.1
# A peak is new if it lies this many peak widths (at half height) from every other one of its backbone, or outside their
# gates of mobility. Nearer isomers are told apart by the localisation. Judgement.
_APART_WIDTHS = 0.9
# So many new peaks are described for each expected identification. It bounds the time. Judgement.
_DESCRIBED_FOR_EACH = 0.25


def with_other_isomers(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, candidates: Candidates, expected: int
) -> Candidates:
    """Of the `expected` backbones with the best peaks. `table` is that of `group_backbones`."""
    scores = candidates.first_scores()
    best = best_of_each(candidates.peaks.backbone.to_numpy(), scores)
    chosen = candidates.peaks.backbone.to_numpy()[best[np.argsort(-scores[best], kind="stable")[:expected]]]
    isomers = np.diff(backbones.isomer_starts)[chosen]
    chosen, isomers = chosen[isomers > 1], isomers[isomers > 1]
    if not len(chosen):
        return candidates

    sought = np.minimum(isomers, _ISOMERS_SOUGHT)
    starts = ragged.starts_of(sought)
    owner = ragged.owners(starts)
    spread = ragged.positions(starts) * (isomers[owner] - 1) // (sought[owner] - 1)
    backbone, rows = chosen[owner], backbones.isomer_starts[chosen[owner]] + spread
    times = pd.DataFrame({"lowest_irt": backbones.irt[rows], "highest_irt": backbones.irt[rows]})
    peaks = detect_all(
        run, single_isomers(backbones, backbone, rows), times, np.arange(len(rows)), _LESSER_SHARE
    )
    # The lead over its backbone's other peaks says nothing of a second isomer.
    peaks = peaks.assign(backbone=backbone[peaks.backbone], lead=0.0)

    apart_s = _APART_WIDTHS * run.calibration.fwhm_s
    gate = run.calibration.fragments.gate.tolerance
    peaks = peaks[~_is_near(peaks, candidates.peaks.assign(log_coelution=np.inf), apart_s, gate)]
    peaks = peaks.drop_duplicates(["lane", "backbone", "log_coelution"])
    peaks = peaks[~_is_near(peaks, peaks, apart_s, gate)]
    peaks = peaks.nlargest(int(_DESCRIBED_FOR_EACH * expected), "log_coelution").sort_index()
    return candidates.with_more(describe_candidates(run, backbones, table, peaks.reset_index(drop=True)))


def _is_near(peaks: pd.DataFrame, others: pd.DataFrame, apart_s: float, gate: float) -> np.ndarray:
    """Whether one of `others` has a peak's lane and backbone, about its time and mobility, and a higher score."""
    columns = ["lane", "backbone", "rt_s", "mobility", "log_coelution"]
    pairs = peaks[columns].reset_index().merge(others[columns], on=columns[:2], suffixes=("", "_other"))
    is_near = ((pairs.rt_s - pairs.rt_s_other).abs() < apart_s) & (
        pairs.log_coelution < pairs.log_coelution_other
    )
    is_near &= ~((pairs.mobility - pairs.mobility_other).abs() > gate)
    return peaks.index.isin(pairs["index"][is_near])
