"""The proteins and genes of a library's entries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.chemistry.digestion import locate
from phosdia.formats.library import Library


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
    """Fill in, from the FASTA, the proteins and genes that the library's source left empty."""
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
    gene_of = dict(zip(proteins.accession.tolist(), proteins.gene.tolist()))
    group, groups = pd.factorize(precursors.proteins)
    genes = [
        ";".join(dict.fromkeys(filter(None, map(gene_of.get, text.split(";"))))) for text in groups.tolist()
    ]
    precursors["genes"] = precursors.genes.where(precursors.genes != "", pd.array(genes, "str").take(group))
    return replace(library, precursors=precursors)
