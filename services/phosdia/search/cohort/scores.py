"""The best score of each pair over all runs, and the cohort's error rates that follow.

This is picked target-decoy competition (Savitski et al. 2015, Mol Cell Proteomics 14:2394): of each target and its
decoy only the higher score counts, and `fdr.q_values` turns those into q-values.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.fdr import q_values
from phosdia.search.schemas import WINNERS


@dataclass(frozen=True)
class CohortScores:
    """`pairs` are those that any run scored. Their position here is their `backbone` in the cohort's tables."""

    pairs: np.ndarray
    targets: np.ndarray  # the best score with which the target won in any run; -inf if it never did
    decoys: np.ndarray  # the same for its decoy

    @classmethod
    def of(cls, results: Iterable[Path]) -> "CohortScores":
        best = np.zeros((2, 0), np.float32)
        for folder in results:
            winners = WINNERS.read(folder / "winners.parquet")
            pair, is_decoy, score = (winners[name].to_numpy() for name in ("pair", "decoy", "score"))
            if (more := pair.max(initial=-1) + 1 - best.shape[1]) > 0:
                best = np.pad(best, ((0, 0), (0, more)), constant_values=-np.inf)
            place = (is_decoy.astype(int), pair)
            best[place] = np.maximum(best[place], score)
        pairs = np.flatnonzero(np.isfinite(best).any(axis=0))
        return cls(pairs=pairs, targets=best[0, pairs], decoys=best[1, pairs])

    def winner_q(self) -> np.ndarray:
        """A tie goes to the decoy."""
        return q_values(np.maximum(self.targets, self.decoys), self.decoys >= self.targets)

    def target_q(self) -> np.ndarray:
        """1 for a target that lost to its decoy."""
        return np.where(self.targets > self.decoys, self.winner_q(), 1.0)

    def ranking(self) -> pd.DataFrame:
        """As `schemas.RANKING`."""
        table = pd.DataFrame(
            {"pair": self.pairs, "q": self.winner_q(), "score": np.maximum(self.targets, self.decoys)}
        )
        return table.sort_values("score", ascending=False, kind="stable")
