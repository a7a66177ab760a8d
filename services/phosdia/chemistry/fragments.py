"""Fragment ions: their kinds, their masses, and the spectra of many precursors as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from phosdia import ragged
from phosdia.chemistry.masses import PROTON, WATER, formula_mass
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.parallel import chunks

# Stored libraries hold positions in SERIES and LOSSES: append to them, never reorder.
SERIES = "byczax"
B, Y = 0, 1
FROM_C_TERMINUS = np.array([letter in "xyz" for letter in SERIES])
# What an ion adds to the sum of its residues; z is the radical that ETD gives.
SERIES_OFFSET = np.array(
    [0.0, WATER, formula_mass("NH3"), WATER - formula_mass("NH2"), -formula_mass("CO"), formula_mass("CO2")]
)

LOSSES = {
    "noloss": "",
    "H3PO4": "H3PO4",
    "H2O": "H2O",
    "NH3": "NH3",
    "H3PO4+H2O": "H5PO5",
    "2H3PO4": "H6P2O8",
    "H3PO4+NH3": "H6PO4N",
    "HPO3": "HPO3",
    "CH4SO": "CH4SO",
    "CO": "CO",
    "2H3PO4+H2O": "H8P2O9",
    "2H3PO4+NH3": "H9P2O8N",
    "3H3PO4": "H9P3O12",
}
LOSS_NAMES = list(LOSSES)
NO_LOSS, H3PO4_LOSS = 0, 1
LOSS_MASS = np.array([formula_mass(formula) for formula in LOSSES.values()])
PHOSPHATES_LOST = np.array([0, 1, 0, 0, 1, 2, 1, 1, 0, 0, 2, 2, 3])
# What each loss becomes in an ion that has one phosphate fewer to lose.
_ONE_PHOSPHATE_FEWER = {
    "H3PO4": "noloss",
    "HPO3": "noloss",
    "H3PO4+H2O": "H2O",
    "H3PO4+NH3": "NH3",
    "2H3PO4": "H3PO4",
    "2H3PO4+H2O": "H3PO4+H2O",
    "2H3PO4+NH3": "H3PO4+NH3",
    "3H3PO4": "2H3PO4",
}
LESSER_LOSS = np.array([LOSS_NAMES.index(_ONE_PHOSPHATE_FEWER.get(name, name)) for name in LOSSES], np.uint8)


@dataclass(frozen=True)
class Fragments:
    """Spectrum i owns `starts[i]:starts[i + 1]`, strongest first, its base peak at 1."""

    starts: np.ndarray  # int64
    mz: np.ndarray  # float32
    intensity: np.ndarray  # float32
    series: np.ndarray  # uint8, position in SERIES
    ordinal: np.ndarray  # uint8
    charge: np.ndarray  # uint8
    loss: np.ndarray  # uint8, position in LOSSES

    @classmethod
    def empty(cls, spectra: int) -> "Fragments":
        return cls(
            np.zeros(spectra + 1, np.int64), *np.zeros((2, 0), np.float32), *np.zeros((4, 0), np.uint8)
        )

    def strongest(self, count: int) -> "Fragments":
        return self.keep(ragged.positions(self.starts) < count)

    def columns(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def take(self, rows: np.ndarray) -> "Fragments":
        return self.take_of_each([self], rows)

    @classmethod
    def take_of_each(cls, parts: Sequence["Fragments"], rows: np.ndarray) -> "Fragments":
        """The `rows` of one part after another, with no copy between."""
        starts, columns = ragged.gather(
            rows, [(part.starts, list(part.columns().values())) for part in parts]
        )
        return cls(starts, *columns)

    def main_series(self) -> str:
        """The N-terminal and the C-terminal series that most ions belong to: "by" or "cz"."""
        is_etd = (self.series == SERIES.index("c")) | (self.series == SERIES.index("z"))
        return "cz" if 2 * is_etd.sum() > len(is_etd) else "by"

    def keep(self, wanted: np.ndarray) -> "Fragments":
        """The same spectra with only the wanted ions."""
        if wanted.all():
            return self
        starts = ragged.starts_of(wanted)[self.starts]
        return Fragments(starts, **{name: values[wanted] for name, values in self.columns().items()})

    @classmethod
    def concatenate(cls, parts: Sequence["Fragments"]) -> "Fragments":
        starts = ragged.starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
        names = parts[0].columns()
        return cls(starts, **{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


class Ladders:
    """The masses of all prefixes and suffixes of some peptides."""

    def __init__(self, peptides: Peptides) -> None:
        self._starts = peptides.starts
        # Whole nanodaltons add exactly, so an ion's mass does not depend on the peptides before it. The sum wraps
        # round after 9.2e9 Da, or some 4.6 million peptides. Its differences stay right, so use nothing else of it.
        self._running, done = np.zeros(len(peptides.residues) + 1, np.int64), 1
        for own in peptides.in_pieces():
            self._running[done : done + len(own.residues)] = np.rint(own.residue_masses() * 1e9)
            done += len(own.residues)
        np.cumsum(self._running, out=self._running)

    def mz(
        self, rows: np.ndarray, series: np.ndarray, ordinal: np.ndarray, charge: np.ndarray, loss: np.ndarray
    ) -> np.ndarray:
        """The m/z of ions of the peptides `rows`. An ordinal must not exceed its peptide's length."""
        first = np.where(FROM_C_TERMINUS[series], self._starts[rows + 1] - ordinal, self._starts[rows])
        mass = (self._running[first + ordinal] - self._running[first]) * 1e-9
        return (mass + SERIES_OFFSET[series] - LOSS_MASS[loss]) / charge + PROTON

    def mz_of(self, ions: Fragments) -> np.ndarray:
        """For spectra that belong to the peptides row for row."""
        rows, mz = ragged.owners(ions.starts), np.empty(len(ions.mz), np.float32)
        # In pieces that stay in the cache.
        for part in chunks(len(mz), 1 << 15):
            mz[part] = self.mz(
                rows[part], ions.series[part], ions.ordinal[part], ions.charge[part], ions.loss[part]
            )
        return mz

    def nearest_ordinal(self, rows: np.ndarray, series: int, residue_mass: np.ndarray) -> np.ndarray:
        """The length of the prefix or suffix whose residues weigh most nearly `residue_mass`."""
        first, stop = self._starts[rows], self._starts[rows + 1]
        before = self._running[first]
        prefix = (residue_mass * 1e9).astype(np.int64)
        if FROM_C_TERMINUS[series]:
            prefix = self._running[stop] - before - prefix
        # No residue is lighter than 50 Da, so the shortest prefix above the wanted one less 25 Da is the nearest.
        least = prefix - 25 * 10**9
        cut, highest = first + 1, stop - 1
        for _ in range(int((highest - cut).max(initial=0)).bit_length()):
            middle = (cut + highest) // 2
            is_light = (self._running[middle] - before < least) & (cut < highest)
            cut, highest = np.where(is_light, middle + 1, cut), np.where(is_light, highest, middle)
        return stop - cut if FROM_C_TERMINUS[series] else cut - first


