"""Explain the peaks of whole spectra as ions of their peptides."""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS, PHOSPHATES_LOST, Ladders
from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides

KIND = ["series", "ordinal", "charge", "loss"]
_MZ_APART = 1e5


class PeakMatcher:
    """Ions claim peaks in turn, so the plainer ones should come first. Spectra are sorted by m/z.

    An ion is named by a residue: that of position n stands for ordinal n + 1 of either terminus. `kinds` holds
    the KIND and `isotope` of each peak, with ordinal 0 while it is unexplained.
    """

    def __init__(
        self,
        peptides: Peptides,
        starts: np.ndarray,
        mz: np.ndarray,
        intensity: np.ndarray,
        tolerance_mz: float,
    ) -> None:
        self._keys, self._intensity = ragged.owners(starts) * _MZ_APART + mz, intensity
        self._peptides, self._ladders, self._tolerance_mz = peptides, Ladders(peptides), tolerance_mz
        self.row, self.ordinal = ragged.owners(peptides.starts), ragged.positions(peptides.starts) + 1
        self.is_whole = self.ordinal == peptides.lengths[self.row]
        self._phosphates = ragged.starts_of(peptides.modifications == PHOSPHO)
        self.kinds = {name: np.full(len(mz), int(name == "charge")) for name in (*KIND, "isotope")}

    def can_lose(self, series: int, loss: int) -> np.ndarray:
        starts = self._peptides.starts
        first = starts[self.row + 1] - self.ordinal if FROM_C_TERMINUS[series] else starts[self.row]
        return self._phosphates[first + self.ordinal] - self._phosphates[first] >= PHOSPHATES_LOST[loss]

    def claim(self, ions: np.ndarray, series: int, charge: int, loss: int, isotope: int = 0) -> np.ndarray:
        """Give each ion the tallest free peak near it. Returns the ions that found one."""
        row, ordinal = self.row[ions], self.ordinal[ions]
        mz = self._ladders.mz(row, np.array(series), ordinal, np.array(charge), np.array(loss))
        centre = row * _MZ_APART + mz + isotope * ISOTOPE_STEP / charge
        first = np.searchsorted(self._keys, centre - self._tolerance_mz)
        starts = ragged.starts_of(np.searchsorted(self._keys, centre + self._tolerance_mz) - first)
        ion = ragged.owners(starts)
        near = pd.DataFrame({"ion": ions[ion], "peak": first[ion] + ragged.positions(starts)})
        near = near[self.kinds["ordinal"][near.peak] == 0]
        near = near.take(np.argsort(-self._intensity[near.peak], kind="stable")).drop_duplicates("ion")
        for name, value in zip(self.kinds, (series, self.ordinal[near.ion], charge, loss, isotope)):
            self.kinds[name][near.peak] = value
        return near.ion.to_numpy()
