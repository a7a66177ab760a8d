"""The steps from a job's sources to the library that it searches."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.digestion import Digestion, locate
from phosdia.curves import loess
from phosdia.errors import InputError
from phosdia.formats.library import Library
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.library import search_space
from phosdia.library.search_space import Entries, Forms

log = logging.getLogger(__name__)

# Rough, for the estimate that precedes a build; docs/benchmarks.md has the measurements.
_PRECURSORS_A_CORE_SECOND, _BYTES_A_PRECURSOR = 1200, 2000
_ALIGNMENT_SAMPLE = 5000


def precursors_to_predict(
    proteins: pd.DataFrame, peptide_list: Path | None, digestion: Digestion, forms: Forms, limit: int
) -> Entries:
    """Those of the listed peptides and of the digested `proteins`, if any; and then their decoys."""
    parts = [search_space.from_proteins(proteins, digestion)]
    if peptide_list:
        parts.append(search_space.from_list(read_peptide_list(peptide_list), str(peptide_list)))
    backbones = search_space.list_backbones(Entries.concatenate(parts), forms)
    size = int(np.minimum(search_space.count_isomers(backbones), forms.max_isomers).sum())
    if not size:
        raise InputError(
            "EMPTY_LIBRARY", "No peptide fits the library settings. Widen the length, charge or m/z range."
        )
    if size > limit:
        raise InputError(
            "SEARCH_SPACE_TOO_LARGE",
            f"The search space holds {describe_size(size)}, and library.max_precursors is {limit:,}. Raise that, "
            "or lower library.max_phosphates or library.missed_cleavages, or search a peptide list.",
        )
    targets = search_space.list_isomers(backbones, forms.max_isomers)
    return Entries.concatenate([targets, Entries(shuffle(targets.peptides), targets.table)])


def describe_size(precursors: int) -> str:
    minutes, gigabytes = precursors / _PRECURSORS_A_CORE_SECOND / 60, precursors * _BYTES_A_PRECURSOR / 1e9
    return f"{precursors:,} precursors (about {minutes:.1f} core-minutes and {gigabytes:.1f} GB)"


def with_protein_names(library: Library, proteins: pd.DataFrame) -> Library:
    """Fill in, from the FASTA, the proteins and genes that the library's source left empty."""
    if proteins.empty:
        return library
    precursors = library.precursors.copy()
    nameless = np.flatnonzero(precursors.proteins == "")
    if len(nameless):
        sequence, sequences = pd.factorize(library.peptides.take(nameless).sequences().to_pandas())
        owners: list[list[int]] = [[] for _ in sequences]
        for peptide, protein, _ in zip(*locate(sequences.tolist(), proteins.sequence.tolist())):
            owners[peptide].append(protein)
        precursors.loc[nameless, "proteins"] = search_space.protein_names(
            owners, proteins
        ).proteins.to_numpy()[sequence]
    gene_of = dict(zip(proteins.accession.tolist(), proteins.gene.tolist()))
    group, groups = pd.factorize(precursors.proteins)
    genes = [
        ";".join(dict.fromkeys(filter(None, map(gene_of.get, text.split(";"))))) for text in groups.tolist()
    ]
    precursors["genes"] = precursors.genes.where(precursors.genes != "", pd.array(genes, "str").take(group))
    return replace(library, precursors=precursors)


def on_one_scale(parts: Sequence[Library], predict_irt: Callable[[Library], Library]) -> list[Library]:
    """Map each library's retention times to predicted iRT, so that libraries which share no peptide agree."""
    aligned = []
    for part in parts:
        sample = part.take(np.arange(0, len(part), len(part) // _ALIGNMENT_SAMPLE + 1))
        # The prediction keeps its input's order and names, but may leave rows out.
        numbered = sample.precursors.assign(proteins=np.arange(len(sample)).astype(str))
        predicted = predict_irt(replace(sample, precursors=numbered)).precursors
        if len(predicted) < 3:
            raise InputError(
                "BAD_LIBRARY", "A library with under 3 precursors cannot be merged. Search it alone."
            )
        own, stated = (
            sample.precursors.irt.to_numpy(float)[predicted.proteins.astype(int)],
            part.precursors.irt,
        )
        curve = loess(
            own, predicted.irt.to_numpy(float), max(len(own) // 5, 200), (stated.min(), stated.max())
        )
        aligned.append(replace(part, precursors=part.precursors.assign(irt=curve(stated).astype(np.float32))))
    return aligned
