"""The evidence of the site-determining ions for every isomer of some accepted peaks.

A tempered naive Bayes model: an isomer's log odds, up to a constant of its peak, are

    (the sum of the log odds of the ions on its path) / TEMPERATURE + the log odds of its retention time
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.chemistry.isomers import count_placements, isomers_on
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.localisation import tunables
from phosdia.search.localisation.ion_odds import IonOdds
from phosdia.search.localisation.lattice import Ions, Lattice

_ABOVE_ANY_MZ = 1e5


@dataclass(frozen=True)
class _Layout:
    lattice: Lattice
    expected: np.ndarray  # the library's intensity by node and kind
    series: str  # "by" or "cz"

    @classmethod
    def of(cls, peaks: AcceptedPeaks, library: Library, rows: np.ndarray, decoy_sites: str = "") -> "_Layout":
        backbone = peaks.backbone[rows]
        lattice = Lattice(
            library.peptides.take(peaks.rows[rows]), peaks.backbones.charge[backbone], decoy_sites
        )
        starts, listed = ragged.select(peaks.backbones.isomer_starts, backbone)
        spectra = library.fragments.take(listed)
        return cls(lattice, lattice.expected(ragged.owners(starts), spectra), spectra.main_series())

    def ions(self, is_wanted: np.ndarray) -> Ions:
        """`is_wanted` is by node."""
        return self.lattice.ions(np.flatnonzero(is_wanted), self.series)


def learn_ion_odds(peaks: AcceptedPeaks, library: Library) -> IonOdds:
    """From the ions that all isomers share, at an even sample of the peaks."""
    rows = np.arange(0, len(peaks), len(peaks) // tunables.TRAINING_PEAKS + 1)
    layout = _Layout.of(peaks, library, rows)
    return IonOdds(peaks, layout.ions(layout.lattice.is_certain).of_peaks(rows), layout.expected)


class SiteEvidence:
    """For the peaks `rows`, in rising order. Isomers that the library lacks compete as well, on equal terms.

    The residues `decoy_sites` are count as sites too. Ions that `earlier` has weighed are not measured again.

    - By peak: `counts`, the number of its isomers.
    - By isomer: `isomers`, their `log_odds`, and their `peak` as a position in `rows`.
    - By site-determining ion: `ions`, their log odds `ion_odds`, and their `heights`.
    """

    def __init__(
        self,
        peaks: AcceptedPeaks,
        library: Library,
        weigh: IonOdds,
        rows: np.ndarray,
        *,
        decoy_sites: str = "",
        earlier: "SiteEvidence | None" = None,
    ) -> None:
        self._layout = _Layout.of(peaks, library, rows, decoy_sites)
        self._tolerance_ppm = peaks.run.calibration.fragments.accuracy.tolerance_ppm
        self.is_learned = weigh.is_learned

        lattice = self._layout.lattice
        peptides, modified = lattice.peptides, lattice.peptides.modified_site_counts()
        self.counts = count_placements(ragged.sums(lattice.is_site, peptides.starts), modified)
        self.isomers, self.peak = isomers_on(peptides, lattice.is_site, modified, limit=tunables.MOST_ISOMERS)
        self._path_starts, self._path_nodes = lattice.paths(self.isomers, self.peak)

        self.ions = self._site_determining_ions()
        in_run = self.ions.of_peaks(rows)
        self._names = lattice.names(in_run)
        self.ion_odds, self.heights = self._weigh(in_run, weigh, earlier)
        on_path = ragged.sums(self._by_node(self.ion_odds)[self._path_nodes], self._path_starts)
        retention = _retention_log_odds(peaks, library, rows, isomers=self.isomers, peak=self.peak)
        self.log_odds = on_path / tunables.TEMPERATURE + retention

    def total_unshared(self, by_ion: np.ndarray, isomers: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The sum over the ions that each of `isomers` has and its counterpart in `others` lacks."""
        starts, index = ragged.select(self._path_starts, isomers)
        own = self._path_nodes[index]
        return ragged.sums(self._by_node(by_ion)[own] * (own != self._nodes_of(others)), starts)

    def explained_by(self, isomers: np.ndarray, ions: np.ndarray) -> np.ndarray:
        """For each of the rows `ions`, whether it is at an m/z that one of these isomers gives."""
        is_theirs = np.zeros(len(self._layout.lattice.peak), bool)
        is_theirs[self._nodes_of(isomers)] = True
        theirs = self.ions.take(np.flatnonzero(is_theirs[self.ions.node]))
        return _coincides(self.ions.take(ions), theirs, self._tolerance_ppm)

    def _site_determining_ions(self) -> Ions:
        """An ion at the m/z of one that all isomers have says nothing about the site, and is left out."""
        lattice = self._layout.lattice
        shared = self._layout.ions(lattice.is_certain & (self.counts > 1)[lattice.peak])
        ions = self._layout.ions(~lattice.is_certain)
        return ions.take(np.flatnonzero(~_coincides(ions, shared, self._tolerance_ppm)))

    def _weigh(
        self, ions: Ions, weigh: IonOdds, earlier: "SiteEvidence | None"
    ) -> tuple[np.ndarray, np.ndarray]:
        if earlier is None or not len(earlier._names) or earlier._layout.series != self._layout.series:
            return weigh(ions, self._layout.expected)
        known = np.minimum(np.searchsorted(earlier._names, self._names), len(earlier._names) - 1)
        log_odds, heights = earlier.ion_odds[known], earlier.heights[known]
        new = np.flatnonzero(earlier._names[known] != self._names)
        log_odds[new], heights[new] = weigh(ions.take(new), self._layout.expected)
        return log_odds, heights

    def _nodes_of(self, isomers: np.ndarray) -> np.ndarray:
        return self._path_nodes[ragged.select(self._path_starts, isomers)[1]]

    def _by_node(self, by_ion: np.ndarray) -> np.ndarray:
        return np.bincount(self.ions.node, by_ion, len(self._layout.lattice.peak)).astype(float, copy=False)


