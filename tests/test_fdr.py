import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rng

from phosdia.fdr import picked, posterior_errors, q_values
from phosdia.search.cohort.scores import CohortScores
from phosdia.search.identification.classifier import FOLDS, Labels, boosted_scores, linear_scores


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), max_size=40))
def test_q_values_follow_their_definition(rows):
    scores, is_decoy = np.array([s for s, _ in rows], float), np.array([d for _, d in rows], bool)

    def rate(threshold):
        return (is_decoy[scores >= threshold].sum() + 1) / max((~is_decoy[scores >= threshold]).sum(), 1)

    expected = [min(1, *(rate(t) for t in scores if t <= score)) for score in scores]
    assert q_values(scores, is_decoy).tolist() == pytest.approx(expected)


def test_a_tie_goes_to_the_decoy():
    assert picked(np.array([0, 0, 1, 1]), np.array([1.0, 1, 2, 1]), np.array([False, True] * 2)).tolist() == [
        1,
        2,
    ]


def test_posterior_errors_add_up_to_the_false_targets():
    random = rng()
    scores = np.concatenate([random.normal(3, 1, 5000), random.normal(0, 1, 10_000)])
    kind = np.repeat([0, 1, 2], 5000)
    errors = posterior_errors(scores, kind == 2)
    assert errors[(kind < 2) & (scores > 1.5)].sum() == pytest.approx(
        ((kind == 1) & (scores > 1.5)).sum(), rel=0.15
    )


@pytest.mark.parametrize("true_count", [0, 3000])
def test_learning_from_noise_does_not_inflate_discoveries(true_count):
    random, pairs = rng(), 12_000
    features = random.normal(size=(2 * pairs, 40)).astype(np.float32)
    features[:true_count, :6] += 1.6
    pair = np.tile(np.arange(pairs), 2)
    labels = Labels(pair, np.arange(2 * pairs) >= pairs, pair % FOLDS)
    scores = boosted_scores(
        features, labels, linear_scores(features, labels, features[:, :2].sum(axis=1), 2), 2
    )
    rows, q = labels.winners(scores)
    accepted = rows[(q <= 0.05) & ~labels.is_decoy[rows]]
    assert (accepted < true_count).sum() >= 0.9 * true_count
    assert (accepted >= true_count).sum() <= 0.065 * len(accepted)


def scored_run(seed, true_count, pairs=12_000):
    """The best score of each target and decoy. The first score has a scale of its own, as a real one does."""
    features = rng(seed).normal(size=(2 * pairs, 40)).astype(np.float32)
    features[:true_count, :6] += 1.6
    pair = np.tile(np.arange(pairs), 2)
    labels = Labels(pair, np.arange(2 * pairs) >= pairs, pair % FOLDS)
    first = 5 + 3 * features[:, :2].sum(axis=1)
    return boosted_scores(features, labels, linear_scores(features, labels, first, 2), 2).reshape(2, pairs)


@pytest.mark.parametrize("true_count", [0, 300])
def test_a_blank_or_poor_run_costs_its_cohort_next_to_nothing(true_count):
    def accepted(scores):
        return np.flatnonzero(CohortScores(np.arange(scores.shape[1]), *scores).target_q() <= 0.01)

    rich = scored_run(1, 3000)
    together = accepted(np.maximum(rich, scored_run(2, true_count)))
    assert len(together) >= 0.97 * len(accepted(rich)) > 2000
    assert (together >= 3000).mean() <= 0.015
