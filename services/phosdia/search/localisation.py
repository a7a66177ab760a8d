"""Weigh every isomer of each accepted peak by its site-determining ions."""

from dataclasses import dataclass

import numpy as np

from phosdia import ragged
from phosdia.chemistry.isomers import count_placements, phospho_isomers, phospho_sites
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.search.accepted import AcceptedPeaks
from phosdia.search.fdr import best_of_each
from phosdia.search.ion_odds import IonOdds
from phosdia.search.lattice import Ions, Lattice

MAX_ISOMERS = 4096
_TRAINING_PEAKS = 2500
# The ions of one peptide are not independent, and a neighbour's may pass for one.
_TEMPERATURE = 1.5


@dataclass(frozen=True)
class Localisation:
    """For each peak: its likeliest isomer, that isomer's probability, and each residue's."""

    isomers: Peptides
    confidence: np.ndarray
    site_probabilities: np.ndarray  # residue for residue with `isomers`


def localise(peaks: AcceptedPeaks, library: Library) -> Localisation:
    """Isomers that the library lacks compete too, with the intensities of their nearest kin."""
    peptides = library.peptides.take(peaks.rows)
    lattice = Lattice(peptides, peaks.backbones.charge[peaks.backbone])
    isomers, peak = phospho_isomers(peptides, MAX_ISOMERS)
    isomer_starts = np.searchsorted(peak, np.arange(len(peaks) + 1))
    path_starts, nodes = lattice.paths(isomers, peak)
    log_odds = ragged.sums(_node_odds(peaks, library, lattice)[nodes], path_starts) / _TEMPERATURE

    best = best_of_each(peak, log_odds)
    weights = np.exp(log_odds - log_odds[best][peak])
    # Where only a sample of the isomers was weighed, the others are taken to fit as well as those.
    everyone = count_placements(
        ragged.sums(phospho_sites(peptides), peptides.starts), peptides.phosphate_counts()
    )
    probability = weights / (ragged.sums(weights, isomer_starts) * everyone / np.diff(isomer_starts))[peak]
    _, residues = ragged.select(peptides.starts, peak)
    carried = np.flatnonzero(isomers.modifications == PHOSPHO)
    shares = probability[ragged.owners(isomers.starts)[carried]]
    sites = np.bincount(residues[carried], shares, len(peptides.residues))
    return Localisation(isomers.take(best), probability[best], np.minimum(sites, 1.0))


def _node_odds(peaks: AcceptedPeaks, library: Library, lattice: Lattice) -> np.ndarray:
    """The summed log odds of each node's ions; zero for a certain node."""
    if lattice.is_certain.all():
        return np.zeros(len(lattice.peak))
    starts, rows = ragged.select(peaks.backbones.isomer_starts, peaks.backbone)
    spectra = library.fragments.take(rows)
    expected = lattice.expected(library.peptides.take(rows), ragged.owners(starts), spectra)
    series = spectra.main_series()

    is_open = np.bincount(lattice.peak[~lattice.is_certain], minlength=len(peaks)) > 0
    is_example = np.arange(len(peaks)) % (len(peaks) // _TRAINING_PEAKS + 1) == 0
    certain = lattice.ions(np.flatnonzero(lattice.is_certain & (is_open | is_example)[lattice.peak]), series)
    odds = IonOdds(peaks, certain.take(np.flatnonzero(is_example[certain.peak])), expected)
    determining = lattice.ions(np.flatnonzero(~lattice.is_certain), series)
    tolerance_ppm = peaks.run.calibration.fragments.accuracy.tolerance_ppm
    determining = determining.take(np.flatnonzero(~_coincides(determining, certain, tolerance_ppm)))
    return np.bincount(determining.node, odds(determining), len(lattice.peak))


def _coincides(ions: Ions, others: Ions, tolerance_ppm: float) -> np.ndarray:
    """An ion at the m/z of one that all isomers have says nothing about the site."""
    apart = 1e5
    known = np.sort(others.peak * apart + others.mz)
    keys, reach = ions.peak * apart + ions.mz, ions.mz * (1e-6 * tolerance_ppm)
    return np.append(known, np.inf)[np.searchsorted(known, keys - reach)] <= keys + reach
