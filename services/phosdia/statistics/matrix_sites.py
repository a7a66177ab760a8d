"""What a plain matrix's own columns, and a FASTA, say of its sites."""

import numpy as np
import pandas as pd

from phosdia.formats.site_list import split_sites
from phosdia.formats.tables import Table
from phosdia.quantification.site_names import FLANK, SITE_COLUMNS, window_at


def describe_sites(table: Table) -> pd.DataFrame:
    """The SITE_COLUMNS from a matrix's own columns, and from names such as `TP53_S15` or `P04637_S15_M1`."""
    protein, gene = (
        table.strings(name).str.split(";").str[0].astype("str") for name in ("Protein.Group", "Genes")
    )
    named_by = next(name for name in ("site", "name", "Protein.Group", "Genes") if name in table)
    names = table.strings(named_by)
    parts = split_sites(names.str.replace(r"\|.*|_M\d$", "", regex=True))
    is_site = (parts.residue.isin(list("STY")) & ((parts.protein != "") | (protein + gene != ""))) & (
        named_by in ("site", "name")
    )
    position = (
        pd.Series(table.numbers("position")).round().astype("Int32").fillna(parts.position.where(is_site))
    )
    residue = table.strings("residue").where(table.strings("residue") != "", parts.residue.where(is_site, ""))
    stated = parts.protein.where(is_site, "")
    protein, gene = (
        protein.where(protein != "", stated),
        gene.where(gene != "", stated.where(protein == "", "")),
    )
    built = protein.where(protein != "", gene) + "_" + residue + position.astype("str")
    names = names.where(position.isna() | (stated != "") | (protein + gene == ""), built)
    for row in np.flatnonzero(names == "")[:1]:
        raise table.error(row, "it has quantities but no name. Name its site or protein.")
    multiplicity = names.str.extract(r"\d_M(\d)$", expand=False).astype(float)
    window = table.strings("window").str.split(";").str[0].astype("str").str.upper()
    columns = [
        names.str.replace(r"(\d)_M\d$", r"\1", regex=True),
        pd.Series(table.numbers("multiplicity")).fillna(multiplicity).fillna(1).astype(int),
        protein,
        gene,
        position,
        residue,
        pd.Series([text[max(len(text) // 2 - FLANK, 0) :][: 2 * FLANK + 1] for text in window], dtype="str"),
        table.strings("all sites"),
    ]
    return pd.DataFrame(dict(zip(SITE_COLUMNS, columns)))


def with_proteins(sites: pd.DataFrame, proteins: pd.DataFrame) -> pd.DataFrame:
    """Genes and 15-mers from the FASTA, for the sites whose residue it confirms."""
    entries = list(zip(proteins.accession.tolist(), proteins.gene.tolist(), proteins.sequence.tolist()))
    known = {entry[1]: entry for entry in entries if entry[1]} | {entry[0]: entry for entry in entries}
    genes, windows = sites.Gene.tolist(), sites["Sequence.Window"].tolist()
    for row, (name, position, residue) in enumerate(
        zip(sites.Protein, sites.Position.fillna(0), sites.Residue)
    ):
        _, gene, sequence = known.get(name, ("", "", ""))
        if 0 < position <= len(sequence) and residue in ("", sequence[position - 1]):
            genes[row] = gene or genes[row]
            windows[row] = windows[row] or window_at(sequence, position - 1)
    return sites.assign(Gene=pd.array(genes, "str"), **{"Sequence.Window": pd.array(windows, "str")})
