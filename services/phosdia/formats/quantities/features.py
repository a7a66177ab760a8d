"""What each row of a table stands for: a precursor, or a site or protein.

Both descriptions have a `channel`, and a `fault` that says why the row cannot be used, or is empty.
"""

import logging

import numpy as np
import pandas as pd

from phosdia.chemistry.notation import format_peptides, parse_peptides
from phosdia.chemistry.site_modification import SiteModification
from phosdia.formats.quantities.labels import without_isotopes, without_tags
from phosdia.formats.quantities.layouts.layout import Layout
from phosdia.formats.quantities.screening import is_other_residue, other_residue_in_words
from phosdia.formats.site_list import accessions_of, residue_letters, split_sites
from phosdia.formats.tables import Table
from phosdia.formats.tables.numbers import tidied

log = logging.getLogger(__name__)

# All the roles that the descriptions rest on.
DESCRIBING_ROLES = (
    *("peptide", "charge", "precursor id", "start", "protein", "genes", "channel"),
    *("site", "name", "position", "residue", "multiplicity", "window"),
)
# Rows that agree in these are the same thing.
PRECURSOR_KEYS, SITE_KEYS = ["peptide", "charge"], ["Site", "Multiplicity"]
# As Spectronaut's collapse keys end, and the names that Perseus makes from MaxQuant's columns.
_MULTIPLICITY = r"(?<=\d)(?:_M|___)(\d)$"


def describe_precursors(table: Table, site_modification: SiteModification) -> pd.DataFrame:
    """`peptide` in our notation and without heavy atoms, `charge` as text, `Protein.Group`, `Genes` and `start`."""
    stated = table.strings("peptide")
    texts, tagged = without_tags(stated.str.replace(r"[./]\d+$", "", regex=True))
    peptides, problems = parse_peptides(texts.tolist(), site_modification=site_modification)
    fault = np.full(len(table), "", object)
    for row, reason in list(problems.items())[:1]:
        if 2 * len(problems) > len(table):
            raise table.error(row, f"{stated[row]!r}: {reason}. Check the column.")
        fault[list(problems)] = f"their peptides cannot be read, as {stated[row]!r}: {reason}"
    peptides, labelled = without_isotopes(peptides)
    channel = table.strings("channel").replace("", None).fillna(tagged.replace("", None))
    return pd.DataFrame(
        {
            "peptide": format_peptides(peptides).to_pandas(),
            "charge": _charges(table),
            "Protein.Group": table.strings("protein"),
            "Genes": table.strings("genes"),
            "start": _starts(table),
            "channel": channel.fillna(pd.Series(labelled, dtype="str")),
            "fault": fault,
        }
    )


