"""The evidence of the site-determining ions for every isomer of some accepted peaks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.chemistry.isomers import count_placements, place
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.localisation.ion_odds import IonOdds
from phosdia.search.localisation.lattice import Ions, Lattice

MAX_ISOMERS = 4096
_TRAINING_PEAKS = 2500
# The ions of one peptide are not independent, and a neighbour's may pass for one.
TEMPERATURE = 1.5


@dataclass(frozen=True)
class _Layout:
    lattice: Lattice
    expected: np.ndarray
    series: str


def learn_ion_odds(peaks: AcceptedPeaks, library: Library) -> IonOdds:
    rows = np.arange(0, len(peaks), len(peaks) // _TRAINING_PEAKS + 1)
    layout = _lay_out(peaks, library, rows, "")
    certain = layout.lattice.ions(np.flatnonzero(layout.lattice.is_certain), layout.series)
    return IonOdds(peaks, certain.of_peaks(rows), layout.expected)


class SiteEvidence:
    """For the peaks `rows`, with the residues `decoy_sites` allowed a phosphate too.

    Isomers that the library lacks compete as well, on equal terms. `peak` gives
    each isomer's position in `rows`.
    """

    def __init__(
        self, peaks: AcceptedPeaks, library: Library, weigh: IonOdds, rows: np.ndarray, decoy_sites: str = ""
    ) -> None:
        layout = _lay_out(peaks, library, rows, decoy_sites)
        lattice = self._lattice = layout.lattice
        peptides, phosphates = lattice.peptides, lattice.peptides.phosphate_counts()
        self.isomers, self.peak = place(
            peptides.without_phosphates(), lattice.is_site, PHOSPHO, phosphates, MAX_ISOMERS
        )
        self.counts = count_placements(ragged.sums(lattice.is_site, peptides.starts), phosphates)
        self._starts, self._nodes = lattice.paths(self.isomers, self.peak)
        self.is_learned = weigh.is_learned
        self._tolerance_ppm = peaks.run.calibration.fragments.accuracy.tolerance_ppm

        certain = lattice.ions(
            np.flatnonzero(lattice.is_certain & (self.counts > 1)[lattice.peak]), layout.series
        )
        ions = lattice.ions(np.flatnonzero(~lattice.is_certain), layout.series)
        # An ion at the m/z of one that all isomers have says nothing about the site.
        self.ions = ions.take(np.flatnonzero(~_coincides(ions, certain, self._tolerance_ppm)))
        self.ion_odds, self.heights = weigh(self.ions.of_peaks(rows), layout.expected)
        self.log_odds = ragged.sums(self._by_node(self.ion_odds)[self._nodes], self._starts) / TEMPERATURE
        self.log_odds += _retention_log_odds(peaks, library, rows, self.isomers, self.peak)

    def total_unshared(self, by_ion: np.ndarray, isomers: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The sum over the ions that each of `isomers` has and its counterpart in `others` lacks."""
        starts, index = ragged.select(self._starts, isomers)
        own = self._nodes[index]
        return ragged.sums(self._by_node(by_ion)[own] * (own != self._nodes_of(others)), starts)

    def explained_by(self, isomers: np.ndarray) -> np.ndarray:
        """True for the ions at an m/z that one of these isomers gives."""
        theirs = self.ions.take(np.flatnonzero(np.isin(self.ions.node, self._nodes_of(isomers))))
        return _coincides(self.ions, theirs, self._tolerance_ppm)

    def _nodes_of(self, isomers: np.ndarray) -> np.ndarray:
        return self._nodes[ragged.select(self._starts, isomers)[1]]

    def _by_node(self, by_ion: np.ndarray) -> np.ndarray:
        return np.bincount(self.ions.node, by_ion, len(self._lattice.peak)).astype(float)


def _retention_log_odds(
    peaks: AcceptedPeaks, library: Library, rows: np.ndarray, isomers: Peptides, peak: np.ndarray
) -> np.ndarray:
    """How well each isomer's library iRT fits its peak, against the mean of the listed ones; 0 if unlisted."""
    calibration = peaks.run.calibration
    if calibration.irt_at is None:
        return np.zeros(len(peak))
    starts, listed = ragged.select(peaks.backbones.isomer_starts, peaks.backbone[rows])
    owner = ragged.owners(starts)
    error = (
        peaks.backbones.irt[listed] - calibration.irt_at(peaks.rt_s[rows])[owner]
    ) / calibration.irt_sigma
    # Half the log density of Student's t with 3 degrees of freedom: a library's iRT errors have long tails.
    fit = -np.log1p(error**2 / 3)
    fit -= (ragged.sums(fit, starts) / np.diff(starts))[owner]
    place = pd.Index(_placements(library.peptides.take(listed), owner)).get_indexer(
        _placements(isomers, peak)
    )
    return np.append(fit, 0.0)[place]


def _placements(isomers: Peptides, peak: np.ndarray) -> np.ndarray:
    """A hash of each isomer's peak and phosphate positions."""
    carried = np.flatnonzero(isomers.modifications == PHOSPHO)
    starts = np.searchsorted(carried, isomers.starts)
    positions = carried - isomers.starts[ragged.owners(starts)]
    return ragged.sums(scramble(positions).view(np.int64), starts) + peak


def _lay_out(peaks: AcceptedPeaks, library: Library, rows: np.ndarray, decoy_sites: str) -> _Layout:
    backbone = peaks.backbone[rows]
    lattice = Lattice(library.peptides.take(peaks.rows[rows]), peaks.backbones.charge[backbone], decoy_sites)
    starts, listed = ragged.select(peaks.backbones.isomer_starts, backbone)
    spectra = library.fragments.take(listed)
    return _Layout(lattice, lattice.expected(ragged.owners(starts), spectra), spectra.main_series())


def _coincides(ions: Ions, others: Ions, tolerance_ppm: float) -> np.ndarray:
    apart = 1e5
    known = np.sort(others.peak * apart + others.mz)
    keys, reach = ions.peak * apart + ions.mz, ions.mz * (1e-6 * tolerance_ppm)
    return np.append(known, np.inf)[np.searchsorted(known, keys - reach)] <= keys + reach
