"""Spectra whose peaks are explained as ions where they can be, and can so be moved to another peptide."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.fragments import LOSS_MASS, LOSS_NAMES, SERIES, Fragments, Ladders
from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.chemistry.peak_matching import KIND, PeakMatcher
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library, Origin
from phosdia.formats.peak_lists import Identified, PeakLists

_WATER_LOSS = LOSS_NAMES.index("H2O")
_HIGHEST_CHARGE, _ISOTOPES = 3, 4


@dataclass(frozen=True)
class Annotated:
    """`peaks` has `row`, `mz`, `intensity`, `isotope` and the KIND; `table` is that of `Identified`.

    An unexplained peak has ordinal 0. The intact precursor is the y ion of the whole length.
    """

    peptides: Peptides
    table: pd.DataFrame
    peaks: pd.DataFrame

    def moved_to(self, peptides: Peptides) -> "Annotated":
        """With each explained peak at the exact m/z that its ion has in these peptides."""
        peaks = self.peaks
        exact = Ladders(peptides).mz(*(peaks[name].to_numpy() for name in ("row", *KIND)))
        exact += peaks.isotope * ISOTOPE_STEP / peaks.charge
        peaks = peaks.assign(mz=np.where(peaks.ordinal > 0, exact, peaks.mz))
        return Annotated(
            peptides, self.table, peaks.sort_values(["row", "mz"], kind="stable", ignore_index=True)
        )

    def decoys(self) -> "Annotated":
        """SpectraST's way: the sequence is shuffled, and the explained peaks follow it."""
        return replace(self.moved_to(shuffle(self.peptides)), table=self.table.assign(decoy=True))

    def identified(self) -> Identified:
        starts = np.searchsorted(self.peaks.row, np.arange(len(self.table) + 1))
        return Identified(
            self.peptides,
            PeakLists(self.table, starts, self.peaks.mz.to_numpy(), self.peaks.intensity.to_numpy()),
        )

    def labels(self) -> list[str]:
        """In SpectraST's notation, such as `y7-98^2i`, `p-18^2` and `?`."""
        kinds = self.peaks[[*KIND, "isotope"]].assign(whole=self._is_precursor())
        labels = [_label(*kind) for kind in kinds.drop_duplicates().itertuples(index=False)]
        return [labels[kind] for kind in kinds.groupby(list(kinds), sort=False).ngroup()]

    def library(self, fragments: int) -> Library:
        """For DIA: the strongest monoisotopic fragments. An unknown retention time is 0."""
        ions = self.peaks[(self.peaks.ordinal > 1) & (self.peaks.isotope == 0) & ~self._is_precursor()]
        ions = ions.sort_values(["row", "intensity"], ascending=[True, False]).groupby("row").head(fragments)
        spectra = Fragments(
            np.searchsorted(ions.row, np.arange(len(self.table) + 1)),
            ions.mz.to_numpy(np.float32),
            (ions.intensity / ions.groupby("row").intensity.transform("max")).to_numpy(np.float32),
            *(ions[name].to_numpy(np.uint8) for name in KIND),
        )
        charges = self.table.charge.to_numpy()
        precursors = self.table[["charge", "proteins"]].assign(
            mz=self.peptides.mz(charges),
            irt=self.table.rt.fillna(0.0),
            genes="",
            origin=np.uint8(Origin.SIMULATED),
        )
        return Library(self.peptides, precursors, spectra)

    def _is_precursor(self) -> np.ndarray:
        return self.peaks.ordinal.to_numpy() == self.peptides.lengths[self.peaks.row]


def _label(series: int, ordinal: int, charge: int, loss: int, isotope: int, is_precursor: bool) -> str:
    if not ordinal:
        return "?"
    ion = "p" if is_precursor else f"{SERIES[series]}{ordinal}"
    return ion + f"-{LOSS_MASS[loss]:.0f}" * bool(loss) + f"^{charge}" * (charge > 1) + "i" * bool(isotope)


def annotate_peaks(identified: Identified, tolerance_mz: float, etd: bool = False) -> Annotated:
    """SimPhospho's ions: a, b, y (or c, z) and the precursor; less water; four isotopes; charges up to 3.

    Each ion takes the tallest peak near it that a plainer ion has not. An isotope needs the one before it.
    """
    peptides, spectra = identified.peptides, identified.spectra
    matcher = PeakMatcher(peptides, spectra.starts, spectra.mz, spectra.intensity, tolerance_mz)
    is_whole, highest = matcher.is_whole, np.minimum(identified.charges, _HIGHEST_CHARGE)[matcher.row]
    found = {}
    for loss, charge, letter in product(
        (0, _WATER_LOSS), range(1, _HIGHEST_CHARGE + 1), "zcy" if etd else "yba"
    ):
        possible = (is_whole | (not etd)) if letter == "y" else ~is_whole
        if letter != "a" or not loss:
            values = (SERIES.index(letter), charge, loss)
            found[values] = matcher.claim(np.flatnonzero(possible & (charge <= highest)), *values, 0)
    for isotope in range(1, _ISOTOPES):
        found = {values: matcher.claim(ions, *values, isotope) for values, ions in found.items()}
    peaks = pd.DataFrame(
        {
            "row": ragged.owners(spectra.starts),
            "mz": spectra.mz,
            "intensity": spectra.intensity,
            **matcher.kinds,
        }
    )
    return Annotated(peptides, spectra.table[["charge", "rt", "proteins", "decoy"]], peaks)
