"""64-bit hashes of peptides, which group and order them without building strings."""

import numpy as np

from phosdia import ragged
from phosdia.chemistry.peptides import Peptides


def scramble(values: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser: a fixed, well-mixed permutation of 64-bit integers."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


_RESIDUE_AT = scramble(np.arange(256 * 256)).view(np.int64).reshape(256, 256)
_RESIDUE_AT_ISOBARIC = _RESIDUE_AT.copy()
_RESIDUE_AT_ISOBARIC[:, ord("I")] = _RESIDUE_AT[:, ord("L")]


def sequence_fingerprints(peptides: Peptides, i_equals_l: bool = False) -> np.ndarray:
    table = _RESIDUE_AT_ISOBARIC if i_equals_l else _RESIDUE_AT
    sums = [
        ragged.sums(table.take(ragged.positions(own.starts) * 256 + own.residues), own.starts)
        for own in peptides.in_pieces()
    ]
    return np.concatenate(sums).view(np.uint64)


def precursor_fingerprints(peptides: Peptides, charges: np.ndarray) -> np.ndarray:
    """Equal for equal sequence, modifications and charge."""
    modified = np.flatnonzero(peptides.modifications != 0)
    starts = np.searchsorted(modified, peptides.starts)
    positions = modified - peptides.starts[ragged.owners(starts)]
    terms = scramble((peptides.modifications[modified].astype(np.int64) << 16) + positions)
    ends = scramble((peptides.n_terminal.astype(np.int64) << 48) + (charges.astype(np.int64) << 32))
    return sequence_fingerprints(peptides) + ragged.sums(terms.view(np.int64), starts).view(np.uint64) + ends


def backbone_fingerprints(peptides: Peptides, charges: np.ndarray) -> np.ndarray:
    """Equal for precursors that differ only in where their site modification sits."""
    return precursor_fingerprints(
        peptides.without_site_modification(), peptides.modified_site_counts() * 256 + charges
    )
