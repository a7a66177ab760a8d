"""The names of the sites that peptides' residues are on their proteins."""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.digestion import locate
from phosdia.chemistry.peptides import Peptides

SITE_COLUMNS = [
    "Site",
    "Multiplicity",
    "Protein",
    "Gene",
    "Position",
    "Residue",
    "Sequence.Window",
    "All.Sites",
]
FLANK = 7
_HIGHEST_MULTIPLICITY = 3


def name_sites(
    peptides: Peptides, residues: np.ndarray, described: pd.DataFrame, proteins: pd.DataFrame
) -> pd.DataFrame:
    """The SITE_COLUMNS of `residues`, which index the peptides' flat arrays.

    `described` has each peptide's `Protein.Group` and `Genes`, and may have its `start` in the group's first
    protein, from 1, for when that is not among `proteins`.
    """
    owner = ragged.owners(peptides.starts)[residues]
    keys = described[["Protein.Group", "Genes"]].assign(
        start=described.get("start", np.nan), sequence=peptides.sequences().to_pylist()
    )
    keys = keys.take(owner).assign(offset=residues - peptides.starts[owner])
    distinct = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    names = _names(keys.take(np.unique(distinct, return_index=True)[1]), proteins).take(distinct)
    multiplicity = np.minimum(peptides.phosphate_counts()[owner], _HIGHEST_MULTIPLICITY)
    return names.assign(Multiplicity=multiplicity)[SITE_COLUMNS].reset_index(drop=True)


def window_at(sequence: str, at: int) -> str:
    """The 15-mer around a residue, filled with underscores beyond the protein's ends."""
    return ("_" * (FLANK - at) + sequence[max(at - FLANK, 0) : at + FLANK + 1]).ljust(2 * FLANK + 1, "_")


def _names(sites: pd.DataFrame, proteins: pd.DataFrame) -> pd.DataFrame:
    """A site is named on the first protein of its group that holds the peptide; failing that, on the peptide."""
    sequences = sites.sequence.unique().tolist()
    accessions, genes, texts = (proteins[name].tolist() for name in ("accession", "gene", "sequence"))
    places: dict[str, list[tuple[int, int]]] = {sequence: [] for sequence in sequences}
    for peptide, protein, start in zip(*(values.tolist() for values in locate(sequences, texts))):
        places[sequences[peptide]].append((protein, start))
    named = []
    for group, group_genes, start, sequence, offset in zip(*(sites[name].tolist() for name in sites)):
        residue, members = sequence[offset], group.split(";")
        rank = {accession: number for number, accession in enumerate(members)}
        found = sorted(places[sequence], key=lambda place: rank.get(accessions[place[0]], len(rank)))
        names = [f"{accessions[protein]}_{residue}{first + offset + 1}" for protein, first in found]
        if found:
            protein, at = found[0][0], found[0][1] + offset
            window = window_at(texts[protein], at)
            gene = genes[protein] or group_genes.split(";")[0]
            named.append((names[0], accessions[protein], gene, at + 1, residue, window, ";".join(names)))
        else:
            position = int(start) + offset if start > 0 and members[0] else None
            name = (
                f"{members[0]}_{residue}{position}"
                if position
                else f"{members[0]}_{sequence}_{residue}{offset + 1}"
            )
            name = name.lstrip("_")
            named.append((name, members[0], group_genes.split(";")[0], position, residue, "", name))
    columns = [name for name in SITE_COLUMNS if name != "Multiplicity"]
    return pd.DataFrame(named, columns=columns).astype(dict.fromkeys(columns, "str") | {"Position": "Int32"})
