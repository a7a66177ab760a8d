"""A user's list of phosphosites: a protein and a position in it, as the databases and search engines give them."""

from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.tables import Column, read_table

_PROTEINS = (
    "acc",
    "ACC_ID",
    "accession",
    "uniprot",
    "UniProt ID",
    "protein",
    "Protein.Group",
    "PTM.ProteinId",
    "proteins",
)
_COLUMNS = (
    Column("protein", (*_PROTEINS, "gene", "genes"), required=False),
    Column("position", ("position", "pos", "MOD_RSD", "PTM.SiteLocation", "site", "phosphosite", "site_id")),
    Column("residue", ("residue", "amino acid", "aa", "PTM.SiteAA"), required=False),
)
_SITE = (
    r"^(?:(?P<protein>.+)[_:\- ])??p?(?P<residue>Ser|Thr|Tyr|[A-Z])?-?(?P<position>[0-9]{1,6})"
    r"(?:[.,]00?)?(?:-p)?$"
)
# Or one with a thousands separator. Either way, the first part is no protein.
_SEVERAL = r"(?:p?[STY]?[0-9]+[,; ]+)+p?[STY]?[0-9]+|[0-9]+-[0-9]+"
_WITH_EXPONENT = r"^[0-9](?:[.,][0-9]*)?[eE]\+0?[0-5]$"
_LETTERS = {"Ser": "S", "Thr": "T", "Tyr": "Y"}


def split_sites(texts: pd.Series) -> pd.DataFrame:
    """The `protein`, `residue` and `position` that each text states. The position is missing if it is no site."""
    texts = texts.str.normalize("NFKC").str.replace(
        _WITH_EXPONENT, lambda number: f"{float(number[0].replace(',', '.')):.10g}", regex=True
    )
    parts = texts.mask(texts.str.fullmatch(_SEVERAL), "").str.extract(_SITE)
    return parts.fillna("").assign(
        residue=parts.residue.fillna("").replace(_LETTERS), position=parts.position.astype("Int32")
    )


def read_site_list(path: Path) -> pd.DataFrame:
    """Columns `protein` (an accession or a gene), `position` (from 1) and `residue` (empty if not given).

    A site may read `15`, `S15`, `pS15`, `S15-p`, `Ser15` or, with its protein, `P04637_S15`.
    """
    table = read_table(path, _COLUMNS)
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no site under its header. Add some.")
    texts = table.strings("position")
    parts = split_sites(texts)
    for row in np.flatnonzero(parts.position.isna())[:1]:
        raise table.error(row, f"{texts[row]!r} is not a site. Write it like 15 or S15, one to a row.")
    stated = table.strings("protein")
    proteins = stated.where(stated != "", parts.protein).str.split(";").str[0].str.strip()
    for row in np.flatnonzero(proteins == "")[:1]:
        raise table.error(row, "the site has no protein. Give its accession in a column named protein.")
    residues = parts.residue.where(parts.residue != "", table.strings("residue").str.capitalize())
    return pd.DataFrame(
        {
            "protein": proteins.str.replace(r"^[a-z]{2}\|([^|]+)\|.*", r"\1", regex=True),
            "position": parts.position.astype(int),
            "residue": residues.replace(_LETTERS),
        }
    )
