"""Many peptidoforms at once, as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import PROTON, RESIDUE_MASS, WATER
from phosdia.chemistry.modifications import CARBAMIDOMETHYL, MODIFICATION_MASS, PHOSPHO


@dataclass(frozen=True)
class Peptides:
    """Peptide i owns `starts[i]:starts[i + 1]`. Modifications are UniMod accessions, 0 for none."""

    starts: np.ndarray  # int64
    residues: np.ndarray  # uint8, ASCII
    modifications: np.ndarray  # int16, one a residue
    n_terminal: np.ndarray  # int16, one a peptide

    def __len__(self) -> int:
        return len(self.starts) - 1

    @classmethod
    def concatenate(cls, parts: Sequence["Peptides"]) -> "Peptides":
        return cls(
            ragged.starts_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.residues for part in parts]),
            np.concatenate([part.modifications for part in parts]),
            np.concatenate([part.n_terminal for part in parts]),
        )

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def take(self, rows: np.ndarray) -> "Peptides":
        starts, index = ragged.select(self.starts, rows)
        return Peptides(starts, self.residues[index], self.modifications[index], self.n_terminal[rows])

    def sequences(self) -> pa.Array:
        """The sequences without modifications."""
        return string_array(self.starts, self.residues)

    def phosphate_counts(self) -> np.ndarray:
        return ragged.sums(self.modifications == PHOSPHO, self.starts)

    def without_phosphates(self) -> "Peptides":
        return replace(self, modifications=self.modifications * (self.modifications != PHOSPHO))

    def alkylated(self, wanted: np.ndarray) -> "Peptides":
        """With carbamidomethyl on the bare cysteines of the wanted peptides; many tools leave it unwritten."""
        bare = (self.residues == ord("C")) & (self.modifications == 0) & np.repeat(wanted, self.lengths)
        return replace(self, modifications=np.where(bare, np.int16(CARBAMIDOMETHYL), self.modifications))

    def residue_masses(self) -> np.ndarray:
        """With their modifications; the first residue carries the N-terminal one too."""
        masses = RESIDUE_MASS[self.residues] + MODIFICATION_MASS[self.modifications]
        capped = np.flatnonzero(self.n_terminal)
        masses[self.starts[capped]] += MODIFICATION_MASS[self.n_terminal[capped]]
        return masses

    def mz(self, charges: np.ndarray) -> np.ndarray:
        return (ragged.sums(self.residue_masses(), self.starts) + WATER) / charges + PROTON


def string_array(starts: np.ndarray, characters: np.ndarray) -> pa.Array:
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(np.ascontiguousarray(characters))]
    return pa.Array.from_buffers(pa.large_string(), len(starts) - 1, buffers)


def string_bytes(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `string_array`. A null is an empty string."""
    texts = texts.cast(pa.large_string()).fill_null("")
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    if len(texts) == 0:
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]
