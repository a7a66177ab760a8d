"""The proteins and genes of a library's entries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.chemistry.digestion import locate
from phosdia.formats.library import Library
from phosdia.formats.protein_names import ProteinIndex


def protein_names(
    peptide: np.ndarray, protein: np.ndarray, count: int, proteins: pd.DataFrame
) -> pd.DataFrame:
    """The `proteins` and `genes` columns for `count` peptides, from each occurrence in a row of `proteins`."""
    peptide, protein = np.divmod(
        np.unique(peptide * np.int64(len(proteins) + 1) + protein), len(proteins) + 1
    )
    starts = np.searchsorted(peptide, np.arange(count + 1))
    columns = {}
    for name, values in (("proteins", proteins.accession), ("genes", proteins.gene)):
        own = values.to_numpy(object)[protein]
        names = np.where(np.diff(starts) > 0, np.append(own, "")[starts[:-1]], "")
        for row in np.flatnonzero(np.diff(starts) > 1).tolist():
            names[row] = ";".join(dict.fromkeys(filter(None, own[starts[row] : starts[row + 1]])))
        columns[name] = names
    return pd.DataFrame(columns, dtype="str")


def with_protein_names(library: Library, proteins: pd.DataFrame) -> Library:
    """With proteins named as in the FASTA, and with the proteins and genes that the library's source left empty."""
    if proteins.empty:
        return library
    precursors = library.precursors.copy()
    nameless = np.flatnonzero((precursors.proteins == "") & (precursors.get("partner", 0) == 0))
    if len(nameless):
        sequence, sequences = pd.factorize(library.peptides.take(nameless).sequences().to_pandas())
        peptide, protein, _ = locate(sequences.tolist(), proteins.sequence.tolist())
        precursors.loc[nameless, "proteins"] = protein_names(
            peptide, protein, len(sequences), proteins
        ).proteins.to_numpy()[sequence]
    group, listed = pd.factorize(precursors.proteins)
    groups = _as_in_fasta(listed.tolist(), proteins)
    precursors["proteins"] = pd.array(groups, "str").take(group)
    gene_of = dict(zip(proteins.accession.tolist(), proteins.gene.tolist()))
    genes = [";".join(dict.fromkeys(filter(None, map(gene_of.get, text.split(";"))))) for text in groups]
    precursors["genes"] = precursors.genes.where(precursors.genes != "", pd.array(genes, "str").take(group))
    return replace(library, precursors=precursors)


def _as_in_fasta(groups: list[str], proteins: pd.DataFrame) -> list[str]:
    """So `sp|P04637|P53_HUMAN` becomes `P04637`. A name that leads to no single entry stays."""
    index, accessions = ProteinIndex(proteins), proteins.accession.tolist()

    def accession(name: str) -> str:
        rows = index.rows(name)
        return accessions[rows[0]] if len(rows) == 1 else name

    return [";".join(dict.fromkeys(map(accession, text.split(";")))) for text in groups]
