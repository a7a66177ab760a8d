"""Text tables for people, in which a user's text cannot become a formula."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.chemistry.peptides import string_bytes
from phosdia.parallel import chunks

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_DIGITS, _CELLS_AT_ONCE = 6, 4_000_000


def write_spreadsheet(
    table: pd.DataFrame | Iterable[pd.DataFrame],
    path: Path,
    missing: str = "",
    notes: Sequence[Sequence[str]] = (),
) -> None:
    """Comma-separated for the suffix `.csv`, otherwise tab-separated. `notes` are rows under the header.

    The table may come in parts, of which there must be one.
    """
    separator = "," if path.suffix == ".csv" else "\t"
    with path.open("wb") as file:
        for number, part in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            for row in [] if number else [part.columns, *notes]:
                file.write(
                    (
                        separator.join(_cells(pd.Series(row, dtype="str"), separator).to_pylist()) + "\n"
                    ).encode()
                )
            for rows in chunks(len(part), _CELLS_AT_ONCE // part.shape[1]):
                columns = [_cells(column, separator) for _, column in part.iloc[rows].items()]
                lines = pc.binary_join_element_wise(
                    *columns, separator, null_handling="replace", null_replacement=missing
                )
                file.write(string_bytes(pc.binary_join_element_wise(lines, "", "\n"))[1].data)


def as_text(cells: pd.Series) -> pd.Series:
    cells = cells.astype("str")
    return cells.where(~cells.str.startswith(_FORMULA_START), "'" + cells)


def from_text(cell: str) -> str:
    """The text that `as_text` made this cell of."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_START) else cell


def _cells(column: pd.Series, separator: str) -> pa.Array:
    if pd.api.types.is_float_dtype(column):
        return pa.array(rounded(column.to_numpy(float)), from_pandas=True).cast(pa.string())
    if pd.api.types.is_integer_dtype(column):
        return pa.array(column).cast(pa.string())
    texts = pa.array(as_text(column)).cast(pa.string())
    needs_quotes = pc.match_substring_regex(texts, f'["\r\n{separator}]')
    if not pc.any(needs_quotes).as_py():
        return texts
    return pc.if_else(
        needs_quotes, pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', ""), texts
    )


def rounded(values: np.ndarray, digits: int = _DIGITS) -> np.ndarray:
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        near = np.rint(values * up / down) * down / up
    return np.where(np.isfinite(near), near, values)
