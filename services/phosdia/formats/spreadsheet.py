"""Text tables for people, in which a user's text cannot become a formula."""

from pathlib import Path

import pandas as pd

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def write_spreadsheet(table: pd.DataFrame, path: Path, missing: str = "") -> None:
    """Comma-separated for the suffix `.csv`, otherwise tab-separated."""
    safe = table.copy()
    for number, dtype in enumerate(table.dtypes):
        if pd.api.types.is_string_dtype(dtype):
            safe.isetitem(number, as_text(table.iloc[:, number]))
    safe.to_csv(
        path,
        sep="," if path.suffix == ".csv" else "\t",
        header=as_text(pd.Series(table.columns)).tolist(),
        index=False,
        float_format="%.6g",
        na_rep=missing,
        lineterminator="\n",
    )


def as_text(cells: pd.Series) -> pd.Series:
    cells = cells.astype("str")
    return cells.where(~cells.str.startswith(_FORMULA_START), "'" + cells)
