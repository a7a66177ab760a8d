"""The best score of each pair over all runs, and the cohort's error rates that follow.

This is picked target-decoy competition (Savitski et al. 2015, Mol Cell Proteomics 14:2394): of each target and its
decoy only the higher score counts, and `fdr.q_values` turns those into q-values.

A near miss has the same relative in every run, and its best score is that of the run which doubted it least. So its
score is held to what the runs' mean doubt allows, and the near misses that are expected to remain count as errors.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from phosdia.fdr import q_values
from phosdia.search.identification.near_misses import marked_down
from phosdia.search.schemas import DOUBTS, WINNERS

# No run's probability of a near miss counts as surer than these, so that no one run decides. Judgement.
_LEAST_DOUBT, _MOST_DOUBT = 0.002, 0.98
# Near misses raise a q-value by at most this share. Where MS1 is faint, the runs cannot tell how many there are.
# On six simulated runs from a FASTA alone, counting all of them raised it about this much.
_NEAR_MISS_ALLOWANCE = 0.25


@dataclass(frozen=True)
class CohortScores:
    """`pairs` are those that any run scored. Their position here is their `backbone` in the cohort's tables."""

    pairs: np.ndarray
    targets: np.ndarray  # the best score with which the target won in any run; -inf if it never did
    decoys: np.ndarray  # the same for its decoy
    doubts: np.ndarray | None = None  # the probability that the target is a near miss

    @classmethod
    def of(cls, results: Iterable[Path]) -> "CohortScores":
        results, best = list(results), np.zeros((2, 0), np.float32)
        for folder in results:
            winners = WINNERS.read(folder / "winners.parquet")
            pair, is_decoy, score = (winners[name].to_numpy() for name in ("pair", "decoy", "score"))
            if (more := pair.max(initial=-1) + 1 - best.shape[1]) > 0:
                best = np.pad(best, ((0, 0), (0, more)), constant_values=-np.inf)
            place = (is_decoy.astype(int), pair)
            best[place] = np.maximum(best[place], score)
        pairs = np.flatnonzero(np.isfinite(best).any(axis=0))
        near_miss = _mean_log_odds(results, best.shape[1])[:, pairs]
        targets, decoys = np.minimum(best[:, pairs], marked_down(np.array(np.inf), near_miss))
        return cls(pairs, targets, decoys, doubts=np.maximum(expit(near_miss[0]) - _LEAST_DOUBT, 0))

    def winner_q(self) -> np.ndarray:
        """A tie goes to the decoy."""
        scores, is_decoy = np.maximum(self.targets, self.decoys), self.decoys >= self.targets
        highest = q_values(scores, is_decoy) * (1 + _NEAR_MISS_ALLOWANCE)
        return np.minimum(q_values(scores, is_decoy, self.doubts), highest)

    def target_q(self) -> np.ndarray:
        """1 for a target that lost to its decoy."""
        return np.where(self.targets > self.decoys, self.winner_q(), 1.0)

    def ranking(self) -> pd.DataFrame:
        """As `schemas.RANKING`."""
        table = pd.DataFrame(
            {"pair": self.pairs, "q": self.winner_q(), "score": np.maximum(self.targets, self.decoys)}
        )
        return table.sort_values("score", ascending=False, kind="stable")


def _mean_log_odds(results: list[Path], pairs: int) -> np.ndarray:
    """Of a near miss, for the targets and for the decoys, over the runs that weighed it. Minus infinity if none did.

    The sums are of whole thousandths, so they do not depend on the order of the runs.
    """
    sums, counts = np.zeros((2, 2, pairs), np.int64)
    for folder in results:
        # A search by release 0.1.0 has no such table.
        if (path := folder / "doubts.parquet").exists():
            doubts = DOUBTS.read(path).to_pandas().query("pair < @pairs")
            place = (doubts.decoy.to_numpy(int), doubts.pair.to_numpy())
            log_odds = logit(np.clip(doubts.near_miss.to_numpy(), _LEAST_DOUBT, _MOST_DOUBT))
            sums[place] += np.rint(1000 * log_odds).astype(np.int64)
            counts[place] += 1
    return np.where(counts > 0, sums / 1000 / np.maximum(counts, 1), -np.inf)
