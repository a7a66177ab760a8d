"""From precursors with a probability on each residue to sites on proteins."""

import re

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.digestion import locate
from phosdia.chemistry.isomers import phospho_sites
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.search.quantities import roll_up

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
_FLANK = 7
_HIGHEST_MULTIPLICITY = 3
_RESIDUE_BOUNDARY = re.compile(r"(?=[A-Z](?![a-z]))")


def site_table(
    report: pd.DataFrame, peptides: Peptides, probabilities: np.ndarray, proteins: pd.DataFrame
) -> pd.DataFrame:
    """A row for each residue that could carry a phosphate, in each row of the report."""
    counts, owners = peptides.phosphate_counts(), ragged.owners(peptides.starts)
    residues = np.flatnonzero(phospho_sites(peptides) & (counts[owners] > 0))
    rows = report.take(owners[residues]).reset_index(drop=True)
    rows = rows.assign(offset=residues - peptides.starts[owners[residues]])
    keys = ["Stripped.Sequence", "Protein.Group", "Genes", "offset"]
    rows = rows.merge(_name_sites(rows[keys].drop_duplicates(), proteins), on=keys, how="left")
    rows["Multiplicity"] = np.minimum(counts[owners[residues]], _HIGHEST_MULTIPLICITY)
    rows["Probability"] = probabilities[residues]
    rows["Is.Called"] = peptides.modifications[residues] == PHOSPHO
    measured = [
        "Probability",
        "Is.Called",
        "PTM.Site.FLR",
        "PTM.Site.From.Other.Runs",
        "Precursor.Id",
        "RT",
        "Precursor.Quantity",
        "Precursor.Normalised",
    ]
    return rows[["Run", *SITE_COLUMNS, *measured]]


def site_quantities(sites: pd.DataFrame, min_probability: float, max_flr: float = 1.0) -> pd.DataFrame:
    """The SITE_COLUMNS, `Best.Probability`, `Run` and `Quantity` of each site that is localised in a run."""
    keys = ["Site", "Multiplicity"]
    localised = sites[
        sites["Is.Called"] & (sites.Probability >= min_probability) & ~(sites["PTM.Site.FLR"] > max_flr)
    ]
    best = localised.sort_values("Probability", ascending=False, kind="stable").drop_duplicates(keys)
    described = best[[*SITE_COLUMNS, "Probability"]].rename(columns={"Probability": "Best.Probability"})
    return described.merge(roll_up(localised, keys), on=keys).sort_values([*keys, "Run"], ignore_index=True)


def occupancy_texts(peptides: Peptides, probabilities: np.ndarray, texts: list[str]) -> list[str | None]:
    """DIA-NN's notation, `AS(UniMod:21){0.980}T{0.020}K`, for peptides written as `texts`."""
    is_site, counts = phospho_sites(peptides).tolist(), peptides.phosphate_counts().tolist()
    shares = probabilities.tolist()
    results: list[str | None] = []
    for text, start, count in zip(texts, peptides.starts.tolist(), counts):
        if not count:
            results.append(None)
            continue
        cap, *residues = _RESIDUE_BOUNDARY.split(text)
        marked = [r + f"{{{shares[at]:.3f}}}" if is_site[at] else r for at, r in enumerate(residues, start)]
        results.append(cap + "".join(marked))
    return results


def _name_sites(sites: pd.DataFrame, proteins: pd.DataFrame) -> pd.DataFrame:
    """A site is named on the first protein of its group that holds the peptide; failing that, on the peptide."""
    sequences = sites["Stripped.Sequence"].unique().tolist()
    accessions, genes, texts = (proteins[name].tolist() for name in ("accession", "gene", "sequence"))
    places: dict[str, list[tuple[int, int]]] = {sequence: [] for sequence in sequences}
    for peptide, protein, start in zip(*(values.tolist() for values in locate(sequences, texts))):
        places[sequences[peptide]].append((protein, start))
    named = []
    for sequence, group, group_genes, offset in sites.itertuples(index=False):
        residue, members = sequence[offset], group.split(";")
        rank = {accession: number for number, accession in enumerate(members)}
        found = sorted(places[sequence], key=lambda place: rank.get(accessions[place[0]], len(rank)))
        names = [f"{accessions[protein]}_{residue}{start + offset + 1}" for protein, start in found]
        if found:
            protein, at = found[0][0], found[0][1] + offset
            window = ("_" * _FLANK + texts[protein] + "_" * _FLANK)[at : at + 2 * _FLANK + 1]
            gene = genes[protein] or group_genes.split(";")[0]
            named.append((names[0], accessions[protein], gene, at + 1, residue, window, ";".join(names)))
        else:
            name = f"{members[0]}_{sequence}_{residue}{offset + 1}".lstrip("_")
            named.append((name, members[0], group_genes.split(";")[0], None, residue, "", name))
    columns = [name for name in SITE_COLUMNS if name != "Multiplicity"]
    table = pd.DataFrame(named, index=sites.index, columns=columns)
    return sites.join(table.astype(dict.fromkeys(columns, "str") | {"Position": "Int32"}))
