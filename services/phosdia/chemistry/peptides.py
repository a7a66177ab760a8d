"""Many peptidoforms at once, as flat arrays."""

from collections.abc import Iterator, Sequence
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
        return self.take_of_each([self], rows)

    @classmethod
    def take_of_each(cls, parts: Sequence["Peptides"], rows: np.ndarray) -> "Peptides":
        """The `rows` of one part after another, with no copy between."""
        starts, arrays = ragged.gather(
            rows, [(part.starts, (part.residues, part.modifications)) for part in parts]
        )
        residues, modifications = arrays
        return cls(starts, residues, modifications, np.concatenate([part.n_terminal[rows] for part in parts]))

    def in_pieces(self) -> Iterator["Peptides"]:
        """As views. What needs a wide number for each residue is quicker and leaner a piece at a time."""
        for piece in ragged.pieces(len(self)):
            starts = self.starts[piece.start : piece.stop + 1]
            own = slice(starts[0], starts[-1])
            yield Peptides(
                starts - starts[0], self.residues[own], self.modifications[own], self.n_terminal[piece]
            )

    def sequences(self) -> pa.Array:
        """The sequences without modifications."""
        return string_array(self.starts, self.residues)

    def phosphate_counts(self) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(self.modifications == PHOSPHO), self.starts))

    def without_phosphates(self) -> "Peptides":
        return replace(self, modifications=self.modifications * (self.modifications != PHOSPHO))

    def alkylated(self, wanted: np.ndarray) -> "Peptides":
        """With carbamidomethyl on the bare cysteines of the wanted peptides; many tools leave it unwritten."""
        bare = (self.residues == ord("C")) & (self.modifications == 0) & np.repeat(wanted, self.lengths)
        return replace(self, modifications=np.where(bare, np.int16(CARBAMIDOMETHYL), self.modifications))

    def residue_masses(self) -> np.ndarray:
        """With their modifications; the first residue carries the N-terminal one too."""
        masses, modified = RESIDUE_MASS[self.residues], np.flatnonzero(self.modifications != 0)
        masses[modified] += MODIFICATION_MASS[self.modifications[modified]]
        capped = np.flatnonzero(self.n_terminal)
        masses[self.starts[capped]] += MODIFICATION_MASS[self.n_terminal[capped]]
        return masses

    def mz(self, charges: np.ndarray) -> np.ndarray:
        masses = np.concatenate([ragged.sums(own.residue_masses(), own.starts) for own in self.in_pieces()])
        return (masses + WATER) / charges + PROTON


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
