"""Let a network add to the candidates' features: the general one to all, or a stored one to those still open."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.dreamdia_network.layout import POINTS, ROWS
from phosdia.search.dreamdia.ion_rows import ion_rows
from phosdia.search.dreamdia.matrices import peak_matrices
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.candidates import Candidates
from phosdia.search.identification.classifier import MoreFeatures

# Open candidates score below the surer half of the accepted ones, and no worse than this q-value.
_SURE_SHARE, _HOPELESS_Q, _ACCEPTED_Q = 0.5, 0.3, 0.01
# Fewer than this teach a network nothing.
_FEWEST_OPEN = 200
# A stored network is adapted to a run briefly, at this share of the usual learning rate.
_ADAPTING_EPOCHS, _ADAPTING_PACE = 2, 0.3


@dataclass(frozen=True)
class NetworkUse:
    """With `weights` each run adapts a stored network. Otherwise it uses the general one."""

    is_used: bool = False
    weights: str | None = None
    keeps_matrices: bool = False


class DeepScorer:
    """The identification's `DeepScoring`. Once it has been called, `examples` has the matrices that are to be kept."""

    def __init__(self, run: IndexedRun, backbones: Backbones, use: NetworkUse) -> None:
        self._run, self._backbones, self._use = run, backbones, use
        self.examples: pa.Table | None = None

    def __call__(self, candidates: Candidates, scores: np.ndarray) -> np.ndarray | MoreFeatures | None:
        use = self._use
        if use.weights or use.keeps_matrices:
            undecided = OpenPeaks(self._run, self._backbones, candidates, scores)
            self.examples = undecided.examples() if use.keeps_matrices else None
            if use.is_used and use.weights:
                return undecided.scorer(Path(use.weights))
        if not use.is_used or not len(candidates):
            return None
        from phosdia.dreamdia_network.general import shipped_network

        return drawn_peaks(self._run, self._backbones, candidates.peaks, ion_rows, shipped_network().describe)


def drawn_peaks(
    run: IndexedRun,
    backbones: Backbones,
    peaks: pd.DataFrame,
    draw: Callable[..., np.ndarray],
    then: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """What the kernel `draw` gives for some candidates' `peaks`. `then` is applied to a few at a time."""
    lanes, *columns = (
        peaks[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s", "mobility")
    )

    def work(lane: int, part: slice) -> np.ndarray:
        return then(draw(run.lanes[lane], run.surveys[lane], backbones, *(own[part] for own in columns)))

    return np.concatenate(run.by_lane(lanes, work))


class OpenPeaks:
    """`rows` are the open ones among the candidates."""

    def __init__(
        self, run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray
    ) -> None:
        self._count, (self._winners, q) = len(candidates), candidates.labels.winners(scores)
        accepted = scores[self._winners[q <= _ACCEPTED_Q]]
        highest = np.quantile(accepted, 1 - _SURE_SHARE) if len(accepted) else np.inf
        lowest = scores[self._winners[q <= _HOPELESS_Q]].min(initial=np.inf)
        self.rows = np.flatnonzero((scores <= highest) & (scores >= lowest))
        self._labels = candidates.labels.take(self.rows)
        self.matrices = drawn_peaks(run, backbones, candidates.peaks.take(self.rows), peak_matrices)

    def examples(self) -> pa.Table:
        """The winners of their pairs, to train a stored network on."""
        own = np.flatnonzero(np.isin(self.rows, self._winners))
        matrices = pa.FixedSizeListArray.from_arrays(self.matrices[own].ravel(), POINTS * ROWS)
        return pa.table(
            {"matrix": matrices, "decoy": self._labels.is_decoy[own], "fold": self._labels.fold[own]}
        )

    def scorer(self, weights: Path) -> MoreFeatures | None:
        """What gives all candidates more features, from a fold and its training rows. NaN for those not open."""
        if len(self.rows) < _FEWEST_OPEN:
            return None
        from phosdia.dreamdia_network.network import DEEP_FEATURES, load_networks

        networks = load_networks(weights)

        def score(fold: int, training: np.ndarray) -> np.ndarray:
            known = np.flatnonzero(np.isin(self.rows, training))
            features = np.full((self._count, DEEP_FEATURES + 1), np.nan, np.float32)
            if len(known):
                is_target = ~self._labels.is_decoy[known]
                networks[fold].learn(self.matrices[known], is_target, _ADAPTING_EPOCHS, _ADAPTING_PACE)
                features[self.rows] = networks[fold].describe(self.matrices)
            return features

        return score
