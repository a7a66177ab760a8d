"""DataFrames to and from the files that the services read and write. pandas is imported on first use."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

_NAMES = ("Run", "Site", "Protein", "Gene", "Genes", "Protein.Group", "Condition", "Reference", "Kinase")
# The services put a quote before any text that a spreadsheet would take for a formula.
_QUOTED = r"^'(?=[=+\-@\t\r])"


def read_table(path: Path) -> "DataFrame":
    import pandas as pd

    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix not in (".tsv", ".csv"):
        raise ValueError(f"{path.name} is not a table. Download it instead.")
    separator = "\t" if path.suffix == ".tsv" else ","
    table = pd.read_csv(
        path, sep=separator, dtype=dict.fromkeys(_NAMES, str), keep_default_na=False, na_values=[""]
    )
    table.columns = table.columns.str.replace(_QUOTED, "", regex=True)
    return table.replace(_QUOTED, "", regex=True)
