"""A user's list of peptides, with or without charges and proteins."""

from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.libraries.transitions import GENE_HEADERS, MAX_CHARGE, PEPTIDE_HEADERS, PROTEIN_HEADERS
from phosdia.formats.tables import Column, Table, read_table

PEPTIDE_COLUMNS = (
    Column("peptide", ("peptide", *PEPTIDE_HEADERS, "proforma", "peptidoform", "sequence", "peptides")),
    Column("charge", ("charge", "PrecursorCharge", "z"), required=False),
    Column("proteins", (*PROTEIN_HEADERS, "proteins", "accession"), required=False),
    Column("genes", GENE_HEADERS, required=False),
)


def read_peptide_list(path: Path) -> pd.DataFrame:
    """Columns `peptide` (as written), `charge` (0 if not given, -1 if impossible), `proteins` and `genes`."""
    table = read_table(path, PEPTIDE_COLUMNS)
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no peptide under its header. Add some.")
    return peptide_rows(table)


def peptide_rows(table: Table) -> pd.DataFrame:
    rows = pd.DataFrame({name: table.texts(name) for name in ("peptide", "proteins", "genes")}, dtype="str")
    stated = pd.Series(table.texts("charge"), dtype="str")
    stated = stated.where(stated != "", rows.peptide.str.extract(r"/(\d+)$", expand=False).fillna(""))
    codes, texts = pd.factorize(stated)
    return rows.assign(charge=np.array([_charge(text) for text in texts], np.int8)[codes])


def _charge(text: str) -> int:
    try:
        charge = float(text.removesuffix("+").replace(",", "."))
    except ValueError:
        return -1 if text else 0
    return int(charge) if charge in range(1, MAX_CHARGE + 1) else -1
