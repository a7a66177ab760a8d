"""Score candidate peaks with models that never saw them, nor any peak of the same sequence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phosdia.dreamdia_network.layout import FOLDS
from phosdia.fdr import best_of_each, picked, q_values
from phosdia.parallel import thread_map
from phosdia.search.identification import tunables
from phosdia.search.learning import fit_boosted, fit_logistic, newton_steps, squashed

MoreFeatures = Callable[[int, np.ndarray], np.ndarray]
"""Given a fold and its training rows, it learns from those and returns further features for all candidates."""


@dataclass(frozen=True)
class Labels:
    """Of each candidate. A target backbone and its decoy share a `pair`; a family shares a `fold`."""

    pair: np.ndarray
    is_decoy: np.ndarray
    fold: np.ndarray

    def take(self, rows: np.ndarray) -> "Labels":
        return Labels(self.pair[rows], self.is_decoy[rows], self.fold[rows])

    def winners(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best candidate of each pair, and its q-value."""
        rows = picked(self.pair, scores, self.is_decoy)
        return rows, q_values(scores[rows], self.is_decoy[rows])


def linear_scores(features: np.ndarray, labels: Labels, start: np.ndarray, threads: int) -> np.ndarray:
    """Percolator's scheme (Käll 2007) from the score `start`; that score itself if too little can be learned.

    Each round fits confident targets against the best decoys, and ranks the training folds again by that fit.
    """
    if len(features) < 2 * tunables.FEWEST_EXAMPLES:
        return start
    design = squashed(features)

    def score_fold(fold: int) -> np.ndarray | None:
        training = np.flatnonzero(labels.fold != fold)
        known, scores, weights = labels.take(training), start, None
        for steps in tunables.NEWTON_STEPS:
            positives, confidence, negatives = _examples(known, scores[training])
            if min(confidence.sum(), len(negatives)) < tunables.FEWEST_EXAMPLES:
                return None
            rows = training[np.concatenate([positives, negatives])]
            weights = newton_steps(
                design[rows],
                ~labels.is_decoy[rows],
                np.append(confidence, np.ones(len(negatives))),
                ridge=tunables.LINEAR_RIDGE,
                steps=steps,
                start=weights,
            )
            scores = design @ weights.astype(np.float32)
        # On the scale of the training decoys, so that folds can be compared.
        decoys = scores[training[negatives]]
        return (scores[labels.fold == fold] - decoys.mean()) / (decoys.std() + 1e-6)

    scores = _merge_folds(thread_map(score_fold, range(labels.fold.max() + 1), threads), labels)
    return start if scores is None else scores


def boosted_scores(
    features: np.ndarray,
    labels: Labels,
    linear: np.ndarray,
    threads: int,
    learn_more: MoreFeatures | None = None,
) -> np.ndarray:
    """Log odds of target over decoy: the linear score, corrected by XGBoost where there is enough to learn.

    The trees see all well-scoring targets, not just the confident ones. The false ones among them match
    the decoys, and so the trees learn what matters at the threshold.
    """

    def score_fold(fold: int) -> np.ndarray | None:
        training = np.flatnonzero(labels.fold != fold)
        rows, q = labels.take(training).winners(linear[training])
        rows = _spread(training[rows[q <= tunables.TREES_LEARN_UP_TO_Q]], tunables.MOST_TREE_EXAMPLES)
        is_target = ~labels.is_decoy[rows]
        if len(rows) < tunables.FEWEST_FOR_TREES or is_target.all():
            return None
        slope = fit_logistic(linear[rows, None], is_target, ridge=1.0)
        columns = [features, linear, *([learn_more(fold, rows)] if learn_more else [])]
        inputs = np.column_stack([values[rows] for values in columns])
        trees = fit_boosted(
            inputs,
            is_target,
            slope(linear[rows, None]),
            trees=tunables.TREES,
            depth=tunables.TREE_DEPTH,
            rate=tunables.TREE_RATE,
        )
        held_out = np.flatnonzero(labels.fold == fold)
        return trees(np.column_stack([values[held_out] for values in columns]), slope(linear[held_out, None]))

    scores = _merge_folds(thread_map(score_fold, range(FOLDS), threads), labels)
    return _as_log_odds(linear, labels) if scores is None else scores


def _as_log_odds(linear: np.ndarray, labels: Labels) -> np.ndarray:
    """In the same order, on the trees' scale. A cohort compares runs, and a blank's noise must not rank high."""
    rows, q = labels.winners(linear)
    if not len(rows):
        return linear
    count = max(int((q <= tunables.TREES_LEARN_UP_TO_Q).sum()), tunables.FEWEST_FOR_ODDS)
    rows = rows[np.argsort(-linear[rows], kind="stable")[:count]]
    standard = (linear - linear[rows].mean()) / (linear[rows].std() + 1e-6)
    line = fit_logistic(standard[rows, None], ~labels.is_decoy[rows], ridge=1.0)
    return (max(line.weights[0], tunables.LEAST_ODDS_SLOPE) * standard + line.intercept).astype(np.float32)


def _merge_folds(parts: list[np.ndarray | None], labels: Labels) -> np.ndarray | None:
    """None if any fold had too little to learn from."""
    scores = np.empty(len(labels.fold), np.float32)
    for fold, part in enumerate(parts):
        if part is None:
            return None
        scores[labels.fold == fold] = part
    return scores


def _examples(labels: Labels, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The winning targets, each with the confidence 1 / (1 + (q / q0)^2); and the best peaks of the best decoys.

    A cut at some q-value would let one decoy's last digits move dozens of targets into or out of the examples.
    """
    rows, q = labels.winners(scores)
    targets, q = rows[~labels.is_decoy[rows]], q[~labels.is_decoy[rows]]
    # A run with few identifications cannot reach a low q-value, so q0 is at least twice its lowest.
    half_at = min(max(tunables.HALF_CONFIDENT_Q, 2 * q.min(initial=1.0)), tunables.LOOSEST_CONFIDENT_Q)
    confidence = 1 / (1 + (q / half_at) ** 2)
    kept = _spread(np.flatnonzero(confidence > tunables.LEAST_CONFIDENCE), tunables.MOST_LINEAR_EXAMPLES)
    decoys = np.flatnonzero(labels.is_decoy)
    decoys = decoys[best_of_each(labels.pair[decoys], scores[decoys])]
    decoys = decoys[np.argsort(-scores[decoys], kind="stable")[: tunables.MOST_LINEAR_EXAMPLES]]
    return targets[kept], confidence[kept], decoys


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
