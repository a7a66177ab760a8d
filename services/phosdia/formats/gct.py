"""Write a matrix as GCT 1.3, the Broad Institute's text format."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from phosdia.formats.spreadsheet import as_text

_MISSING = "NA"


def write_gct(values: pd.DataFrame, *, of_rows: pd.DataFrame, of_columns: pd.DataFrame, path: Path) -> None:
    """The index and the columns of `values` are the ids. The other two describe its rows and its columns."""
    blanks = ["na"] * of_rows.shape[1]
    lines = [
        ["#1.3"],
        [str(count) for count in (*values.shape, of_rows.shape[1], of_columns.shape[1])],
        ["id", *of_rows.columns, *_cells(values.columns)],
        *([name, *blanks, *_cells(texts)] for name, texts in of_columns.items()),
    ]
    described = zip(values.index, *(_cells(texts) for _, texts in of_rows.items()))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\t".join(line) + "\n" for line in lines)
        for texts, row in zip(described, values.to_numpy()):
            numbers = (_MISSING if value != value else f"{value:.5g}" for value in row.tolist())
            file.write("\t".join([*texts, *numbers]) + "\n")


def _cells(texts: Iterable[object]) -> list[str]:
    """The format has no quoting, and no empty cells."""
    plain = as_text(pd.Series(list(texts), dtype=object).fillna(""))
    return [re.sub(r'[\t\r\n"]', " ", text) or "na" for text in plain]
