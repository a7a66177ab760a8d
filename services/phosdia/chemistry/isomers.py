"""Variable modifications, and the positional isomers of a peptide that carries the site modification."""

from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fingerprints import sequence_fingerprints
from phosdia.chemistry.fragments import (
    FROM_C_TERMINUS,
    LESSER_LOSS,
    PHOSPHATES_LOST,
    Fragments,
    Ladders,
    pack_kinds,
    phosphates_held,
)
from phosdia.chemistry.masses import is_one_of
from phosdia.chemistry.peptides import Peptides


def free_sites(peptides: Peptides, residues: str) -> np.ndarray:
    return is_one_of(peptides.residues, residues) & (peptides.modifications == 0)


def count_placements(sites: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ways to choose `counts` of `sites`, peptide by peptide, as floats."""
    kinds, kind = np.unique(sites * 256 + counts, return_inverse=True)
    return np.array([float(comb(*divmod(key, 256))) for key in kinds.tolist()])[kind]


def place(
    peptides: Peptides, is_site: np.ndarray, unimod: int, counts: np.ndarray, limit: int | None = None
) -> tuple[Peptides, np.ndarray]:
    """Every way, up to `limit`, to put `counts[i]` copies of a modification on the sites of peptide i.

    Returns the forms, in order of their peptide, and the peptide of each.
    """
    site_counts = ragged.sums(is_site, peptides.starts)
    ways = np.minimum(count_placements(site_counts, counts), limit or np.inf).astype(np.int64)
    form_starts, site_starts = ragged.starts_of(ways), ragged.starts_of(site_counts)
    parents = ragged.owners(form_starts)
    forms = peptides.take(parents)
    site_offsets = ragged.positions(peptides.starts)[is_site]
    keys = site_counts * 256 + counts
    for key in np.unique(keys[(ways > 0) & (counts > 0)]).tolist():
        rows = np.flatnonzero(keys == key)
        choices = _choices(*divmod(key, 256), limit)
        form_rows = form_starts[rows, None] + np.arange(len(choices))
        offsets = site_offsets[site_starts[rows, None, None] + choices]
        forms.modifications[forms.starts[form_rows][..., None] + offsets] = unimod
    return forms, parents


def possible_sites(peptides: Peptides) -> np.ndarray:
    """Where the site modification could sit: on the free acceptors, and on any residue that has it now.

    The enzyme has cut after a peptide's last residue, unless that ends the protein. So this residue does not carry
    a modification that prevents the cut.
    """
    is_free = free_sites(peptides, peptides.site_modification.acceptors)
    if uncut := peptides.site_modification.uncut_residues:
        was_cut = peptides.lengths > 0
        if peptides.ends_protein is not None:
            was_cut &= ~peptides.ends_protein
        last = peptides.starts[1:][was_cut] - 1
        is_free[last] &= ~is_one_of(peptides.residues[last], uncut)
    return is_free | peptides.modified_sites()


def with_protein_ends_as_shown(peptides: Peptides) -> Peptides:
    """For peptides of unknown proteins: one that is shown modified on its last residue is taken to end its protein."""
    if not peptides.site_modification.uncut_residues or peptides.ends_protein is not None:
        return peptides
    sequences = sequence_fingerprints(peptides)
    is_shown = peptides.modified_sites()[peptides.starts[1:] - 1]
    return replace(peptides, ends_protein=np.isin(sequences, sequences[is_shown]))


def isomers_on(
    peptides: Peptides, is_site: np.ndarray, counts: np.ndarray, limit: int | None = None
) -> tuple[Peptides, np.ndarray]:
    """As `place`, for the site modification, which is first taken off wherever it sits."""
    return place(
        peptides.without_site_modification(), is_site, peptides.site_modification.unimod, counts, limit
    )


def positional_isomers(peptides: Peptides, limit: int | None = None) -> tuple[Peptides, np.ndarray]:
    return isomers_on(peptides, possible_sites(peptides), peptides.modified_site_counts(), limit)


def central_isomers(peptides: Peptides, is_site: np.ndarray, counts: np.ndarray) -> Peptides:
    """One isomer to stand for all: it is modified at the quantiles of the sites, weighted by how usual they are.

    Whichever isomer is the true one then tends to share most of its ions with this one.
    """
    places = np.flatnonzero(is_site)
    running, starts = (
        ragged.starts_of(_site_weights(peptides, places)),
        np.searchsorted(places, peptides.starts),
    )
    modifications, last = peptides.without_site_modification().modifications, starts[:-1] - 1
    for number in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts > number)
        first, stop = starts[rows], starts[rows + 1]
        wanted = running[first] + (running[stop] - running[first]) * (number + 0.5) / counts[rows]
        last[rows] = np.clip(
            np.searchsorted(running, wanted) - 1, last[rows] + 1, stop - counts[rows] + number
        )
        modifications[places[last[rows]]] = peptides.site_modification.unimod
    return replace(peptides, modifications=modifications)


def _site_weights(peptides: Peptides, places: np.ndarray) -> np.ndarray:
    """Phosphates favour S over T over Y, and the motifs SP and RxxS. Of other modifications we assume nothing."""
    if not peptides.site_modification.is_phosphate:
        return np.ones(len(places), np.int64)
    residues, position = np.append(peptides.residues, 0), ragged.positions(peptides.starts)[places]
    weights = np.select([residues[places] == ord(letter) for letter in "TY"], [6, 2], 20)
    weights *= 1 + 3 * (residues[places + 1] == ord("P")) * ~np.isin(places + 1, peptides.starts)
    weights *= 1 + (residues[places - np.minimum(position, 3)] == ord("R")) * (position >= 3)
    return weights


def ions_of_isomers(isomers: Peptides, ions: Fragments) -> Fragments:
    """The spectra of `isomers`, row for row, from the `ions` of other isomers of the same peptides.

    Each bond is taken to break as readily as before. An ion cannot lose more phosphates than it now holds, so
    y7-H3PO4 becomes y7 once the phosphate has left that piece, and adds its intensity to any y7 that is listed.
    """
    owner = ragged.owners(ions.starts)
    held, loss = phosphates_held(isomers, owner, ions.series, ions.ordinal), ions.loss
    while (is_impossible := PHOSPHATES_LOST[loss] > held).any():
        loss = np.where(is_impossible, LESSER_LOSS[loss], loss)
    ions = _with_equal_ions_summed(replace(ions, loss=loss), owner)
    return replace(ions, mz=Ladders(isomers).mz_of(ions))


def _with_equal_ions_summed(ions: Fragments, owner: np.ndarray) -> Fragments:
    """Strongest first again, and with the base peak at 1."""
    keys = (owner.astype(np.int64) << 32) + pack_kinds(ions)
    _, firsts, ion = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(ion, ions.intensity)
    order = np.lexsort((firsts, -totals, owner[firsts]))
    kept, totals = firsts[order], totals[order]
    starts = np.searchsorted(owner[kept], np.arange(len(ions.starts)))
    columns = {name: values[kept] for name, values in ions.columns().items()}
    columns["intensity"] = (totals / totals[starts[owner[kept]]]).astype(np.float32)
    return Fragments(starts, **columns)


def determines_site(peptides: Peptides, ions: Fragments) -> np.ndarray:
    """True for the ions that have another m/z in some other isomer of their peptide."""
    row, sites = ragged.owners(ions.starts), ragged.starts_of(possible_sites(peptides))
    first, stop = peptides.starts[row], peptides.starts[row + 1]
    cut = np.where(FROM_C_TERMINUS[ions.series], stop - ions.ordinal, first + ions.ordinal)
    count = peptides.modified_site_counts()[row]
    return np.minimum(count, sites[cut] - sites[first]) > np.maximum(count - (sites[stop] - sites[cut]), 0)


@cache
def _choices(sites: int, count: int, limit: int | None) -> np.ndarray:
    """All choices in lexical order, or `limit` of them, evenly spread."""
    total = comb(sites, count)
    if limit is None or total <= limit:
        return np.array(list(combinations(range(sites), count)), np.int64)
    return np.array([_choice_at(rank * total // limit, sites, count) for rank in range(limit)], np.int64)


def _choice_at(rank: int, sites: int, count: int) -> list[int]:
    choice: list[int] = []
    for site in range(sites):
        if len(choice) == count:
            break
        with_site = comb(sites - site - 1, count - len(choice) - 1)
        if rank < with_site:
            choice.append(site)
        else:
            rank -= with_site
    return choice
