"""Precursors that wait to be predicted, as the services hand them to one another."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import peptide_columns, peptides_of
from phosdia.formats.stored import read_stored, write_stored

_COLUMNS = ["charge", "proteins", "genes"]


def write_precursors(peptides: Peptides, table: pd.DataFrame, path: Path) -> None:
    columns = peptide_columns(peptides) | {name: pa.array(table[name]) for name in _COLUMNS}
    write_stored(pa.table(columns), path, "peptides")


def read_precursors(path: Path) -> tuple[Peptides, pd.DataFrame]:
    table = read_stored(path, "peptides")
    return peptides_of(table), table.select(_COLUMNS).to_pandas()
