"""A search space that is too large to predict: its peptides and their decoys, in order of mass.

*Phosphates* here are copies of the site modification, whichever that is.

A *form* is a sequence with its modifications other than phosphates. It stands for a backbone at each wanted charge and
number of phosphates, so the backbones of one charge, phosphate count and range of m/z are a range of rows. The columns:

- `target` and `decoy`: a byte for each residue. Its lower five bits are the letter's, and the upper three give the
  place of its modification in the table's `modifications`;
- `n_terminal`, a UniMod accession or 0; `mass`, without phosphates; and `sites`, the residues that could take one;
- `family`, a hash of the target's sequence; `protein`, the first that holds it; `missed_cleavages`; `variable`, the
  number of variable modifications; and `known_sites`, how many of its residues a site list names;
- `made_from`: NO_FORM for a real target, FOREIGN_FORM for one of another species, and for a paired entrapment the row
  of its target;
- only if the site modification prevents cleavage: `ends_protein`, 0 or 1, and `fewest_modified`, the phosphates that
  the form needs so as not to have too many missed cleavages.

A *pair* is a backbone and its decoy. Its number holds its row, its phosphates and its charge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import PROTON
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.stored import details_of, read_stored, write_stored

NO_FORM, FOREIGN_FORM = -1, -2
LETTER_BITS, LETTER_MASK = 5, 31
MOST_MODIFICATIONS = 7
# Charges and phosphate counts are below 8.
_COUNT_BITS, _COUNT_MASK = 3, 7


@dataclass(frozen=True)
class Extent:
    """What holds for all rows. `modifications` begins with 0, for none. `mass_shift` is that of shifted decoys."""

    modifications: list[int]
    phosphates: list[int]
    charges: list[int]
    lowest_mz: float
    highest_mz: float
    mass_shift: float
    site_modification: str = str(PHOSPHORYLATION)


class Pairs(NamedTuple):
    form: np.ndarray
    phosphates: np.ndarray
    charge: np.ndarray

    @classmethod
    def numbered(cls, numbers: np.ndarray) -> "Pairs":
        return cls(numbers >> 2 * _COUNT_BITS, (numbers >> _COUNT_BITS) & _COUNT_MASK, numbers & _COUNT_MASK)


class Space:
    """Its arrays are mapped from the file."""

    def __init__(self, path: Path) -> None:
        self._table = read_stored(path, "space")
        self.extent = Extent(**details_of(self._table)["extent"])
        self.site_modification = SiteModification.parse(self.extent.site_modification)
        self.starts, self.targets = _bytes_of(self._table["target"])
        self.decoys = _bytes_of(self._table["decoy"])[1]

    def __len__(self) -> int:
        return self._table.num_rows

    def __getitem__(self, column: str) -> np.ndarray:
        return self._table[column].to_numpy()

    def pairs_within(self, lowest_mz: float, highest_mz: float) -> Iterator[np.ndarray]:
        """The numbers of the pairs from `lowest_mz` to below `highest_mz`, for each phosphate count and charge."""
        edges = np.array([max(lowest_mz, self.extent.lowest_mz), min(highest_mz, self.extent.highest_mz)])
        for phosphates in self.extent.phosphates:
            for charge in self.extent.charges:
                first, stop = np.searchsorted(
                    self["mass"], (edges - PROTON) * charge - phosphates * self.site_modification.mass
                )
                is_possible = self["sites"][first:stop] >= phosphates
                if self.site_modification.uncut_residues:
                    is_possible &= self["fewest_modified"][first:stop] <= phosphates
                forms = first + np.flatnonzero(is_possible)
                yield (forms << 2 * _COUNT_BITS) | (phosphates << _COUNT_BITS) | charge

    def mz(self, pairs: Pairs) -> np.ndarray:
        return (
            self["mass"][pairs.form] + pairs.phosphates * self.site_modification.mass
        ) / pairs.charge + PROTON

    def peptides(self, forms: np.ndarray, *, decoys: bool = False) -> Peptides:
        """Without phosphates."""
        starts, index = ragged.select(self.starts, forms)
        codes = (self.decoys if decoys else self.targets)[index]
        residues, modifications = decode(codes, self.extent.modifications)
        ends_protein = self["ends_protein"][forms] > 0 if self.site_modification.uncut_residues else None
        return Peptides(
            starts, residues, modifications, self["n_terminal"][forms], self.site_modification, ends_protein
        )

    def entrapment_ratio(self) -> float:
        """Entrapment backbones for each real one."""
        counts = np.zeros(2)
        for numbers in self.pairs_within(0, np.inf):
            counts += np.bincount(self["made_from"][Pairs.numbered(numbers).form] != NO_FORM, minlength=2)
        return float(counts[1] / max(counts[0], 1))


def encode(peptides: Peptides, modifications: Sequence[int]) -> np.ndarray:
    """A byte for each residue. `modifications` is sorted, and has all that the peptides have."""
    places = np.zeros(max(modifications) + 1, np.uint8)
    places[list(modifications)] = np.arange(len(modifications)) << LETTER_BITS
    return (peptides.residues & LETTER_MASK) | places[peptides.modifications]


def decode(codes: np.ndarray, modifications: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The residues and their modifications."""
    return (codes & LETTER_MASK) + np.uint8(ord("A") - 1), np.array(modifications, np.int16)[
        codes >> LETTER_BITS
    ]


def coded_column(peptides: Peptides, modifications: Sequence[int]) -> pa.Array:
    buffers = [None, pa.py_buffer(peptides.starts), pa.py_buffer(encode(peptides, modifications))]
    return pa.Array.from_buffers(pa.large_binary(), len(peptides), buffers)


def write_space(forms: pa.Table, extent: Extent, path: Path) -> None:
    write_stored(forms, path, "space", extent=asdict(extent))


def _bytes_of(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    _, starts, codes = column.chunk(0).buffers()
    return np.frombuffer(starts, np.int64, len(column) + 1), np.frombuffer(codes, np.uint8)
