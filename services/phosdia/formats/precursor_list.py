"""Precursors that wait to be predicted, as the services hand them to one another."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import peptide_columns, peptides_of
from phosdia.formats.stored import read_stored, write_stored


def write_precursors(peptides: Peptides, charges: np.ndarray, path: Path) -> None:
    write_stored(pa.table(peptide_columns(peptides) | {"charge": charges}), path, "peptides")


def read_precursors(path: Path) -> tuple[Peptides, pd.DataFrame]:
    """The table has `charge`, and the number of each `row`."""
    table = read_stored(path, "peptides")
    return peptides_of(table), pd.DataFrame(
        {"charge": table["charge"].to_numpy(), "row": np.arange(len(table))}
    )