def _retention_log_odds(
    peaks: AcceptedPeaks, library: Library, rows: np.ndarray, *, isomers: Peptides, peak: np.ndarray
) -> np.ndarray:
    """How well each isomer's library iRT fits its peak, less the mean over the listed isomers; 0 if unlisted.

    The fit is the weighted log density of Student's t with n degrees of freedom, without its constant:

        fit = -RETENTION_WEIGHT (n + 1) / 2 ln(1 + z^2 / n),   z = (library iRT - iRT at the apex) / sigma
    """
    calibration = peaks.run.calibration
    if calibration.irt_at is None:
        return np.zeros(len(peak))
    starts, listed = ragged.select(peaks.backbones.isomer_starts, peaks.backbone[rows])
    owner = ragged.owners(starts)
    irt_at_apex = calibration.irt_at(peaks.rt_s[rows])[owner]
    z = (peaks.backbones.irt[listed] - irt_at_apex) / calibration.irt_sigma
    n = tunables.RETENTION_DEGREES_OF_FREEDOM
    fit = -tunables.RETENTION_WEIGHT * (n + 1) / 2 * np.log1p(z**2 / n)
    fit -= (ragged.sums(fit, starts) / np.diff(starts))[owner]
    in_library = pd.Index(_placements(library.peptides.take(listed), owner))
    position = in_library.get_indexer(_placements(isomers, peak))
    return np.where(position >= 0, fit[position], 0.0)


def _placements(isomers: Peptides, peak: np.ndarray) -> np.ndarray:
    """A hash of each isomer's peak and modified sites."""
    carried = np.flatnonzero(isomers.modified_sites())
    starts = np.searchsorted(carried, isomers.starts)
    positions = carried - isomers.starts[ragged.owners(starts)]
    return ragged.sums(scramble(positions).view(np.int64), starts) + peak


def _coincides(ions: Ions, others: Ions, tolerance_ppm: float) -> np.ndarray:
    """True for the ions that lie within the tolerance of one of `others` at the same peak."""
    known = np.sort(others.peak * _ABOVE_ANY_MZ + others.mz)
    keys, reach = ions.peak * _ABOVE_ANY_MZ + ions.mz, ions.mz * (1e-6 * tolerance_ppm)
    return np.append(known, np.inf)[np.searchsorted(known, keys - reach)] <= keys + reach
