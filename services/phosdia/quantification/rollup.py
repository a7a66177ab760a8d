"""The quantities of groups of precursors, in a time that is linear in the number of runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged

_CELLS_AT_ONCE = 1 << 20
_PLAIN_ROUNDS, _ROBUST_ROUNDS = 4, 6
# A precursor that strays further from its group in a run, in natural logarithms, counts for less there.
_HUBER_LIMIT = 0.3


@dataclass(frozen=True)
class Quantities:
    """`values` has a row for each of `features` and a column for each run: positive, or NaN where missing."""

    features: pd.DataFrame
    runs: list[str]
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "Quantities":
        return Quantities(self.features.take(rows).reset_index(drop=True), self.runs, self.values[rows])

    def table(self) -> pd.DataFrame:
        return pd.concat([self.features, pd.DataFrame(self.values, columns=self.runs, copy=False)], axis=1)


def roll_up(members: Quantities, keys: list[str], top: int | None = None) -> Quantities:
    """One row for each group of `keys` that has a value, in their order and described by its first member.

    Log quantities are fitted as a member's level plus a run's effect, so that, as in MaxLFQ, ratios between
    runs rest on the members that they share. With all members present the result is close to their sum.
    `top` keeps each group's most intense members only.
    """
    rows = np.flatnonzero((members.values > 0).any(axis=1))
    group = members.features.take(rows).groupby(keys, dropna=False).ngroup().to_numpy()
    order = np.argsort(group, kind="stable")
    rows, starts = rows[order], ragged.starts_of(np.bincount(group))
    values = np.empty((len(starts) - 1, len(members.runs)), np.float32)
    cuts = np.unique(
        np.searchsorted(starts, np.arange(0, len(rows), _CELLS_AT_ONCE // len(members.runs) + 1))
    )
    for first, stop in zip(cuts, [*cuts[1:], len(values)]):
        if first < stop:
            own = members.values[rows[starts[first] : starts[stop]]]
            values[first:stop] = _fit(own, starts[first : stop + 1] - starts[first], top)
    return Quantities(members.features.take(rows[starts[:-1]]).reset_index(drop=True), members.runs, values)


def _fit(values: np.ndarray, starts: np.ndarray, top: int | None) -> np.ndarray:
    from scipy.sparse import csr_array

    group, seen = ragged.owners(starts), values > 0
    logs = np.log(np.where(seen, values, 1), dtype=np.float32)
    level = (logs.sum(axis=1) / seen.sum(axis=1)).astype(np.float32)
    # Faint members are the noisier.
    weight = np.exp((level - np.maximum.reduceat(level, starts[:-1])[group]) / 2)
    if top is not None:
        weight = weight * (
            pd.Series(level).groupby(group).rank(method="first", ascending=False).to_numpy() <= top
        )
    by_group = csr_array((weight.astype(np.float32), np.arange(len(group)), starts))
    trust = seen.astype(np.float32)
    for round_ in range(_PLAIN_ROUNDS + _ROBUST_ROUNDS):
        support = by_group @ trust
        effect = by_group @ (trust * (logs - level[:, None])) / np.maximum(support, 1e-30)
        rest = logs - effect[group]
        level = (trust * rest).sum(axis=1) / trust.sum(axis=1)
        if round_ >= _PLAIN_ROUNDS:
            trust = seen * (_HUBER_LIMIT / np.maximum(np.abs(rest - level[:, None]), _HUBER_LIMIT))
    totals = np.bincount(group, np.exp(level) * (weight > 0))
    return np.where(support > 0, totals[:, None] * np.exp(effect), np.nan)