def phosphates_held(
    peptides: Peptides, rows: np.ndarray, series: np.ndarray, ordinal: np.ndarray
) -> np.ndarray:
    """How many phosphates these ions of the peptides `rows` hold, and so could lose."""
    running = ragged.starts_of(peptides.modifications == PHOSPHO)
    first = np.where(FROM_C_TERMINUS[series], peptides.starts[rows + 1] - ordinal, peptides.starts[rows])
    return running[first + ordinal] - running[first]


def ion_labels(ions: Fragments) -> np.ndarray:
    """Such as `y7+2` and `b5+1-H3PO4`."""
    kinds, kind = np.unique(pack_kinds(ions), return_inverse=True)
    labels = [
        f"{SERIES[series]}{ordinal}+{charge}" + (f"-{LOSS_NAMES[loss]}" if loss else "")
        for series, ordinal, charge, loss in zip(*unpack_kinds(kinds))
    ]
    return np.array(labels, object)[kind]


def pack_kinds(ions: Fragments) -> np.ndarray:
    """Series, ordinal, charge and loss as the bytes of one integer, lowest first."""
    return np.column_stack([ions.series, ions.ordinal, ions.charge, ions.loss]).view("<i4").ravel()


def unpack_kinds(packed: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(packed.astype("<i4").view(np.uint8).reshape(-1, 4).T)
