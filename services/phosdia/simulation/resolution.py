"""Tell an ion trap's spectra from high-resolution ones, by the spectra alone.

Neighbouring ions of a ladder are one residue's mass apart. Of the pairs of tall centroids that are within 0.3 of such
a distance, about half are within 0.02 of it in an Orbitrap's spectra, and a tenth in an ion trap's.
"""

import logging

import numpy as np

from phosdia.chemistry.masses import RESIDUE_MASS, STANDARD_RESIDUES
from phosdia.formats.peak_lists import PeakLists

log = logging.getLogger(__name__)

HIGH_RESOLUTION_MZ, ION_TRAP_MZ = 0.05, 0.5
"""The tolerances for the fragments of either kind."""
NARROWEST_FOR_ION_TRAPS_MZ = 0.2

_SHARP_MZ, _NEAR_MZ = 0.02, 0.3
# The share of sharp pairs was 0.48 to 0.55 in four files of HCD spectra, and 0.09 in one of ion trap CID spectra.
_LEAST_SHARP_SHARE = 0.2
_SPECTRA, _TALLEST, _FEWEST_PAIRS = 200, 50, 20
_RESIDUE_MASSES = RESIDUE_MASS[list(STANDARD_RESIDUES.encode())]


def fragment_tolerance(spectra: PeakLists, given_mz: float, source: object) -> float:
    """`given_mz` unless that is 0, and else what suits the spectra of this file."""
    if not is_low_resolution(spectra):
        return given_mz or HIGH_RESOLUTION_MZ
    if not given_mz:
        log.warning(
            "%s has an ion trap's resolution, so its fragments were matched within %g m/z.",
            source,
            ION_TRAP_MZ,
        )
    elif given_mz < NARROWEST_FOR_ION_TRAPS_MZ:
        log.warning(
            "%s has an ion trap's resolution, so most of its fragments lie outside the tolerance of %g m/z, and its "
            "sites are not to be trusted. Leave --tolerance-mz out.",
            source,
            given_mz,
        )
    return given_mz or ION_TRAP_MZ


def is_low_resolution(spectra: PeakLists) -> bool:
    """False too if there are too few centroids to tell."""
    sharp = near = 0
    for row in range(0, len(spectra), len(spectra) // _SPECTRA + 1):
        mz, intensity = spectra.peaks(row)
        mz = mz[np.argsort(-intensity, kind="stable")[:_TALLEST]]
        misses = np.abs((mz[:, None] - mz).reshape(-1, 1) - _RESIDUE_MASSES).min(axis=1)
        sharp, near = sharp + int((misses < _SHARP_MZ).sum()), near + int((misses < _NEAR_MZ).sum())
    return near >= _FEWEST_PAIRS and sharp < _LEAST_SHARP_SHARE * near
