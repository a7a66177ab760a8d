"""A user's list of sites: a protein and a position in it, as the databases and search engines give them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.quantities.layouts.layout import COMMON_ROLES, has_header, optional_columns
from phosdia.formats.quantities.screening import names_modification, without, without_flagged
from phosdia.formats.quantities.values import NO_QUANTITY, as_probabilities
from phosdia.formats.tables import Column, Table, header_of, read_table

_PROTEINS = (
    "acc",
    "ACC_ID",
    "accession",
    "uniprot",
    "UniProt ID",
    "Protein ID",
    "protein",
    "PTM.ProteinId",
    "Protein.Group",
    "proteins",
)
_POSITIONS = ("position", "pos", "MOD_RSD", "PTM.SiteLocation", "site", "phosphosite", "site_id")
_COLUMNS = (
    Column("protein", (*_PROTEINS, "gene", "genes"), required=False),
    Column("position", (*_POSITIONS, "PTM.CollapseKey", "Index")),
    Column("residue", ("residue", "amino acid", "aa", "PTM.SiteAA"), required=False),
    *optional_columns(
        {
            "decoy": COMMON_ROLES["decoy"],
            "contaminant": COMMON_ROLES["contaminant"],
            "entry": ("Protein",),
            "modification": ("PTM.ModificationTitle", "Modification"),
        }
    ),
)
# The headers of a site's probability in the tools' site tables: for all runs, or for one.
_PROBABILITY = re.compile(
    r"(.*\.)?PTM.SiteProbability|Localization.prob(.*)|(.+.)?Localization.Probability|Best.(Localization|Probability)",
    re.IGNORECASE,
)
# The usual limit of a localised site (Olsen et al. 2006).
_LOCALISED = 0.75
_SITE = (
    r"^(?:(?P<protein>.+)[_:\- ])??p?(?P<residue>Ser|Thr|Tyr|Lys|Arg|[A-Z])?-?(?P<position>[0-9]{1,6})"
    r"(?:[.,]00?)?(?:-(?:p|ub|ac|m[123e]|sm|sc|ga|gl))?$"
)
# Or one with a thousands separator. Either way, the first part is no protein.
_SEVERAL = r"(?:p?[STYK]?[0-9]+[,; ]+)+p?[STYK]?[0-9]+|[0-9]+-[0-9]+"
_WITH_EXPONENT = r"^[0-9](?:[.,][0-9]*)?[eE]\+0?[0-5]$"
_LETTERS = {"Ser": "S", "Thr": "T", "Tyr": "Y", "Lys": "K", "Arg": "R"}


def split_sites(texts: pd.Series) -> pd.DataFrame:
    """The `protein`, `residue` and `position` that each text states. The position is missing if it is no site."""
    texts = texts.str.normalize("NFKC").str.replace(
        _WITH_EXPONENT, lambda number: f"{float(number[0].replace(',', '.')):.10g}", regex=True
    )
    parts = texts.mask(texts.str.fullmatch(_SEVERAL), "").str.extract(_SITE)
    return parts.fillna("").assign(
        residue=parts.residue.fillna("").replace(_LETTERS), position=parts.position.astype("Int32")
    )


def accessions_of(proteins: pd.Series) -> pd.Series:
    """P04637 for `sp|P04637|P53_HUMAN`, and any other name as it is."""
    return proteins.str.replace(r"^[a-z]{2}\|([^|]+)\|.*", r"\1", regex=True)


def residue_letters(texts: pd.Series) -> pd.Series:
    return texts.str.capitalize().replace(_LETTERS)


def read_site_list(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> pd.DataFrame:
    """Columns `protein` (an accession or a gene), `position` (from 1) and `residue` (empty if not given).

    A site may read `15`, `S15`, `pS15`, `S15-p`, `K48-ub`, `Ser15` or, with its protein, `P04637_S15`. A search
    engine's site table will do: its decoys, contaminants, other modifications and unlocalised sites are left out.
    """
    header = header_of(path, _COLUMNS)
    probabilities = [
        Column(f"probability in column {at + 1}", (cell,), is_number=True, index=at)
        for at, cell in enumerate(header)
        if _PROBABILITY.fullmatch(cell.strip()) or (cell == "Probability" and "Run" in header)
    ]
    table = read_table(path, (*_COLUMNS, *probabilities))
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no site under its header. Add some.")
    # A list of a person's own may use a column Modification for anything.
    if not (
        has_header(header, ("PTM.ModificationTitle",)) or names_modification(table, site_modification).any()
    ):
        table = table.select([name for name in table.data.column_names if name != "modification"])
    table = without_flagged(table, site_modification)
    sites = _sites(table, is_by_index=not has_header(header, _POSITIONS))
    if probabilities:
        stated = np.fmax.reduce([table.numbers(column.name, NO_QUANTITY) for column in probabilities])
        best = (
            pd.Series(as_probabilities(stated, path))
            .groupby([sites.protein, sites.position])
            .transform("max")
        )
        is_doubtful = (best < _LOCALISED).to_numpy()
        without(table, is_doubtful, f"their site's probability is under {_LOCALISED} in every run")
        sites = sites[~is_doubtful]
    return sites.drop_duplicates(ignore_index=True)


def _sites(table: Table, is_by_index: bool) -> pd.DataFrame:
    """An index or a key must name the residue too, or it could be a mere row number."""
    texts = table.strings("position")
    parts = split_sites(texts.str.replace(r"(?<=\d)_M\d$", "", regex=True) if is_by_index else texts)
    for row in np.flatnonzero(parts.position.isna() | (is_by_index & (parts.residue == "")))[:1]:
        cure = (
            "Give a table of single sites, or name a column position."
            if is_by_index
            else "Write it like 15 or S15, one to a row."
        )
        raise table.error(row, f"{texts[row]!r} is not a site. {cure}")
    stated = table.strings("protein")
    proteins = stated.where(stated != "", parts.protein).str.split(";").str[0].str.strip()
    for row in np.flatnonzero(proteins == "")[:1]:
        raise table.error(row, "the site has no protein. Give its accession in a column named protein.")
    return pd.DataFrame(
        {
            "protein": accessions_of(proteins),
            "position": parts.position.astype(int),
            "residue": parts.residue.where(parts.residue != "", residue_letters(table.strings("residue"))),
        }
    )
