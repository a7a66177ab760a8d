"""Rows that name the same feature. They are never merged or dropped for that alone."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.quantities.measurements import Measurements

log = logging.getLogger(__name__)

# A second channel that no known column names repeats up to half of the rows; a second peak repeats few. The limits
# are judgements.
_MOST_REPEATED_SHARE, _FEWEST_TO_JUDGE_A_RUN = 0.25, 10
_IDENTICAL = "they repeat another row, with the same quantities"


def with_repeats_apart(measured: Measurements, place: Callable[[int], str]) -> Measurements:
    """Each feature has one cell a run at most, and its `copy`. `place` says where a row of the table is."""
    resolve = _of_long_table if measured.layout.is_long else _of_wide_table
    measured = resolve(measured, place)
    is_repeat = (measured.features["copy"] > 1).to_numpy()[measured.cells.feature]
    rows = np.unique(measured.cells.row[is_repeat])
    if not len(rows):
        return measured
    layout, example = measured.layout, place(int(rows[0]))
    _refuse_if_many(measured, is_repeat, example)
    fate = (
        "Each counts as a precursor of its own"
        if layout.level == "precursor"
        else "They were kept apart, with [#2] and so on after their names"
    )
    log.warning(
        "%s: the %s of %s, such as %s, is in another row too, with other quantities. %s.",
        measured.path,
        layout.level,
        counted(len(rows), "row"),
        example,
        fate,
    )
    return measured


def _refuse_if_many(measured: Measurements, is_repeat: np.ndarray, example: str) -> None:
    """Many repeats show that a column which tells the rows apart was not understood. `is_repeat` is by cell."""
    layout, runs = measured.layout, measured.cells.run
    repeats = np.bincount(runs, is_repeat)
    is_crowded = (repeats >= _FEWEST_TO_JUDGE_A_RUN) & (repeats > _MOST_REPEATED_SHARE * np.bincount(runs))
    is_many = is_crowded.any() or is_repeat.mean() > _MOST_REPEATED_SHARE
    start = f"{measured.path}, {example}: it repeats another row's {layout.level} with other quantities, as many do."
    if layout.is_plain and layout.level == "site":
        # Such rows are tested apart, which does no harm until their names say little.
        if is_repeat.mean() > 0.5 and repeats.max() >= _FEWEST_TO_JUDGE_A_RUN:
            raise InputError("BAD_TABLE", f"{start} Name each row in a column Site, like P04637_S15.")
    # Without its charge, a peptide has good reason to repeat.
    elif is_many and (layout.is_long or (layout.is_plain and (measured.features.charge != "").all())):
        cure = "If they are channels, name them in a column Channel. If they are other runs, rename those."
        raise InputError("BAD_TABLE", f"{start} {cure}")


def _of_long_table(measured: Measurements, place: Callable[[int], str]) -> Measurements:
    """A report with a row for each fragment or protein states each quantity many times."""
    measured = measured.with_features_joined([*measured.keys, "channel"])
    cells = measured.cells
    is_repeated = cells.duplicated(["feature", "run"], keep=False)
    # The best localised comes first, and then the strongest.
    ranks = [name for name in ("probability", "quantity") if name in cells]
    repeated = cells[is_repeated].sort_values(ranks, ascending=False, kind="stable")
    is_identical = repeated.duplicated(["feature", "run", "quantity"])
    _note_identical(measured, repeated.row[is_identical].to_numpy(), place)
    repeated = repeated[~is_identical]
    by_cell = repeated.groupby(["feature", "run"])
    copy = by_cell.cumcount() + 1
    if measured.layout.sums_peaks and (copy > 1).any():
        log.warning(
            "%s: added %s to the same precursor's strongest in their run, as the tool itself does.",
            measured.path,
            counted(int((copy > 1).sum()), "further peak"),
        )
        sums = {
            name: by_cell[name].transform("sum") for name in ("quantity", "raw quantity") if name in cells
        }
        repeated, copy = repeated.assign(**sums)[copy == 1], copy[copy == 1]
    cells = pd.concat([cells[~is_repeated], repeated]).sort_index()
    return replace(measured, cells=cells).with_features_split(
        "copy", copy.reindex(cells.index, fill_value=1).to_numpy()
    )


def _of_wide_table(measured: Measurements, place: Callable[[int], str]) -> Measurements:
    keys, features, cells = [*measured.keys, "channel"], measured.features, measured.cells
    repeated = cells[features.duplicated(keys, keep=False).to_numpy()[cells.feature]]
    hashes = pd.util.hash_pandas_object(repeated[["run", "quantity"]], index=False)
    content = np.zeros(len(features), np.uint64)
    np.add.at(content, repeated.feature.to_numpy(), hashes.to_numpy())
    is_identical = features[keys].assign(content=content).duplicated().to_numpy()
    is_left_out = is_identical[cells.feature]
    _note_identical(measured, np.unique(cells.row[is_left_out]), place)
    copy = features[~is_identical].groupby(keys).cumcount().reindex(features.index, fill_value=0) + 1
    measured = replace(measured, features=features.assign(copy=copy), cells=cells[~is_left_out])
    return measured.with_features_joined([*keys, "copy"])


def _note_identical(measured: Measurements, rows: np.ndarray, place: Callable[[int], str]) -> None:
    if len(rows):
        note_left_out(measured.path, len(rows), "row", _IDENTICAL, place(int(rows.min())))
