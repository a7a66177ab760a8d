"""Spend the network on the candidates whose fate is still open."""

from collections.abc import Callable

import numpy as np

from phosdia.search.backbones import Backbones
from phosdia.search.candidates import Candidates
from phosdia.search.indexed_run import IndexedRun
from phosdia.search.matrices import peak_matrices

# Open candidates score below the surer half of the accepted ones, and no worse than this q-value.
_SURE_SHARE, _HOPELESS_Q, _ACCEPTED_Q = 0.5, 0.3, 0.01
_FEWEST_OPEN = 200


def open_matrices(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The open candidates, and their matrices."""
    winners, q = candidates.labels.winners(scores)
    accepted = scores[winners[q <= _ACCEPTED_Q]]
    highest = np.quantile(accepted, 1 - _SURE_SHARE) if len(accepted) else np.inf
    rows = np.flatnonzero(
        (scores <= highest) & (scores >= scores[winners[q <= _HOPELESS_Q]].min(initial=np.inf))
    )
    lanes, backbone, isomer, rt_s = (
        candidates.peaks[name].to_numpy()[rows] for name in ("lane", "backbone", "row", "rt_s")
    )
    calibration = run.calibration

    def draw(lane: int, part: slice) -> np.ndarray:
        sources = (
            run.lanes[lane],
            calibration.fragments.accuracy,
            run.surveys[lane],
            calibration.precursors.accuracy,
        )
        return peak_matrices(
            *sources, calibration.sigma_s, backbones, backbone[part], isomer[part], rt_s[part]
        )

    return rows, np.concatenate(run.by_lane(lanes, draw))


def deep_scorer(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """What gives all candidates more features, after learning from some of them. NaN for those not open."""
    rows, matrices = open_matrices(run, backbones, candidates, scores)
    if len(rows) < _FEWEST_OPEN:
        return None
    from phosdia.search.network import DEEP_FEATURES, deep_features

    def score(training: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(np.isin(rows, training))
        features = np.full((len(candidates), DEEP_FEATURES + 1), np.nan, np.float32)
        features[rows] = deep_features(matrices, known, ~candidates.labels.is_decoy[rows[known]])
        return features

    return score
