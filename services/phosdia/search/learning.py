"""The two learners that the search uses. Each fit runs on one thread, so its result is reproducible."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Linear:
    weights: np.ndarray
    intercept: float

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weights + np.float32(self.intercept)


def fit_logistic(features: np.ndarray, is_positive: np.ndarray, ridge: float, steps: int = 7) -> Linear:
    """Log odds by Newton's method, with a ridge penalty on the standardised weights."""
    centre, scale = features.mean(axis=0), features.std(axis=0)
    scale[scale < 1e-4] = np.inf
    design = np.column_stack([(features - centre) / scale, np.ones(len(features), np.float32)])
    penalty = np.diag(np.append(np.full(features.shape[1], ridge), 1e-3))
    weights = np.zeros(design.shape[1])
    for _ in range(steps):
        chance = 1 / (1 + np.exp(-np.clip(design @ weights.astype(np.float32), -30, 30)))
        weighted = design * np.sqrt(chance * (1 - chance))[:, None]
        gradient = design.T @ (is_positive - chance) - penalty @ weights
        weights += np.linalg.solve(weighted.T @ weighted + penalty, gradient)
    slopes = weights[:-1] / scale
    return Linear(slopes.astype(np.float32), float(weights[-1] - slopes @ centre))


@dataclass(frozen=True)
class Boosted:
    booster: Any

    def __call__(self, features: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        if not len(features):
            return baseline
        return self.booster.inplace_predict(features, base_margin=baseline, predict_type="margin")


def fit_boosted(
    features: np.ndarray, is_positive: np.ndarray, baseline: np.ndarray, trees: int, depth: int, rate: float
) -> Boosted:
    """XGBoost's correction to the log odds `baseline`. With little data it corrects little."""
    import xgboost

    settings = {
        "objective": "binary:logistic",
        "tree_method": "hist",
        "max_bin": 64,
        "max_depth": depth,
        "eta": rate,
        "min_child_weight": 8,
        "lambda": 20,
        "colsample_bytree": 0.6,
        "nthread": 1,
        "seed": 0,
    }
    data = xgboost.QuantileDMatrix(features, is_positive, base_margin=baseline, max_bin=64, nthread=1)
    return Boosted(xgboost.train(settings, data, trees))
