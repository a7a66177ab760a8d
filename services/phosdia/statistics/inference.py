"""Moderated t tests (Smyth 2004, as in limma) and the Benjamini-Hochberg adjustment."""

from dataclasses import dataclass

import numpy as np
from scipy import special

_FEWEST_FOR_PRIOR = 3


@dataclass(frozen=True)
class GroupFit:
    """Rows are features and columns groups. The variance is pooled over groups and shrunk to a common prior."""

    means: np.ndarray
    counts: np.ndarray
    variance: np.ndarray
    degrees: np.ndarray

    def compare(self, group: int, reference: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The difference of the means, its t statistic and its two-sided p-value."""
        difference = self.means[:, group] - self.means[:, reference]
        with np.errstate(divide="ignore", invalid="ignore"):
            t = difference / np.sqrt(
                self.variance * (1 / self.counts[:, group] + 1 / self.counts[:, reference])
            )
        return difference, t, 2 * special.stdtr(self.degrees, -np.abs(t))


def fit_groups(values: np.ndarray, group_of_column: np.ndarray) -> GroupFit:
    """`values` are log quantities, NaN where missing."""
    membership = (group_of_column[:, None] == np.arange(group_of_column.max() + 1)).astype(float)
    counts = np.isfinite(values) @ membership
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.nan_to_num(values) @ membership / counts
        squares = np.nansum((values - means[:, group_of_column]) ** 2, axis=1)
        degrees = counts.sum(axis=1) - (counts > 0).sum(axis=1)
        prior_variance, prior_degrees = _variance_prior(
            squares[degrees > 0] / degrees[degrees > 0], degrees[degrees > 0]
        )
        if np.isinf(prior_degrees):
            variance = np.full(len(values), prior_variance)
        else:
            variance = (prior_degrees * prior_variance + squares) / (prior_degrees + degrees)
    return GroupFit(means, counts, variance, np.minimum(degrees + prior_degrees, degrees.sum()))


def adjust_p_values(p: np.ndarray) -> np.ndarray:
    order = np.argsort(-p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


def _variance_prior(variances: np.ndarray, degrees: np.ndarray) -> tuple[float, float]:
    """The scale and degrees of freedom of the prior, from the moments of the log variances."""
    if len(variances) < _FEWEST_FOR_PRIOR:
        return 0.0, 0.0
    variances = np.maximum(variances, 1e-5 * (np.median(variances) or 1.0))
    logs = np.log(variances) - special.digamma(degrees / 2) + np.log(degrees / 2)
    excess = logs.var(ddof=1) - special.polygamma(1, degrees / 2).mean()
    if excess <= 0:
        return float(variances.mean()), np.inf
    half = _inverse_trigamma(excess)
    return float(np.exp(logs.mean() + special.digamma(half) - np.log(half))), 2 * half


def _inverse_trigamma(value: float) -> float:
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = special.polygamma(1, x)
        x += trigamma * (1 - trigamma / value) / special.polygamma(2, x)
    return float(x)
