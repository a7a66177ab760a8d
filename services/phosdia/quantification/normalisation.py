"""Each run's loading, judged by the steadier half of the precursors that most runs hold.

The model is that of median-ratio normalisation (Anders and Huber 2010), on log quantities:

    y[p, r] = level[p] + offset[r] + noise        for the precursor p in the run r

Regulated precursors break it, and pull even a median if most of them move one way. So the offsets are taken from
anchors: the precursors that vary least once the offsets are removed, as in DIA-NN (Demichev et al. 2020).

The constants are judgements: no measurement is recorded that chose them.
"""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np

from phosdia.curves import ZERO, Curve, loess
from phosdia.formats.accounting import counted, listed

log = logging.getLogger(__name__)

Normalisation = Literal["retention_time", "median", "none"]

# The share of the precursors that each round keeps as anchors. The first has no offsets to judge them by, and
# takes all. Ending at a half lets up to half of the precursors be regulated.
ANCHOR_SHARES = (1.0, 0.7, 0.5, 0.5)
# A median of fewer ratios would add more noise than it removes, so a run with fewer anchors is left as it is.
FEWEST_ANCHORS = 10
# A run's offset follows retention time only if it holds this many precursors.
_FEWEST_FOR_CURVE = 1000
# More precursors than this are thinned evenly, which bounds the time that a curve takes.
_MOST_FOR_CURVE = 4000
# Each local line of a curve rests on this share of the precursors, and on this many at least. So it follows
# slow drifts of the spray, and not single precursors.
_CURVE_SPAN, _FEWEST_NEIGHBOURS = 0.25, 500


def loading_offsets(logs: np.ndarray, method: Normalisation, rt: np.ndarray | None = None) -> list[Curve]:
    """What to take from each run's log quantities, by retention time; a constant without `rt`.

    `logs` and `rt` have a row for each precursor and a column for each run, and are NaN where it is missing.
    """
    is_common = are_common(logs)
    if method == "none" or not is_common.any():
        return [ZERO] * logs.shape[1]
    logs, offsets = logs[is_common], np.zeros(logs.shape[1], logs.dtype)
    for share in ANCHOR_SHARES:
        # deviation[p, r] = y[p, r] - level[p], whose median over the anchors is offset[r].
        deviation = logs - np.nanmean(logs - offsets, axis=1, keepdims=True)
        is_anchor = np.isfinite(logs) & are_steady(logs - offsets, share)[:, None]
        anchored_runs = np.flatnonzero(is_anchor.sum(axis=0) >= FEWEST_ANCHORS)
        for run in anchored_runs:
            offsets[run] = np.median(deviation[is_anchor[:, run], run])
    curves = [Curve(x=ZERO.x, y=np.array([offset], float)) for offset in offsets]
    if method == "retention_time" and rt is not None:
        for run in anchored_runs:
            curve = _offset_by_time(
                rt=rt[is_common, run], deviation=deviation[:, run], is_anchor=is_anchor[:, run]
            )
            curves[run] = curve or curves[run]
    return curves


def note_unnormalised(
    logs: np.ndarray, method: Normalisation, names: Sequence[str], unit: str = "run"
) -> None:
    """Names the columns of `logs` that `loading_offsets` leaves as they are. A lone one needs no offset."""
    is_left = np.isfinite(logs[are_common(logs)]).sum(axis=0) < FEWEST_ANCHORS
    if method != "none" and len(names) > 1 and is_left.any():
        log.warning(
            "Did not normalise %s (%s): that takes %d precursors or sites in common with the other %ss. "
            "A difference in loading there will look like a change.",
            counted(int(is_left.sum()), unit),
            listed([names[int(column)] for column in np.flatnonzero(is_left)]),
            FEWEST_ANCHORS,
            unit,
        )


def are_common(logs: np.ndarray) -> np.ndarray:
    """The rows that are in two runs at least, and in half as many as the most complete row."""
    counts = np.isfinite(logs).sum(axis=1)
    return counts >= max(2, counts.max(initial=0) / 2)


def are_steady(logs: np.ndarray, share: float) -> np.ndarray:
    """The `share` of the rows whose standard deviation over the runs is smallest."""
    spread = np.nanstd(logs, axis=1, ddof=1)
    return spread <= np.quantile(spread, share)


def _offset_by_time(*, rt: np.ndarray, deviation: np.ndarray, is_anchor: np.ndarray) -> Curve | None:
    """offset(t) = f(t) + the anchors' median of (deviation - f), where f is a LOESS curve (Cleveland 1979).

    Anchors were chosen for agreeing with a constant offset, and would flatten f. So all precursors give its shape,
    and the anchors only its height. None if the run holds too few precursors.
    """
    rows = np.flatnonzero(np.isfinite(deviation))
    if len(rows) < _FEWEST_FOR_CURVE:
        return None
    rows = rows[:: len(rows) // _MOST_FOR_CURVE + 1]
    neighbours = max(int(_CURVE_SPAN * len(rows)), _FEWEST_NEIGHBOURS)
    shape = loess(rt[rows].astype(float), deviation[rows].astype(float), neighbours)
    return Curve(x=shape.x, y=shape.y + np.median(deviation[is_anchor] - shape(rt[is_anchor])))
