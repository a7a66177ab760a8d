"""Many peptidoforms at once, as flat arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import PROTON, RESIDUE_MASS, WATER
from phosdia.chemistry.modifications import CARBAMIDOMETHYL, MODIFICATION_MASS, PHOSPHO
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification


@dataclass(frozen=True)
class Peptides:
    """Peptide i owns `starts[i]:starts[i + 1]`. Modifications are UniMod accessions, 0 for none.

    Peptides that differ only in where their `site_modification` sits are isomers. Every other modification has its
    place. `ends_protein` matters only if no enzyme cuts after the site modification: it marks the peptides whose
    last residue can carry it all the same.
    """

    starts: np.ndarray  # int64
    residues: np.ndarray  # uint8, ASCII
    modifications: np.ndarray  # int16, one a residue
    n_terminal: np.ndarray  # int16, one a peptide
    site_modification: SiteModification = PHOSPHORYLATION
    ends_protein: np.ndarray | None = None  # bool, one a peptide; None if none does

    def __len__(self) -> int:
        return len(self.starts) - 1

    @classmethod
    def concatenate(cls, parts: Sequence["Peptides"]) -> "Peptides":
        return cls(
            ragged.starts_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.residues for part in parts]),
            np.concatenate([part.modifications for part in parts]),
            np.concatenate([part.n_terminal for part in parts]),
            _common_site_modification(parts),
            _protein_ends(parts, slice(None)),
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
        n_terminal = np.concatenate([part.n_terminal[rows] for part in parts])
        return cls(
            starts,
            residues,
            modifications,
            n_terminal,
            _common_site_modification(parts),
            _protein_ends(parts, rows),
        )

    def in_pieces(self) -> Iterator["Peptides"]:
        """As views. What needs a wide number for each residue is quicker and leaner a piece at a time."""
        for piece in ragged.pieces(len(self)):
            starts = self.starts[piece.start : piece.stop + 1]
            own = slice(starts[0], starts[-1])
            yield Peptides(
                starts - starts[0],
                self.residues[own],
                self.modifications[own],
                self.n_terminal[piece],
                self.site_modification,
                _protein_ends([self], piece),
            )

    def sequences(self) -> pa.Array:
        """The sequences without modifications."""
        return string_array(self.starts, self.residues)

    def localising(self, site_modification: SiteModification) -> "Peptides":
        return replace(self, site_modification=site_modification)

    def modified_sites(self) -> np.ndarray:
        """By residue, whether it carries the site modification."""
        return self.modifications == self.site_modification.unimod

    def modified_site_counts(self) -> np.ndarray:
        return self._counts(self.modified_sites())

    def without_site_modification(self) -> "Peptides":
        return replace(self, modifications=self.modifications * ~self.modified_sites())

    def phosphate_counts(self) -> np.ndarray:
        """Whatever the site modification is."""
        return self._counts(self.modifications == PHOSPHO)

    def _counts(self, flags: np.ndarray) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(flags), self.starts))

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


def _common_site_modification(parts: Sequence[Peptides]) -> SiteModification:
    kinds = {part.site_modification for part in parts if len(part)} or {parts[0].site_modification}
    if len(kinds) > 1:
        raise ValueError(f"peptides that localise {' and '.join(sorted(map(str, kinds)))} cannot be joined")
    return kinds.pop()


def _protein_ends(parts: Sequence[Peptides], rows: np.ndarray | slice) -> np.ndarray | None:
    if all(part.ends_protein is None for part in parts):
        return None
    flags = [np.zeros(len(part), bool) if part.ends_protein is None else part.ends_protein for part in parts]
    return np.concatenate([own[rows] for own in flags])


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
