"""The quantity of a site or protein in each run, from those of its members, which are usually precursors.

A group's natural logarithms are fitted with the additive model of MSstats (Choi et al. 2014):

    ln x[p, r] = level[p] + effect[r] + noise        for the member p in the run r
    quantity[r] = exp(effect[r]) * sum over p of exp(level[p])

So, as in MaxLFQ (Cox et al. 2014), the ratio of two runs rests on the members that they share, and a missed member
does not lower a run. With all members present the quantity is close to their sum.

Two runs are linked if they share a member, or are both linked to a third. Between runs that are not linked the model
holds no ratio: peptides ionise too differently for one to stand in for another. So only the largest set of linked
runs gets quantities.

The constants are judgements: no measurement is recorded that chose them.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.formats.accounting import counted, listed
from phosdia.parallel import chunks

log = logging.getLogger(__name__)

# A member weighs as its geometric mean intensity to this power, because faint ones are the noisier. That is halfway
# between equal weights and the weights of pure ion counting.
_INTENSITY_POWER = 0.5
# Huber's (1964) limit, in natural logarithms. A value that is further from the fit than this, about 35%, has its
# weight multiplied by limit / distance. So an interference in one precursor hardly moves its group.
_HUBER_LIMIT = 0.3
# How often the weights are renewed from the residuals, and the model fitted again.
_REWEIGHTINGS = 5
# Keeps the arrays within the CPU's cache, and changes no result.
_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Quantities:
    """`values` has a row for each of `features` and a column for each run: positive, or NaN where missing.

    After a roll-up, `is_unlinked` marks the missing values that were measured, but could not be set against the rest.
    """

    features: pd.DataFrame
    runs: list[str]
    values: np.ndarray
    is_unlinked: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Quantities":
        return Quantities(
            features=self.features.take(rows).reset_index(drop=True),
            runs=self.runs,
            values=self.values[rows],
            is_unlinked=None if self.is_unlinked is None else self.is_unlinked[rows],
        )

    def is_detected(self) -> np.ndarray:
        """Where a feature was seen, with or without a quantity."""
        return np.isfinite(self.values) | (False if self.is_unlinked is None else self.is_unlinked)

    def table(self) -> pd.DataFrame:
        return pd.concat([self.features, pd.DataFrame(self.values, columns=self.runs, copy=False)], axis=1)


def roll_up(members: Quantities, keys: list[str], top: int | None = None) -> Quantities:
    """One row for each group of `keys` that has a value, in their order and with the features of its first member.

    `top` keeps each group's most intense members only. A note counts the values that no member links to the rest.
    """
    rows = np.flatnonzero((members.values > 0).any(axis=1))
    group = members.features.take(rows).groupby(keys, dropna=False).ngroup().to_numpy()
    rows, sizes = rows[np.argsort(group, kind="stable")], np.bincount(group)
    starts = ragged.starts_of(sizes)[:-1]
    shape = (len(sizes), len(members.runs))
    values, is_unlinked = np.empty(shape, np.float32), np.zeros(shape, bool)
    # Groups of one size are fitted together, as arrays of groups by members by runs.
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for part in chunks(len(alike), _CELLS_AT_ONCE // (size * shape[1]) + 1):
            groups = alike[part]
            own = members.values[rows[starts[groups, None] + np.arange(size)]]
            values[groups], is_unlinked[groups] = _group_quantities(own, top)
    features = members.features.take(rows[starts]).reset_index(drop=True)
    _note_unlinked(features[keys[0]], is_unlinked, top)
    return Quantities(features=features, runs=members.runs, values=values, is_unlinked=is_unlinked)


def _group_quantities(values: np.ndarray, top: int | None) -> tuple[np.ndarray, np.ndarray]:
    """From groups by members by runs to groups by runs: the quantities, and the cells that lack a link."""
    is_seen = values > 0
    if values.shape[1] == 1:
        return np.where(is_seen, values, np.nan)[:, 0], np.zeros_like(is_seen[:, 0])
    logs = np.log(np.where(is_seen, values, 1), dtype=float)
    mean_log = logs.sum(axis=2) / is_seen.sum(axis=2)
    if top is not None and top < values.shape[1]:
        strongest = np.argsort(-mean_log, axis=1, kind="stable")[:, :top, None]
        return _group_quantities(np.take_along_axis(values, strongest, axis=1), top=None)
    is_used = _largest_linked_set(is_seen, intensity=np.exp(mean_log))
    weights = (
        np.exp(_INTENSITY_POWER * (mean_log - mean_log.max(axis=1, keepdims=True)))[:, :, None] * is_used
    )
    level, effect = _additive_fit(logs, weights)
    for _ in range(_REWEIGHTINGS):
        distance = np.abs(logs - level[:, :, None] - effect[:, None, :])
        level, effect = _additive_fit(logs, weights * (_HUBER_LIMIT / np.maximum(distance, _HUBER_LIMIT)))
    total, is_linked = (np.exp(level) * is_used.any(axis=2)).sum(axis=1, keepdims=True), is_used.any(axis=1)
    return np.where(is_linked, total * np.exp(effect), np.nan), np.logical_and(
        is_seen.any(axis=1), ~is_linked
    )


def _largest_linked_set(is_seen: np.ndarray, *, intensity: np.ndarray) -> np.ndarray:
    """The cells of each group's set of linked runs that has the most runs; among equals, the most intense member."""
    groups, size, _ = is_seen.shape
    # Each member starts with its rank by intensity as its label. Runs and members then take the lowest label that
    # they touch, until each linked set has one.
    label = np.argsort(np.argsort(-intensity, axis=1, kind="stable"), axis=1).astype(np.int32)
    while True:
        run_label = np.where(is_seen, label[:, :, None], size).min(axis=1)
        before, label = label, np.where(is_seen, run_label[:, None, :], size).min(axis=2)
        if (label == before).all():
            break
    runs_by_label = np.zeros((groups, size + 1), int)
    np.add.at(runs_by_label, (np.arange(groups)[:, None], run_label), 1)
    largest = runs_by_label[:, :size].argmax(axis=1)
    return is_seen & (label == largest[:, None])[:, :, None]


