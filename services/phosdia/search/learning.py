"""The two learners that the search uses. Each fit runs on one thread, so its result is reproducible.

The constants here guard the arithmetic or hold a fit back. They are judgements.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LEAST_SPREAD = 1e-4  # a feature with a smaller standard deviation is constant, and gets no weight
_INTERCEPT_RIDGE = 1e-3  # keeps the intercept finite when all examples are of one class
_LARGEST_LOG_ODDS = 30  # beyond this a probability is 0 or 1 anyway, and the exponential would overflow
_ROWS_FOR_QUANTILES = 3000  # enough to place the bins; on all rows, that takes longer than growing the trees

_TREE_SETTINGS = {
    "objective": "binary:logistic",
    "tree_method": "hist",  # splits are sought between quantiles of each feature,
    "max_bin": 64,  # of which there are this many
    "min_child_weight": 8,  # the least sum of p (1 - p) in a leaf: 32 examples if all are in doubt
    "lambda": 20,  # the ridge penalty on a leaf's value
    "colsample_bytree": 0.6,  # the share of the features that each tree may use
    "nthread": 1,
    "seed": 0,
}


@dataclass(frozen=True)
class Linear:
    """Log odds as `features @ weights + intercept`."""

    weights: np.ndarray
    intercept: float

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weights + np.float32(self.intercept)


def fit_logistic(features: np.ndarray, is_positive: np.ndarray, ridge: float, steps: int = 7) -> Linear:
    """Ridge logistic regression on the features, each standardised first."""
    centre, scale = features.mean(axis=0), features.std(axis=0)
    scale[scale < _LEAST_SPREAD] = np.inf
    design = np.column_stack([(features - centre) / scale, np.ones(len(features), np.float32)])
    weights = newton_steps(design, is_positive, np.ones(len(design)), ridge=ridge, steps=steps)
    slopes = weights[:-1] / scale
    return Linear(slopes.astype(np.float32), float(weights[-1] - slopes @ centre))


def newton_steps(
    design: np.ndarray,
    is_positive: np.ndarray,
    importance: np.ndarray,
    *,
    ridge: float,
    steps: int,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """The weights of a ridge logistic regression (le Cessie and van Houwelingen 1992, Appl Stat 41:191).

    The last column of the `design` X is the intercept's. With the labels y, each example's `importance` v and the
    probabilities p = 1 / (1 + exp(-X w)), each of the `steps` of Newton's method is

        w += inverse(X' diag(v p (1 - p)) X + ridge I) (X' v (y - p) - ridge w)
    """
    penalty = np.diag(np.append(np.full(design.shape[1] - 1, ridge), _INTERCEPT_RIDGE))
    weights, importance = (
        np.zeros(design.shape[1]) if start is None else start.copy(),
        importance.astype(np.float32),
    )
    for _ in range(steps):
        log_odds = np.clip(design @ weights.astype(np.float32), -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        probability = 1 / (1 + np.exp(-log_odds))
        weighted = design * np.sqrt(importance * probability * (1 - probability))[:, None]
        gradient = design.T @ (importance * (is_positive - probability)) - penalty @ weights
        weights += np.linalg.solve(weighted.T @ weighted + penalty, gradient)
    return weights


def squashed(features: np.ndarray) -> np.ndarray:
    """A design for `newton_steps`: each feature as asinh of its standard score, standardised again, and then ones.

    Tall peaks lie many standard deviations out in most features, and would otherwise decide the weights.
    """
    design = np.ones((len(features), features.shape[1] + 1), np.float32)
    design[:, :-1] = _standardised(np.arcsinh(_standardised(features)))
    return design


def _standardised(features: np.ndarray) -> np.ndarray:
    centred = features - features.mean(axis=0, dtype=np.float64).astype(np.float32)
    scale = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(features))
    centred /= np.where(scale < _LEAST_SPREAD, np.inf, scale)
    return centred


@dataclass(frozen=True)
class Boosted:
    """Log odds as a `baseline` plus the sum of some trees' leaves."""

    booster: Any

    def __call__(self, features: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        if not len(features):
            return baseline
        return self.booster.inplace_predict(features, base_margin=baseline, predict_type="margin")


def fit_boosted(
    features: np.ndarray, is_positive: np.ndarray, baseline: np.ndarray, trees: int, depth: int, rate: float
) -> Boosted:
    """Gradient-boosted trees (XGBoost; Chen and Guestrin 2016) that correct the log odds `baseline`.

    A leaf adds rate * sum(y - p) / (sum(p (1 - p)) + lambda) over its examples, so little data corrects little.
    """
    import xgboost

    settings: dict[str, Any] = _TREE_SETTINGS | {"max_depth": depth, "eta": rate}
    binning = {"max_bin": settings["max_bin"], "nthread": 1}
    quantiles = xgboost.QuantileDMatrix(features[:: len(features) // _ROWS_FOR_QUANTILES + 1], **binning)
    data = xgboost.QuantileDMatrix(features, is_positive, base_margin=baseline, ref=quantiles, **binning)
    return Boosted(xgboost.train(settings, data, trees))
