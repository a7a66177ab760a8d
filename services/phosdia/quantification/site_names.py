"""The names of the sites that peptides' residues are on their proteins."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.digestion import locate
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.contaminants import are_contaminants, is_contaminant
from phosdia.formats.protein_names import ProteinIndex

# The columns that describe a site, with their types. A text that is unknown is empty.
SITE_SCHEMA = {
    "Site": "str",  # Such as P12345_S15; or P12345_PEPSK_S4, counted within the peptide, if its place is unknown.
    "Multiplicity": "int64",  # The modified sites of the peptide: 1, 2, or 3 for three and more.
    "Protein": "str",  # The accession on which the site is named.
    "Gene": "str",  # That protein's gene.
    "Position": "Int32",  # In that protein, from 1; missing if it is unknown.
    "Residue": "str",  # The amino acid's letter.
    "Sequence.Window": "str",  # The 15-mer around it.
    "All.Sites": "str",  # Its names on every protein that holds the peptide, joined by semicolons.
}
SITE_COLUMNS = list(SITE_SCHEMA)
# The residues on either side of a site in its window, as in PhosphoSitePlus' tables.
FLANK = 7
# As in MaxQuant's site tables, three modified sites and more are one class.
_HIGHEST_MULTIPLICITY = 3


class _NamedSite(NamedTuple):
    """The SITE_COLUMNS in their order, without the multiplicity."""

    site: str
    protein: str
    gene: str
    position: int | None
    residue: str
    window: str
    all_sites: str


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
    multiplicity = np.minimum(peptides.modified_site_counts()[owner], _HIGHEST_MULTIPLICITY)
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
    named, index = [], ProteinIndex(proteins)
    contaminants = set(np.flatnonzero(are_contaminants(proteins.accession)).tolist())
    for group, group_genes, start, sequence, offset in zip(*(sites[name].tolist() for name in sites)):
        residue, leader, found = sequence[offset], group.partition(";")[0], places[sequence]
        if len(found) > 1 or (found and found[0][0] in contaminants):
            members = [row for name in group.split(";") for row in index.rows(name)]
            rank = {row: number for number, row in enumerate(dict.fromkeys(members))}
            if not is_contaminant(group):
                # A site of the sample is not named on a contaminant that shares its peptide.
                found = [place for place in found if place[0] in rank or place[0] not in contaminants]
            found = sorted(found, key=lambda place: rank.get(place[0], len(rank)))
        names = [f"{accessions[protein]}_{residue}{first + offset + 1}" for protein, first in found]
        group_gene = group_genes.partition(";")[0]
        if found:
            protein, at = found[0][0], found[0][1] + offset
            site = _NamedSite(
                site=names[0],
                protein=accessions[protein],
                gene=genes[protein] or group_gene,
                position=at + 1,
                residue=residue,
                window=window_at(texts[protein], at),
                all_sites=";".join(names),
            )
        else:
            position = int(start) + offset if start > 0 and leader else None
            place = f"{residue}{position}" if position else f"{sequence}_{residue}{offset + 1}"
            name = f"{leader}_{place}".lstrip("_")
            site = _NamedSite(
                site=name,
                protein=leader,
                gene=group_gene,
                position=position,
                residue=residue,
                window="",
                all_sites=name,
            )
        named.append(site)
    columns = [name for name in SITE_COLUMNS if name != "Multiplicity"]
    return pd.DataFrame(named, columns=columns).astype({name: SITE_SCHEMA[name] for name in columns})
