"""Each run's loading, judged by the steadier half of the precursors that most runs hold."""

from typing import Literal

import numpy as np

from phosdia.curves import ZERO, Curve, loess

Normalisation = Literal["retention_time", "median", "none"]

_FEWEST_ANCHORS = 10
_FEWEST_FOR_CURVE, _MOST_FOR_CURVE = 1000, 4000
# The share of the precursors that each round keeps as the steady ones.
_STEADY_SHARES = (1.0, 0.7, 0.5, 0.5)


def loading_offsets(logs: np.ndarray, method: Normalisation, rt: np.ndarray | None = None) -> list[Curve]:
    """What to take from each run's log quantities, by retention time; level without `rt`.

    `logs` and `rt` have a row for each precursor and a column for each run, and are NaN where it is missing.
    """
    counts = np.isfinite(logs).sum(axis=1)
    usable = counts >= max(2, counts.max(initial=0) / 2)
    if method == "none" or not usable.any():
        return [ZERO] * logs.shape[1]
    logs, offsets = logs[usable], np.zeros(logs.shape[1], logs.dtype)
    for share in _STEADY_SHARES:
        deviation = logs - np.nanmean(logs - offsets, axis=1, keepdims=True)
        spread = np.nanstd(logs - offsets, axis=1, ddof=1)
        is_anchor = np.isfinite(logs) & (spread <= np.quantile(spread, share))[:, None]
        for run in np.flatnonzero(is_anchor.sum(axis=0) >= _FEWEST_ANCHORS):
            offsets[run] = np.median(deviation[is_anchor[:, run], run])
    curves = [Curve(ZERO.x, np.array([offset], float)) for offset in offsets]
    if method == "retention_time" and rt is not None:
        for run in np.flatnonzero(is_anchor.sum(axis=0) >= _FEWEST_ANCHORS):
            curves[run] = _by_time(rt[usable, run], deviation[:, run], is_anchor[:, run]) or curves[run]
    return curves


def _by_time(rt: np.ndarray, deviation: np.ndarray, is_anchor: np.ndarray) -> Curve | None:
    # The steadiest precursors agree with the level offsets by choice, so the shape is fitted to all.
    rows = np.flatnonzero(np.isfinite(deviation))
    if len(rows) < _FEWEST_FOR_CURVE:
        return None
    rows = rows[:: len(rows) // _MOST_FOR_CURVE + 1]
    neighbours = max(len(rows) // 4, _FEWEST_FOR_CURVE // 2)
    curve = loess(rt[rows].astype(float), deviation[rows].astype(float), neighbours)
    return Curve(curve.x, curve.y + np.median(deviation[is_anchor] - curve(rt[is_anchor])))
