"""From fragment areas to quantities that can be compared between runs."""

from typing import Literal

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.curves import loess

Normalisation = Literal["retention_time", "median", "none"]

_QUANTIFIED_FRAGMENTS = 6
_FEWEST_TO_NORMALISE = 10
_FEWEST_FOR_CURVE, _MOST_FOR_CURVE = 1000, 8000
_ROUNDS = 4


def precursor_quantities(
    precursor: np.ndarray, starts: np.ndarray, areas: np.ndarray, cosines: np.ndarray
) -> np.ndarray:
    """Each row's summed area over the fragments that were cleanest across the cohort; NaN if that is zero.

    Rows with one `precursor` code list the same fragments in the same order.
    """
    width = int(np.diff(starts).max(initial=1))
    cell = precursor[ragged.owners(starts)] * width + ragged.positions(starts)
    size = (precursor.max(initial=0) + 1) * width
    merit = np.bincount(cell, cosines**4 * areas**0.25, size).reshape(-1, width)
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1)
    totals = ragged.sums(areas * (rank.ravel()[cell] < _QUANTIFIED_FRAGMENTS), starts)
    return np.where(totals > 0, totals, np.nan)


def normalise(
    quantity: np.ndarray, precursor: np.ndarray, run: np.ndarray, rt: np.ndarray, method: Normalisation
) -> np.ndarray:
    """Remove each run's loading, judged by the steadier half of the precursors that most runs hold."""
    logs, offset = np.log2(quantity), np.zeros(len(quantity))
    seen = pd.Series(logs).groupby(precursor).transform("count").to_numpy()
    usable = np.isfinite(logs) & (seen >= max(2, seen.max(initial=0) / 2))
    if method == "none" or not usable.any():
        return quantity
    steady, runs = usable, pd.Series(run).groupby(run).indices.values()
    for round_ in range(_ROUNDS):
        level = pd.Series(logs - offset).groupby(precursor)
        deviation = logs - level.transform("mean").to_numpy()
        if round_:
            spread = level.transform("std").to_numpy()
            steady = usable & (spread <= np.quantile(spread[usable], 0.7 if round_ == 1 else 0.5))
        for rows in runs:
            anchors = rows[steady[rows]]
            # The steadiest precursors agree with the present offsets by choice, so curves are fitted to all.
            everyone = rows[usable[rows]][:: len(rows) // _MOST_FOR_CURVE + 1]
            if len(anchors) < _FEWEST_TO_NORMALISE:
                continue
            offset[rows] = np.median(deviation[anchors])
            if method == "retention_time" and round_ == _ROUNDS - 1 and len(everyone) >= _FEWEST_FOR_CURVE:
                curve = loess(
                    rt[everyone], deviation[everyone], max(len(everyone) // 4, _FEWEST_FOR_CURVE // 2)
                )
                offset[rows] = curve(rt[rows]) + np.median(deviation[anchors] - curve(rt[anchors]))
    return quantity / 2**offset


def roll_up(rows: pd.DataFrame, keys: list[str], top: int | None = None) -> pd.DataFrame:
    """A `Quantity` for each group of `keys` and `Run`, from its precursors' `Precursor.Normalised`.

    Log quantities are fitted as a precursor's level plus a run's effect, so a precursor that one run
    misses does not lower that run's value. With all precursors present the result is close to their sum.
    `top` keeps each group's most intense precursors only.
    """
    rows = rows[rows["Precursor.Normalised"] > 0]
    group = rows.groupby(keys, dropna=False).ngroup().to_numpy()
    member = rows.groupby([*keys, "Precursor.Id"], dropna=False).ngroup().to_numpy()
    cell = rows.groupby([*keys, "Run"], dropna=False).ngroup().to_numpy()
    logs = np.log(rows["Precursor.Normalised"].to_numpy(float))
    firsts = np.unique(member, return_index=True)[1]
    level = np.bincount(member, logs) / np.bincount(member)
    if top is not None:
        rank = pd.Series(level).groupby(group[firsts]).rank(method="first", ascending=False).to_numpy()
        return roll_up(rows[rank[member] <= top], keys)
    # Faint precursors are the noisier.
    weight = np.exp(level / 2)[member]
    effect = np.zeros(cell.max(initial=-1) + 1)
    for _ in range(10):
        effect = np.bincount(cell, weight * (logs - level[member])) / np.bincount(cell, weight)
        level = np.bincount(member, logs - effect[cell]) / np.bincount(member)
    totals = np.bincount(group[firsts], np.exp(level))
    leaders = np.unique(cell, return_index=True)[1]
    return (
        rows[[*keys, "Run"]]
        .take(leaders)
        .assign(Quantity=totals[group[leaders]] * np.exp(effect))
        .reset_index(drop=True)
    )
