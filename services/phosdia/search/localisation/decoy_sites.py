"""The false localisation rate (FLR), from modifications put on residues that cannot carry them.

Decoy residues are the idea of Ramsbottom et al. 2022 (J Proteome Res 21:1603). Every peak with a choice of sites
is localised a second time with such residues allowed. A wrong site wins more often the nearer it lies to the
right one, and serines cluster. So each decoy call counts for as many wrong calls as there are real sites for
each decoy site at its distance. Among the N calls whose confidence is at least t:

    wrong by the decoys     = 1 + sum over the distances d of (real sites_d / decoy sites_d) decoy calls_d(t)
    wrong by the confidence = sum over the calls of (1 - confidence)
    FLR(t)                  = the greater of the two / N

The decoys show where a run's ions mislead more than its model knows. They cannot show the errors that only a real site
can make, such as a neighbouring isomer's ions or a wrong prior, and the confidences count those.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.isomers import free_sites, possible_sites
from phosdia.chemistry.peptides import Peptides
from phosdia.search.localisation.isomer_probabilities import Localisation
from phosdia.search.localisation.tunables import DISTANCE_CLASSES

# Calls are counted in bins of ln(1 - confidence), so that the memory does not grow with the cohort.
_BINS, _LEAST_ERROR = 8192, 1e-9
_BEYOND_ANY_PEPTIDE = 1000  # residues


def describe_decoy_calls(sites: Localisation, real: Peptides) -> pd.DataFrame:
    """The isomers of the second localisation, as `schemas.DECOY_CALLS` has them, but without `isomers`.

    `real` holds each peak's call in the first. Of several decoy sites, the farthest gives the `distance`.
    """
    _, residues = ragged.select(real.starts, sites.peak)
    on_decoy = sites.isomers.modified_sites() & ~possible_sites(real)[residues]
    distance = np.zeros(len(sites.peak), np.int8)
    np.maximum.at(
        distance, ragged.owners(sites.isomers.starts)[on_decoy], _distance_classes(real)[residues[on_decoy]]
    )
    isomer = precursor_fingerprints(sites.isomers, charges=np.zeros(len(distance), np.uint8))
    return pd.DataFrame(
        {"peak": sites.peak, "isomer": isomer, "confidence": sites.confidence, "distance": distance}
    )


class FlrTally:
    """Counts of real and decoy calls by their confidence, to which a cohort is added a part at a time."""

    def __init__(self) -> None:
        classes = len(DISTANCE_CLASSES) + 1
        self._real_sites = np.zeros(classes)
        self._decoy_sites = np.zeros(classes)
        self._decoy_calls = np.zeros((classes, _BINS))
        self._calls = np.zeros(_BINS)
        self._expected_errors = np.zeros(_BINS)

    def add(self, decoy_calls: pd.DataFrame, calls: Peptides, confidence: np.ndarray) -> None:
        """`calls` are those with a choice of sites."""
        classes, count = _distance_classes(calls), len(self._real_sites)
        self._real_sites += np.bincount(classes[possible_sites(calls)], minlength=count)
        is_decoy_site = free_sites(calls, calls.site_modification.decoy_residues)
        self._decoy_sites += np.bincount(classes[is_decoy_site], minlength=count)
        self._calls += np.bincount(_bin(confidence), minlength=_BINS)
        self._expected_errors += np.bincount(_bin(confidence), 1 - confidence, _BINS)
        # Each decoy is judged against the real isomers alone, as a wrong real one would be.
        on_decoys = decoy_calls[decoy_calls.distance > 0]
        of_real_isomers = np.maximum(1 - on_decoys.groupby("peak").confidence.transform("sum"), 1e-12)
        against_real = (on_decoys.confidence / (on_decoys.confidence + of_real_isomers)).to_numpy()
        np.add.at(self._decoy_calls, (on_decoys.distance.to_numpy(), _bin(against_real)), 1)

    def rates(self, confidence: np.ndarray) -> np.ndarray:
        """The least FLR of a cut-off that accepts each call, as a q-value is. NaN if no peptide has a decoy site."""
        if not self._decoy_sites.any():
            return np.full(len(confidence), np.nan)
        real_sites_a_decoy = self._real_sites / np.maximum(self._decoy_sites, 1)
        wrong_by_decoys = np.cumsum(real_sites_a_decoy @ self._decoy_calls) + 1
        wrong_by_confidence = np.cumsum(self._expected_errors)
        rates = np.maximum(wrong_by_decoys, wrong_by_confidence) / np.maximum(np.cumsum(self._calls), 1e-9)
        return np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)[_bin(confidence)]


def _bin(confidence: np.ndarray) -> np.ndarray:
    """0 for the surest."""
    error = np.clip(1 - confidence.astype(float), _LEAST_ERROR, 1.0)
    return ((1 - np.log(error) / np.log(_LEAST_ERROR)) * (_BINS - 1)).astype(int)


def _distance_classes(peptides: Peptides) -> np.ndarray:
    """The class of each residue's distance from its peptide's nearest modified site: 0 for that site itself."""
    # All peptides are laid on one line, far apart, between two modified sites that are nearest to none.
    gaps = _BEYOND_ANY_PEPTIDE * ragged.owners(peptides.starts).astype(np.int64)
    places = np.arange(len(peptides.residues)) + gaps
    modified = np.concatenate([[-(2**62)], places[peptides.modified_sites()], [2**62]])
    after = np.searchsorted(modified, places)
    distance = np.minimum(modified[after] - places, places - modified[after - 1])
    return np.searchsorted(DISTANCE_CLASSES, distance, "right").astype(np.int8)
