"""The proteins and genes of a library's entries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.chemistry.digestion import locate
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.contaminants import are_contaminants, as_contaminant, is_contaminant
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
    _add_contaminants(precursors, library.peptides, proteins[are_contaminants(proteins.accession)])
    group, listed = pd.factorize(precursors.proteins)
    groups = _as_in_fasta(listed.tolist(), proteins)
    precursors["proteins"] = pd.array(groups, "str").take(group)
    gene_of = dict(zip(proteins.accession.tolist(), proteins.gene.tolist()))
    genes = [";".join(dict.fromkeys(filter(None, map(gene_of.get, text.split(";"))))) for text in groups]
    precursors["genes"] = precursors.genes.where(precursors.genes != "", pd.array(genes, "str").take(group))
    return replace(library, precursors=precursors)


def _add_contaminants(precursors: pd.DataFrame, peptides: Peptides, contaminants: pd.DataFrame) -> None:
    """To the `proteins` of the peptides that they hold. A library may list a keratin as any other protein."""
    if contaminants.empty:
        return
    sequence, sequences = pd.factorize(peptides.sequences().to_pandas())
    peptide, protein, _ = locate(sequences.tolist(), contaminants.sequence.tolist())
    holders = protein_names(peptide, protein, len(sequences), contaminants).proteins.to_numpy()[sequence]
    rows = np.flatnonzero((holders != "") & (precursors.get("partner", 0) == 0))
    both = (
        f"{own};{more}".strip(";").split(";")
        for own, more in zip(precursors.proteins.take(rows), holders[rows])
    )
    precursors.loc[rows, "proteins"] = [";".join(dict.fromkeys(names)) for names in both]


def _as_in_fasta(groups: list[str], proteins: pd.DataFrame) -> list[str]:
    """So `sp|P04637|P53_HUMAN` becomes `P04637`. A name that leads to no single entry stays."""
    index, accessions = ProteinIndex(proteins), proteins.accession.tolist()

    def accession(name: str) -> str:
        rows = index.rows(name)
        found = accessions[rows[0]] if len(rows) == 1 else name
        return as_contaminant(found) if is_contaminant(name) else found

    return [";".join(dict.fromkeys(map(accession, text.split(";")))) for text in groups]
