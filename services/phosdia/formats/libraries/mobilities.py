"""The ion mobilities that a library or a search result states, as 1/K0 in V s/cm2."""

from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.cross_sections import mobility_of
from phosdia.formats.accounting import note_left_out
from phosdia.formats.tables import Column, Table
from phosdia.formats.tables.numbers import DECIMAL_MARKS, MISSING, is_one_of, parse_numbers, tidied

_HEADERS = ("IonMobility", "PrecursorIonMobility", "IM", "EG.IonMobility", "FG.ApexIonMobility", "1/K0")
MOBILITY_COLUMNS = (
    Column("ion_mobility", _HEADERS, is_number=True, required=False, is_single=True),
    Column("ccs", ("CCS", "CollisionalCrossSection"), is_number=True, required=False, is_single=True),
)
# Peptides lie between 0.6 and 1.6. Some tools put drift times, in tens of ms, into the same column.
_LOWEST, _HIGHEST = 0.3, 3.0


def mobility_cells(table: Table, rows: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
    """`ion_mobility` and `ccs` in these rows, as far as the table has them. A word in a cell reads as infinity."""
    return {
        column.name: _cells(table, column.name)[rows] for column in MOBILITY_COLUMNS if column.name in table
    }


def _cells(table: Table, name: str) -> np.ndarray:
    if table.is_numeric(name):
        return table.singles(name)
    codes, texts = table.categories(name)
    plain = tidied(texts)
    # Of the two readings of 1,025, only the smaller is a 1/K0.
    values = np.fmin(*(parse_numbers(plain, mark) for mark in DECIMAL_MARKS))
    return np.where(np.isnan(values) & ~is_one_of(plain, MISSING), np.inf, values)[codes]


def stated_mobilities(entries: pd.DataFrame, mz: np.ndarray, path: Path) -> np.ndarray:
    """From the entries' `ion_mobility`, or else from their `ccs` and `charge`; either column may be absent.

    NaN where there is none, which DIA-NN writes as 0 and OpenSWATH as -1. An entry never falls for its mobility.
    """
    stated, ccs = (_positive(entries, name) for name in ("ion_mobility", "ccs"))
    converted = mobility_of(ccs, mz, entries.charge.to_numpy(float))
    mobility = np.full(len(entries), np.nan, np.float32)
    for values in (converted, stated):
        is_possible = (values >= _LOWEST) & (values <= _HIGHEST)
        # The shortest drift times would pass for a 1/K0, so the values decide together.
        if 2 * is_possible.sum() >= (values > 0).sum():
            mobility[is_possible] = values[is_possible]
    is_unused = np.isnan(mobility) & ((stated > 0) | (ccs > 0))
    reason = f"a 1/K0 is a number between {_LOWEST:g} and {_HIGHEST:g}. The entries were kept"
    note_left_out(path, int(is_unused.sum()), "ion mobility", reason)
    return mobility


def _positive(entries: pd.DataFrame, name: str) -> np.ndarray:
    if name not in entries:
        return np.full(len(entries), np.nan)
    values = pd.to_numeric(entries[name], errors="coerce").to_numpy(float)
    is_word = np.isnan(values) & entries[name].notna().to_numpy()
    return np.where(is_word, np.inf, np.where(values > 0, values, np.nan))
