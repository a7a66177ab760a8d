"""What the run's other accepted peptides put at an ion's m/z, so that their fragments are not taken for a site's."""

import numpy as np

from phosdia import ragged
from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER

# All lanes' ions are laid on one line of ln(m/z), this far apart.
_BETWEEN_LANES = 16.0


class ForeignIons:
    """Each peak's strongest library fragments and their next isotopes, at the heights that its base peak implies."""

    def __init__(self, peaks: AcceptedPeaks) -> None:
        backbones, self._peaks = peaks.backbones, peaks
        starts, fragments = ragged.select(backbones.fragment_starts, peaks.rows)
        is_strong = ragged.positions(starts) < FRAGMENTS_AN_ISOMER
        peak, fragments = ragged.owners(starts)[is_strong], fragments[is_strong]
        mz, charge = backbones.fragment_mz[fragments], backbones.fragment_charge[fragments]
        height = peaks.heights[peak] * backbones.fragment_intensity[fragments]
        peak, height = np.tile(peak, 2), np.append(height, height * mz * charge / MASS_OF_EQUAL_ISOTOPES)
        places = self._places(peak, np.append(mz, mz + ISOTOPE_STEP / charge))
        order = np.argsort(places, kind="stable")
        self._sorted_places, self._peak, self._height = places[order], peak[order], height[order]
        self._sigma_s = peaks.run.calibration.sigma_at(peaks.rt_s)

    def heights(self, peak: np.ndarray, mz: np.ndarray, rt_s: np.ndarray) -> np.ndarray:
        """Of the ions of other backbones in each peak's lane, as a fit to a bell at `rt_s` would see them.

        A bell of the height h whose apex lies d away is fitted at h exp(-d^2 / (4 sigma^2)).
        """
        peaks, places = self._peaks, self._places(peak, mz)
        reach = 1e-6 * peaks.run.calibration.fragments.accuracy.tolerance_ppm
        first, stop = np.searchsorted(self._sorted_places, [places - reach, places + reach])
        starts = ragged.starts_of(stop - first)
        ion = ragged.owners(starts)
        match = first[ion] + ragged.positions(starts)
        other = self._peak[match]
        overlap = np.exp(-(((rt_s[ion] - peaks.rt_s[other]) / self._sigma_s[other]) ** 2) / 4)
        is_foreign = peaks.backbone[other] != peaks.backbone[peak[ion]]
        return np.bincount(ion, self._height[match] * overlap * is_foreign, len(peak))

    def _places(self, peak: np.ndarray, mz: np.ndarray) -> np.ndarray:
        return self._peaks.lanes[peak] * _BETWEEN_LANES + np.log(mz, dtype=np.float64)
