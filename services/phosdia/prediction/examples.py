"""Measured spectra and retention times, ready to be learned from or compared with."""

from dataclasses import dataclass

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS, Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.prediction import encoding


@dataclass(frozen=True)
class Examples:
    """One row a measurement. `measured` holds spectra or iRT; a NaN intensity marks an ion to ignore."""

    peptides: Peptides
    charges: np.ndarray
    sources: np.ndarray  # positions in the model's sources
    measured: Fragments | np.ndarray

    def __len__(self) -> int:
        return len(self.peptides)

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(
            self.peptides.take(rows), self.charges[rows], self.sources[rows], self.measured.take(rows)
        )

    def targets(self, rows: np.ndarray) -> np.ndarray:
        """What the network should say for peptides of one length: NaN where it may say anything."""
        if not isinstance(self.measured, Fragments):
            return self.measured[rows].astype(np.float32)
        possible = encoding.possible_ions(self.peptides, rows, self.charges[rows])
        ions = self.measured.take(rows)
        terminus = FROM_C_TERMINUS[ions.series].astype(int)
        ordinal = ions.ordinal.astype(int)
        bond = np.where(terminus, possible.shape[1] - ordinal, ordinal - 1)
        known = (ions.charge <= encoding.ION_CHARGES) & (ions.loss < encoding.ION_LOSSES)
        known &= (bond >= 0) & (bond < possible.shape[1])
        place = (ragged.owners(ions.starts), bond, terminus, ions.charge - 1, ions.loss)
        dense = np.zeros(possible.shape, np.float32)
        dense[tuple(axis[known] for axis in place)] = ions.intensity[known]
        return np.where(possible, dense, np.float32("nan"))
