"""Measured spectra, retention times and mobilities, ready to be learned from or compared with."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS, Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.prediction import encoding

# The shipped models learned from spectra in which fainter ions are zero.
_COUNTS_AS_ABSENT = 0.05


@dataclass(frozen=True)
class Examples:
    """One row a measurement. `measured` holds spectra, iRT or 1/K0; a NaN intensity marks an ion to ignore."""

    peptides: Peptides
    charges: np.ndarray
    sources: np.ndarray  # positions in the model's sources
    measured: Fragments | np.ndarray
    # For spectra from a library, which lists only its strongest ions and only some kinds:
    is_truncated: bool = False
    kinds: np.ndarray | None = None  # by terminus, charge and loss: whether the source lists such ions at all

    def __len__(self) -> int:
        return len(self.peptides)

    def take(self, rows: np.ndarray) -> "Examples":
        rest = {
            "charges": self.charges[rows],
            "sources": self.sources[rows],
            "measured": self.measured.take(rows),
        }
        return replace(self, peptides=self.peptides.take(rows), **rest)

    def ceilings(self, rows: np.ndarray) -> torch.Tensor:
        """How high an ion may be in each spectrum, relative to the base peak, and yet go unlisted."""
        if not (self.is_truncated and isinstance(self.measured, Fragments)):
            return torch.zeros(len(rows))
        ions = self.measured.take(rows)
        return torch.from_numpy(
            np.maximum(np.fmin.reduceat(ions.intensity, ions.starts[:-1]) - _COUNTS_AS_ABSENT, 0)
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
        return np.where(possible if self.kinds is None else possible & self.kinds, dense, np.float32("nan"))


def comparable(predicted: torch.Tensor, target: torch.Tensor, ceilings: torch.Tensor) -> torch.Tensor:
    """A predicted spectrum as the measurement would have shown it.

    An ignored ion is zero. An unlisted one counts only above the ceiling, so it may fall below zero at no
    cost; a listed one keeps its gradient there.
    """
    base = (predicted.detach() * ~target.isnan()).flatten(1).amax(1).clamp(min=0)
    excess = (predicted - (ceilings * base).view(-1, 1, 1, 1, 1)).relu()
    return torch.where(target > 0, predicted, excess) * ~target.isnan()
