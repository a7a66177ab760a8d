"""A user's list of peptides, with or without charges and proteins."""

from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.tables import Column, read_table
from phosdia.formats.transitions import GENE_HEADERS, MAX_CHARGE, PEPTIDE_HEADERS, PROTEIN_HEADERS

_COLUMNS = (
    Column("peptide", ("peptide", *PEPTIDE_HEADERS, "proforma", "peptidoform", "sequence", "peptides")),
    Column("charge", ("charge", "PrecursorCharge", "z"), is_number=True, required=False),
    Column("proteins", (*PROTEIN_HEADERS, "proteins", "accession"), required=False),
    Column("genes", GENE_HEADERS, required=False),
)


def read_peptide_list(path: Path) -> pd.DataFrame:
    """Columns `peptide` (as written), `charge` (0 if not given, -1 if impossible), `proteins` and `genes`."""
    table = read_table(path, _COLUMNS)
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no peptide under its header. Add some.")
    rows = pd.DataFrame({name: table.texts(name) for name in ("peptide", "proteins", "genes")}, dtype="str")
    charge = table.numbers("charge")
    suffixed = np.flatnonzero(np.isnan(charge) & rows.peptide.str.contains(r"/\d+$"))
    charge = charge.copy()
    charge[suffixed] = [float(text.rpartition("/")[2]) for text in rows.peptide[suffixed]]
    possible = np.isin(charge, range(1, MAX_CHARGE + 1))
    return rows.assign(charge=np.where(possible, charge, np.where(np.isnan(charge), 0, -1)).astype(np.int8))