def describe_sites(table: Table, layout: Layout, site_modification: SiteModification) -> pd.DataFrame:
    """The columns of sites.tsv, from the table's own and from names such as `TP53_S15` or `P04637_S15_M1`.

    A row that is no site, such as a protein, keeps its name as `Site` and has no `Position`.
    """
    protein, gene = _first(table, "protein"), _first(table, "genes")
    position = pd.Series(table.numbers("position")).round().astype("Int32")
    if "position" not in table and "all positions" in table:
        protein, position = (
            _first(table, "all proteins"),
            split_sites(_first(table, "all positions")).position,
        )
    if not layout.is_plain:
        protein = accessions_of(protein)
    named_by = next((role for role in ("site", "name", "protein") if role in table), "genes")
    names, has_owner = table.strings(named_by), protein + gene != ""
    multiplicity = _multiplicities(table, names)
    names = names.str.replace(_MULTIPLICITY, "", regex=True)

    parts = split_sites(names.str.replace(r"\|.*", "", regex=True))
    is_site = (parts.residue != "") & ((parts.protein != "") | has_owner) & (named_by in ("site", "name"))
    # Unless most names are of acceptors, one such as COX_A1 is a mere name.
    is_acceptor = is_site & parts.residue.isin(list(site_modification.acceptors))
    if layout.is_plain and not is_acceptor.mean() > 0.5:
        is_site = is_acceptor
    is_bare_position = (named_by == "site") & (parts.protein + parts.residue == "") & has_owner
    position = position.fillna(parts.position.where(is_site | is_bare_position))
    residue = residue_letters(table.strings("residue"))
    residue = residue.where(residue != "", parts.residue.where(is_site, ""))

    stated = parts.protein.where(is_site, "")
    protein, gene = (
        protein.where(protein != "", stated),
        gene.where(gene != "", stated.where(protein == "", "")),
    )
    owner = protein.where(protein != "", gene)
    is_built = position.notna() & (stated == "") & (owner != "")
    names = names.mask(is_built, owner + "_" + residue + position.astype("str"))
    # Several sites at once, such as S15;S20, are still those of one protein.
    several = rf"(p?[{site_modification.acceptors}]?\d+[,; _]*)+"
    is_list = (named_by == "site") & ~is_built & has_owner & names.str.fullmatch(several)
    names = names.mask(is_list, owner + "_" + names)
    for row in np.flatnonzero(names == "")[:1]:
        raise table.error(row, "it has quantities but no name. Name its site or protein.")
    return pd.DataFrame(
        {
            "Site": names,
            "Multiplicity": multiplicity,
            "Protein": protein,
            "Gene": gene,
            "Position": position,
            "Residue": residue,
            "Sequence.Window": _first(table, "window").str.upper(),
            "All.Sites": table.strings("all sites"),
            "channel": table.strings("channel"),
            "fault": np.where(
                _is_on_other_residue(table, residue, layout, site_modification),
                other_residue_in_words(site_modification),
                "",
            ),
        }
    )


def _is_on_other_residue(
    table: Table, residue: pd.Series, layout: Layout, site_modification: SiteModification
) -> np.ndarray:
    """A plain matrix that holds no acceptor at all was meant as one of another modification."""
    is_other = (
        is_other_residue(residue.to_numpy(), site_modification)
        & (table.strings("modification") == "").to_numpy()
    )
    return is_other & ~(layout.is_plain & is_other.all())


def _first(table: Table, role: str) -> pd.Series:
    return table.strings(role).str.replace(r"(?s)\s*;.*", "", regex=True)


def _multiplicities(table: Table, names: pd.Series) -> pd.Series:
    """From its column, which may read 2, M2 or ___2; or from the name; or else 1."""
    if table.strings("multiplicity").str.match(r"[_M]").any():
        stated = table.strings("multiplicity").str.extract(r"(\d)", expand=False).astype(float)
    else:
        stated = pd.Series(table.numbers("multiplicity"))
    return stated.fillna(names.str.extract(_MULTIPLICITY, expand=False).astype(float)).fillna(1).astype(int)


def _charges(table: Table) -> pd.Series:
    """From their column, or the end of `_PEPTIDEK_.2`, `PEPTIDEK/2` or DIA-NN's `PEPTIDEK2`; or else empty."""
    if "charge" in table:
        return table.strings("charge").str.replace(r"[.,]0+$", "", regex=True)
    if "precursor id" in table:
        return table.strings("precursor id").str.extract(r"(\d+)$", expand=False).fillna("")
    return table.strings("peptide").str.extract(r"[./](\d+)$", expand=False).fillna("")


def _starts(table: Table) -> np.ndarray:
    """The first of each peptide's places, which Spectronaut separates by commas within a protein."""
    codes, stated = table.categories("start")
    texts = tidied(stated).to_pandas().str.replace(r"^(\d{1,2})[ .'](\d{3})\b", r"\1\2", regex=True)
    is_doubtful = texts.str.fullmatch(r"\d{1,2},\d{3}")
    if is_doubtful.any() and not stated.to_pandas().str.contains(r"\d{4}").any():
        example = texts[is_doubtful].iloc[0]
        log.warning("%s: ignored peptide positions such as %r, which may be one or two.", table.path, example)
        texts = texts.mask(is_doubtful, "")
    return texts.str.extract(r"^([0-9]+)", expand=False).astype(float).to_numpy()[codes]
