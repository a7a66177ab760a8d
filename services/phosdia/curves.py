"""Smooth curves through scattered points with outliers."""

from typing import NamedTuple

import numpy as np


class Curve(NamedTuple):
    """Linear between its knots, and level beyond them."""

    x: np.ndarray
    y: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.x, self.y)


ZERO = Curve(np.zeros(1), np.zeros(1))


def robust_sigma(residuals: np.ndarray) -> float:
    """The standard deviation that the median distance from zero implies."""
    return 1.4826 * float(np.median(np.abs(residuals)))


def loess(x: np.ndarray, y: np.ndarray, neighbours: int, bounds: tuple[float, float] | None = None) -> Curve:
    """Robust local lines (Cleveland 1979), each through `neighbours` points; extrapolated to `bounds`."""
    lowest, highest = bounds or (x.min(), x.max())
    knots = np.unique(np.append(np.quantile(x, np.linspace(0, 1, 33)), np.linspace(lowest, highest, 9)))
    offsets = x - knots[:, None]
    nearest = min(neighbours, len(x)) - 1
    reach = (
        np.partition(np.abs(offsets), nearest, axis=1)[:, nearest, None] * max(neighbours / len(x), 1.0)
        + 1e-9
    )
    offsets /= reach
    closeness = (1 - np.minimum(np.abs(offsets), 1) ** 3) ** 3 + 1e-9
    curve, trust = Curve(knots, np.full(len(knots), np.median(y))), np.ones(len(x))
    for _ in range(4):
        weights = closeness * trust
        weights /= weights.sum(axis=1, keepdims=True)
        mean_x, mean_y = (weights * offsets).sum(axis=1), weights @ y
        centred = offsets - mean_x[:, None]
        slope = (weights * centred) @ y / ((weights * centred**2).sum(axis=1) + 1e-7)
        curve = Curve(knots, mean_y - slope * mean_x)
        residuals = y - curve(x)
        trust = (
            1 - np.minimum(np.abs(residuals) / (4 * robust_sigma(residuals) + 0.01 * y.std() + 1e-9), 1) ** 2
        ) ** 2 + 1e-6
    return curve
