"""Peptides that are not in the sample: decoys, and entrapments."""

from dataclasses import replace

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble, sequence_fingerprints
from phosdia.chemistry.masses import RESIDUE_MASS, STANDARD_RESIDUES, is_one_of
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import SiteModification

_SHUFFLES, _MOST_MUTATIONS = 4, 3
_MOST_SHARED_BONDS = 0.6
# What a mutation makes of each residue. S, T and Y stay among themselves.
_MUTATION = np.arange(256, dtype=np.uint8)
_MUTATION[list(b"GAVLIFMPWSCTYHKRQENDU")] = list(b"LLLVVLLLLTASSNRKNDQEA")
# Where that would make or unmake a site, the residue becomes the first of these that does neither.
_OTHER_MUTATIONS = "LVASGEDTNQFPYHMWRKC"


def shuffle(peptides: Peptides, avoid: np.ndarray | None = None, seed: int = 0) -> Peptides:
    """A decoy for each peptide, row for row, that equals none of them (I = L).

    All forms of one sequence share one shuffle, so the decoys of isomers are isomers too. The C-terminal
    residue stays, and so does every residue that can carry the sequence's site modification: each decoy
    ion then holds as many of those as its target ion. `avoid` has the sorted fingerprints of more targets.
    """
    families = sequence_fingerprints(peptides, i_equals_l=True)
    distinct, firsts, family = np.unique(families, return_index=True, return_inverse=True)
    sequences = peptides.take(firsts)
    sequences.residues[sequences.residues == ord("I")] = ord("L")
    _, in_family = ragged.select(sequences.starts, family)
    is_modified = np.zeros(len(sequences.residues), bool)
    is_modified[in_family[peptides.modified_sites()]] = True
    has_site = np.repeat(ragged.sums(is_modified, sequences.starts) > 0, sequences.lengths)
    acceptors = peptides.site_modification.acceptors.replace("I", "L")
    stays = is_modified | (has_site & is_one_of(sequences.residues, acceptors))
    stays[sequences.starts[1:] - 1] = True

    movable = np.flatnonzero(~stays)
    owners = ragged.owners(sequences.starts)
    owner = owners[movable].astype(np.uint64)
    seeds = distinct[owner] + (ragged.positions(sequences.starts)[movable] + 1000 * seed).astype(np.uint64)
    moves, least_shared = np.zeros(len(stays), np.int64), np.full(len(sequences), np.inf)
    for _ in range(_SHUFFLES):
        seeds = scramble(seeds)
        source = np.arange(len(stays))
        source[movable] = movable[
            np.argsort((owner << np.uint64(32)) | (seeds >> np.uint64(32)), kind="stable")
        ]
        shared = _likeness(sequences, source, [distinct, avoid])
        better = (shared < least_shared)[owners]
        moves[better] = (source - np.arange(len(stays)))[better]
        least_shared = np.minimum(shared, least_shared)
    return _rearranged(
        peptides, np.arange(len(in_family)) + moves[in_family], least_shared[family], [distinct, avoid]
    )


def reverse(peptides: Peptides, avoid: np.ndarray | None = None, keep_last: bool = False) -> Peptides:
    """Each residue takes its modification along. With `keep_last`, the C-terminal residue stays.

    It also stays where the site modification prevents cleavage, since it would become a site by moving.
    """
    keep_last = keep_last or bool(peptides.site_modification.uncut_residues)
    position, lengths = ragged.positions(peptides.starts), np.repeat(peptides.lengths, peptides.lengths)
    mirrored = (lengths - 1 - keep_last - position) % lengths
    source = np.arange(len(position)) - position + mirrored
    own = np.unique(sequence_fingerprints(peptides, i_equals_l=True))
    return _rearranged(peptides, source, _likeness(peptides, source, [own, avoid]), [own, avoid])


def mutate(peptides: Peptides, avoid: np.ndarray | None = None) -> Peptides:
    """Changing a residue near each end moves nearly every ion, as in DIA-NN's decoys."""
    own = np.unique(sequence_fingerprints(peptides, i_equals_l=True))
    return _mutated(peptides, np.arange(len(peptides)), [own, avoid])


def _mutated(peptides: Peptides, rows: np.ndarray, targets: list[np.ndarray | None]) -> Peptides:
    """One that has thereby become a target gets further residues changed."""
    mutants = replace(peptides, residues=peptides.residues.copy())
    mutation = _mutations(peptides.site_modification)
    for inward in range(_MOST_MUTATIONS):
        rows = rows[peptides.lengths[rows] > 2 * inward + 1]
        first, last = peptides.starts[rows] + inward, peptides.starts[rows + 1] - 2 - inward
        for place, step in ((first, 1), (last, -1)):
            # The only acceptor has nothing to become, so its neighbour changes in its stead.
            is_kept = mutation[peptides.residues[place]] == peptides.residues[place]
            changed = np.clip(place + step * is_kept, first, last)
            mutants.residues[changed] = mutation[peptides.residues[changed]]
        rows = rows[_is_target(mutants.take(rows), targets)]
    return mutants


def _mutations(site_modification: SiteModification) -> np.ndarray:
    """By residue. A possible site stays one and no other is made, so a decoy has as many isomers as its target."""
    mutation, acceptors = _MUTATION.copy(), site_modification.acceptors
    for residue in STANDARD_RESIDUES:
        fitting = [
            other
            for other in chr(_MUTATION[ord(residue)]) + _OTHER_MUTATIONS
            if (other in acceptors) == (residue in acceptors)
            and RESIDUE_MASS[ord(other)] != RESIDUE_MASS[ord(residue)]
        ]
        mutation[ord(residue)] = ord(fitting[0] if fitting else residue)
    return mutation


def _is_target(peptides: Peptides, targets: list[np.ndarray | None]) -> np.ndarray:
    names = sequence_fingerprints(peptides, i_equals_l=True)
    return np.any([is_among(names, known) for known in targets if known is not None], axis=0)


def is_among(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`known` must be sorted."""
    if not len(known):
        return np.zeros(len(values), bool)
    # In order, each search finds the last one's memory still in the cache.
    order, is_known = np.argsort(values), np.empty(len(values), bool)
    is_known[order] = known.take(np.searchsorted(known, values[order]), mode="clip") == values[order]
    return is_known


def _likeness(peptides: Peptides, source: np.ndarray, targets: list[np.ndarray | None]) -> np.ndarray:
    """The share of its bonds at which a rearranged sequence keeps its mass; 1 if it is one of the `targets`."""
    masses = np.rint(RESIDUE_MASS[peptides.residues] * 50).astype(np.int64)
    same_prefix = np.abs(np.cumsum(masses[source] - masses)) <= 1
    shared = (ragged.sums(same_prefix, peptides.starts) - 1) / (peptides.lengths - 1)
    shared[_is_target(replace(peptides, residues=peptides.residues[source]), targets)] = 1.0
    return shared


def _rearranged(
    peptides: Peptides, source: np.ndarray, likeness: np.ndarray, targets: list[np.ndarray | None]
) -> Peptides:
    moved = replace(
        peptides, residues=peptides.residues[source], modifications=peptides.modifications[source]
    )
    return _mutated(moved, np.flatnonzero(likeness > _MOST_SHARED_BONDS), targets)