def _additive_fit(logs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels and effects that minimise the sum of weights * (logs - level - effect)^2, for each group.

    With the levels known, an effect is its run's weighted mean of logs - level. Putting that into the normal equations
    leaves one for each member. They are solved exactly: averaging levels and effects in turn would stop short where few
    runs link the members, and pull the ratios towards 1.
    """
    size = logs.shape[1]
    if size > logs.shape[2]:
        # Members and runs play like parts, so the fewer of them give the equations.
        effect, level = _additive_fit(logs.transpose(0, 2, 1), weights.transpose(0, 2, 1))
        return level, effect
    member_weight, run_weight = weights.sum(axis=2), weights.sum(axis=1, keepdims=True)
    share = weights / np.where(run_weight > 0, run_weight, 1)
    run_mean = (share * logs).sum(axis=1, keepdims=True)
    equations = -share @ weights.transpose(0, 2, 1)
    # A constant could move from all levels to all effects, so the heaviest member's level is held at 0. So is that of
    # a member without weight.
    is_held = (member_weight == 0) | (np.arange(size) == member_weight.argmax(axis=1)[:, None])
    equations[:, np.arange(size), np.arange(size)] += member_weight + is_held
    level = np.linalg.solve(equations, (weights * (logs - run_mean)).sum(axis=2, keepdims=True))
    return level[:, :, 0], run_mean[:, 0] - (share * level).sum(axis=1)


def _note_unlinked(names: pd.Series, is_unlinked: np.ndarray, top: int | None) -> None:
    if is_unlinked.any():
        concerned = names[is_unlinked.any(axis=1)].astype("str").unique().tolist()
        log.warning(
            "Left out %s of %s (%s)%s: their runs share no precursor with the runs that were kept, so no ratio "
            "between them was measured.",
            counted(int(is_unlinked.sum()), "quantity"),
            counted(len(concerned), "site" if names.name == "Site" else "protein group"),
            listed(concerned),
            f" from the top-{top} table" if top else "",
        )
