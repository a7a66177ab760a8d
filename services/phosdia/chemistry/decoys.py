"""Decoy peptides."""

from dataclasses import replace

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble, sequence_fingerprints
from phosdia.chemistry.masses import RESIDUE_MASS, is_one_of
from phosdia.chemistry.modifications import PHOSPHO, PHOSPHO_ACCEPTORS
from phosdia.chemistry.peptides import Peptides

_SHUFFLES = 4
_MOST_SHARED_BONDS = 0.6
_MUTATION = np.arange(256, dtype=np.uint8)
_MUTATION[list(b"GAVLIFMPWSCTYHKRQENDU")] = list(b"LLLVVLLLLTASFNRKNDQEA")


def shuffle(peptides: Peptides) -> Peptides:
    """A decoy for each peptide, row for row, that equals none of them (I = L).

    All forms of one sequence share one shuffle, so the decoys of isomers are isomers too. The C-terminal
    residue stays, and so does every residue that can carry one of the sequence's phosphates: each decoy
    ion then holds as many phosphates as its target ion.
    """
    families = sequence_fingerprints(peptides, i_equals_l=True)
    distinct, firsts, family = np.unique(families, return_index=True, return_inverse=True)
    sequences = peptides.take(firsts)
    sequences.residues[sequences.residues == ord("I")] = ord("L")
    _, in_family = ragged.select(sequences.starts, family)
    phosphorylated = np.zeros(len(sequences.residues), bool)
    phosphorylated[in_family[peptides.modifications == PHOSPHO]] = True
    has_phosphate = np.repeat(ragged.sums(phosphorylated, sequences.starts) > 0, sequences.lengths)
    stays = phosphorylated | (has_phosphate & is_one_of(sequences.residues, PHOSPHO_ACCEPTORS))
    stays[sequences.starts[1:] - 1] = True

    moves, too_alike = _least_alike_shuffles(sequences, stays, distinct)
    source = np.arange(len(in_family)) + moves[in_family]
    decoys = replace(
        peptides, residues=peptides.residues[source], modifications=peptides.modifications[source]
    )
    _mutate_ends(decoys, np.flatnonzero(too_alike[family]))
    return decoys


def _least_alike_shuffles(
    sequences: Peptides, stays: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each residue's replacement lies from it, and the sequences that no shuffle sets apart."""
    movable = np.flatnonzero(~stays)
    owners = ragged.owners(sequences.starts)
    owner = owners[movable].astype(np.uint64)
    seeds = families[owner] + ragged.positions(sequences.starts)[movable].astype(np.uint64)
    masses = np.rint(RESIDUE_MASS[sequences.residues] * 50).astype(np.int64)
    best_moves, best_shared = np.zeros(len(stays), np.int64), np.full(len(sequences), np.inf)
    for _ in range(_SHUFFLES):
        seeds = scramble(seeds)
        source = np.arange(len(stays))
        source[movable] = movable[
            np.argsort((owner << np.uint64(32)) | (seeds >> np.uint64(32)), kind="stable")
        ]
        same_prefix = np.abs(np.cumsum(masses[source] - masses)) <= 1
        shared = (ragged.sums(same_prefix, sequences.starts) - 1) / (sequences.lengths - 1)
        shuffled = replace(sequences, residues=sequences.residues[source])
        shared[np.isin(sequence_fingerprints(shuffled, i_equals_l=True), families)] = 1.0
        better = (shared < best_shared)[owners]
        best_moves[better] = (source - np.arange(len(stays)))[better]
        best_shared = np.minimum(shared, best_shared)
    return best_moves, best_shared > _MOST_SHARED_BONDS


def _mutate_ends(decoys: Peptides, rows: np.ndarray) -> None:
    """Changing a residue near each end moves nearly every ion, as in DIA-NN's decoys."""
    for place in (decoys.starts[rows], decoys.starts[rows + 1] - 2):
        decoys.residues[place] = _MUTATION[decoys.residues[place]]
