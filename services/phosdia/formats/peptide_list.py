"""A user's list of peptides, with or without charges and proteins."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import counted
from phosdia.formats.libraries.transitions import GENE_HEADERS, PEPTIDE_HEADERS, PROTEIN_HEADERS
from phosdia.formats.library import MAX_CHARGE
from phosdia.formats.tables import Column, Table, read_table
from phosdia.formats.tables.numbers import MISSING

log = logging.getLogger(__name__)

PEPTIDE_COLUMNS = (
    Column("peptide", ("peptide", *PEPTIDE_HEADERS, "proforma", "peptidoform", "sequence", "peptides")),
    Column("charge", ("charge", "PrecursorCharge", "z"), required=False),
    Column("proteins", (*PROTEIN_HEADERS, "proteins", "accession"), required=False),
    Column("genes", GENE_HEADERS, required=False),
    Column("modifications", ("modifications", "mods", "Assigned Modifications"), required=False),
)


def read_peptide_list(path: Path) -> pd.DataFrame:
    """Columns `peptide` (as written), `charge` (0 if not given, -1 if impossible), `proteins` and `genes`."""
    table = read_table(path, PEPTIDE_COLUMNS)
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no peptide under its header. Add some.")
    rows, apart = peptide_rows(table), table.strings("modifications")
    is_ignored = apart.str.contains("[A-Za-z0-9]") & ~apart.str.fullmatch("(?i)unmodified|none|nan?|0")
    is_ignored &= rows.peptide.str.fullmatch("[A-Z_]*")
    for row in np.flatnonzero(is_ignored)[:1]:
        log.warning(
            "%s: took %s as unmodified, though the modifications are %r on %s. Write them into the peptide, "
            "as in AS[Phospho]K.",
            path,
            counted(int(is_ignored.sum()), "peptide"),
            apart[row][:60],
            table.place(row),
        )
    return rows


def peptide_rows(table: Table) -> pd.DataFrame:
    rows = pd.DataFrame({name: table.texts(name) for name in ("peptide", "proteins", "genes")}, dtype="str")
    if "modifications" in table:
        rows["peptide"] = pd.array(list(map(_with_peprec, rows.peptide, table.texts("modifications"))), "str")
    stated = pd.Series(table.texts("charge"), dtype="str")
    stated = stated.where(stated != "", rows.peptide.str.extract(r"/(\d+)$", expand=False).fillna(""))
    codes, texts = pd.factorize(stated)
    return rows.assign(charge=np.array([_charge(text) for text in texts], np.int8)[codes])


def _charge(text: str) -> int:
    if text.lower() in MISSING:
        return 0
    try:
        charge = float(text.removesuffix("+").replace(",", "."))
    except ValueError:
        return -1
    return int(charge) if charge in range(1, MAX_CHARGE + 1) else -1


def _with_peprec(peptide: str, modifications: str) -> str:
    """PEPREC lists modifications apart, as `3|Oxidation|0|Acetyl`, with 0 for the N-terminus."""
    parts = modifications.split("|")
    if len(parts) % 2 or not peptide.isalpha() or not all(place.isdecimal() for place in parts[::2]):
        return peptide
    for place, name in sorted(zip(map(int, parts[::2]), parts[1::2]), reverse=True):
        if name.lower() == "pyro_glu":
            name = "Glu->pyro-Glu" if peptide.startswith("E") else "Gln->pyro-Glu"
        peptide = f"{peptide[:place]}[{name}]{peptide[place:]}"
    return peptide
