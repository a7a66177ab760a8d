"""The distributions behind the tests, and the Benjamini-Hochberg adjustment."""

import numpy as np
from scipy import special

_FEWEST_FOR_PRIOR = 3


def moderated_variances(squares: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residual variances shrunk to a common prior, and their degrees of freedom (Smyth 2004, as in limma)."""
    known = degrees > 0
    prior_variance, prior_degrees = _variance_prior(squares[known] / degrees[known], degrees[known])
    total = np.minimum(degrees + prior_degrees, degrees.sum())
    if np.isinf(prior_degrees):
        return np.full(len(squares), prior_variance), total
    with np.errstate(invalid="ignore"):
        return (prior_degrees * prior_variance + squares) / (prior_degrees + degrees), total


def threshold_tests(
    change: np.ndarray, error: np.ndarray, degrees: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """t and p for the hypothesis that a change is no larger than the threshold: TREAT (McCarthy and Smyth 2009).

        p = P(T > (|change| - threshold) / error) + P(T > (|change| + threshold) / error)

    t is how far the change lies beyond the threshold, and 0 within it. A threshold of 0 gives the two-sided t test.
    """
    beyond, across = (np.abs(change) - threshold) / error, (np.abs(change) + threshold) / error
    t = np.where(beyond > 0, np.sign(change) * beyond, 0)
    return t, special.stdtr(degrees, -beyond) + special.stdtr(degrees, -across)


def tukey_p_values(t: np.ndarray, groups: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The tail of the studentised range beyond t times root two. SciPy's takes milliseconds for each value."""
    p, ranges, normal = np.full(len(t), np.nan), np.linspace(0, 40, 2001), np.linspace(-9, 29, 761)[:, None]
    for count in np.unique(groups[np.isfinite(t) & (groups > 1)]):
        # The range of normal values exceeds w unless all others lie within w below the highest.
        with np.errstate(divide="ignore"):
            within = np.log1p(-special.ndtr(normal - ranges) / special.ndtr(normal)) * (count - 1)
        highest = np.exp(-(normal**2) / 2) * special.ndtr(normal) ** (count - 1)
        log_tail = np.log((highest * -np.expm1(within)).sum(axis=0) / highest.sum() + 1e-300)
        for degree in np.unique(degrees[(groups == count) & (degrees > 0)]):
            rows = np.flatnonzero((groups == count) & (degrees == degree))
            log_scale = np.linspace(-25 / degree - 5 / degree**0.5, 4.5 / degree**0.5, 400)
            weights = np.exp(degree * (log_scale - np.expm1(2 * log_scale) / 2))
            reach = np.abs(t[rows, None]) * 2**0.5 * np.exp(log_scale)
            p[rows] = np.exp(np.interp(reach, ranges, log_tail)) @ weights / weights.sum()
    return p


def fisher_p_values(hits_in_set: np.ndarray, set_sizes: np.ndarray, hits: int, everyone: int) -> np.ndarray:
    """Two-sided, for many sets against one list of hits. SciPy's takes a millisecond for each."""
    p = np.ones(len(set_sizes))
    for size in np.unique(set_sizes):
        inside = np.arange(max(size + hits - everyone, 0), min(size, hits) + 1)
        cells = np.array([inside, size - inside, hits - inside, everyone - size - hits + inside])
        chances = special.softmax(-special.gammaln(cells + 1).sum(axis=0))
        rows, rising = np.flatnonzero(set_sizes == size), np.sort(chances)
        as_rare = np.searchsorted(rising, chances[hits_in_set[rows] - inside[0]] * (1 + 1e-7), "right")
        p[rows] = np.cumsum(rising)[as_rare - 1]
    return np.minimum(p, 1.0)


def adjust_p_values(p: np.ndarray) -> np.ndarray:
    order = np.argsort(-p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)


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
