"""The sketch model: a peptide's likeliest ions and its iRT from a few tables, in about a microsecond.

The root of an ion's intensity is a product of factors, one for each thing that is known of its bond (`bond_terms`) and
one for the phosphates on either side. The iRT is a network with one hidden layer, whose input is the sum of a vector
for each residue and a few more (`retention_terms`). `scripts/train_sketch.py` fits both.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from safetensors.numpy import load_file

from phosdia.chemistry.modifications import OXIDATION
from phosdia.formats.search_space import LETTER_MASK
from phosdia.kernels import leaf_kernel

WEIGHTS = Path(__file__).parent / "weights" / "sketch" / "model.safetensors"

# An ion's kind is 4 for a y ion, plus 2 for a double charge, plus 1 for the loss of H3PO4.
ION_KINDS, IS_Y, IS_DOUBLE, HAS_LOSS = 8, 4, 2, 1
# The training spectra lack shorter ions, which too many peptides share in any case.
SHORTEST_ION = 3
# Each term has its own block of this many rows in the model's tables.
TERM_ROWS, BOND_TERMS, RETENTION_TERMS, HIDDEN_UNITS = 160, 8, 7, 32

# A residue's symbol is its letter's place in the alphabet. Of modified residues, only oxidised methionine has its own.
_SYMBOLS, _OXIDISED_METHIONINE = 32, 27
_H, _K, _M, _R = (ord(letter) & LETTER_MASK for letter in "HKMR")


class SketchModel(NamedTuple):
    bond_factors: np.ndarray  # by row of `bond_terms`, and by ion kind
    phosphate_factors: np.ndarray  # by row of `phosphate_term`, and by ion kind
    residue_vectors: np.ndarray  # by symbol, and by hidden unit
    retention_vectors: np.ndarray  # by row of `retention_terms`, and by hidden unit
    irt_weights: np.ndarray  # by hidden unit


@cache
def shipped_model() -> SketchModel:
    return SketchModel(**load_file(WEIGHTS))


def symbols_of(residues: np.ndarray, modifications: np.ndarray) -> np.ndarray:
    symbols = residues & LETTER_MASK
    return np.where((symbols == _M) & (modifications == OXIDATION), np.uint8(_OXIDISED_METHIONINE), symbols)


@leaf_kernel
def is_basic(symbol: int) -> bool:
    return (symbol == _H) | (symbol == _K) | (symbol == _R)


@leaf_kernel
def proton_mobility(symbols: np.ndarray, length: int, charge: int) -> int:
    """0 if arginines can hold all protons, 1 if the basic residues together can, and 2 if one is left to move.

    These are the classes of Kapp et al. 2003 (Anal Chem 75:6251). They decide which bonds break most readily.
    """
    arginines = basics = 0
    for at in range(length):
        arginines, basics = arginines + (symbols[at] == _R), basics + is_basic(symbols[at])
    return (charge > arginines) + (charge > basics)


@leaf_kernel
def bond_terms(
    symbols: np.ndarray,
    length: int,
    cut: int,
    charge: int,
    mobility: int,
    basics_before: int,
    basics_after: int,
) -> tuple[int, int, int, int, int, int, int, int]:
    """The rows of `bond_factors` for the bond after `cut` residues."""
    z, last = min(charge, 4) - 1, symbols[length - 1]
    basics = ((last == _K) + 2 * (last == _R)) * 12 + min(basics_before, 2) * 4 + min(basics_after, 3)
    return (
        symbols[cut - 1] + _SYMBOLS * mobility,
        TERM_ROWS + symbols[cut] + _SYMBOLS * mobility,
        2 * TERM_ROWS + (symbols[cut - 2] if cut > 1 else 0),
        3 * TERM_ROWS + (symbols[cut + 1] if cut + 1 < length else 0),
        4 * TERM_ROWS + min(cut, 24) * 4 + z,
        5 * TERM_ROWS + min(length - cut, 24) * 4 + z,
        6 * TERM_ROWS + basics * 4 + z,
        7 * TERM_ROWS + (10 * cut // length * 3 + mobility) * 4 + z,
    )


@leaf_kernel
def phosphate_term(before: int, after: int, mobility: int) -> int:
    """The row of `phosphate_factors` for a bond with so many phosphates on either side."""
    return (min(before, 2) * 3 + min(after, 2)) * 3 + mobility


@leaf_kernel
def retention_terms(
    symbols: np.ndarray, length: int, phosphates: int, is_capped: bool
) -> tuple[int, int, int, int, int, int, int]:
    """The rows of `retention_vectors`: for two residues at each end, the length, the phosphates and the N-terminus."""
    return (
        0 * TERM_ROWS + symbols[0],
        1 * TERM_ROWS + symbols[1],
        2 * TERM_ROWS + symbols[length - 2],
        3 * TERM_ROWS + symbols[length - 1],
        4 * TERM_ROWS + min(length, 35),
        5 * TERM_ROWS + min(phosphates, 3),
        6 * TERM_ROWS + is_capped,
    )


@leaf_kernel
def sketched_irt(
    model: SketchModel, symbols: np.ndarray, length: int, phosphates: int, is_capped: bool, hidden: np.ndarray
) -> float:
    """`hidden` is room for the hidden units."""
    for unit in range(HIDDEN_UNITS):
        hidden[unit] = 0.0
    for term in retention_terms(symbols, length, phosphates, is_capped):
        _add(hidden, model.retention_vectors[term])
    for at in range(length):
        _add(hidden, model.residue_vectors[symbols[at]])
    irt = np.float32(0)
    for unit in range(HIDDEN_UNITS):
        irt += model.irt_weights[unit] * max(hidden[unit], np.float32(0))
    return irt  # type: ignore[return-value]


@leaf_kernel
def _add(total: np.ndarray, vector: np.ndarray) -> None:
    for unit in range(len(vector)):
        total[unit] += vector[unit]
