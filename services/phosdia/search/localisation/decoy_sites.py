"""The false localisation rate, from phosphates on residues that cannot carry one (Ramsbottom 2022).

Every ambiguous peak is localised a second time with such residues allowed. A wrong site wins more often the
nearer it lies to the right one, and serines cluster. So each decoy call counts for as many wrong calls as
there are real sites for each decoy site at its distance.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.isomers import free_sites, phospho_sites
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.search.localisation.isomer_probabilities import Localisation

DECOY_SITES = "ALV"
_DISTANCES = np.array([1, 2, 3, 5, 8])
_STEPS, _LEAST_DOUBT = 8192, 1e-9


def describe_decoy_calls(sites: Localisation, real: Peptides) -> pd.DataFrame:
    """The candidates of the second localisation. `real` holds each peak's call in the first.

    `distance` is 0 for a real isomer, and otherwise the class of its decoy site's distance from the call.
    """
    _, residues = ragged.select(real.starts, sites.peak)
    on_decoy = (sites.isomers.modifications == PHOSPHO) & ~phospho_sites(real)[residues]
    distance = np.zeros(len(sites.peak), np.int8)
    np.maximum.at(
        distance, ragged.owners(sites.isomers.starts)[on_decoy], _distance_classes(real)[residues[on_decoy]]
    )
    isomer = precursor_fingerprints(sites.isomers, np.zeros(len(distance), np.uint8))
    return pd.DataFrame(
        {"peak": sites.peak, "isomer": isomer, "confidence": sites.confidence, "distance": distance}
    )


class FlrTally:
    """Counts of real and decoy calls by their confidence, to which a cohort is added a part at a time."""

    def __init__(self) -> None:
        classes = len(_DISTANCES) + 1
        self._real_sites, self._decoy_sites = np.zeros((2, classes))
        self._decoy_calls = np.zeros((classes, _STEPS))
        self._calls, self._doubt = np.zeros((2, _STEPS))

    def add(self, decoy_calls: pd.DataFrame, calls: Peptides, confidence: np.ndarray) -> None:
        """`calls` are the ambiguous ones."""
        classes, count = _distance_classes(calls), len(self._real_sites)
        self._real_sites += np.bincount(classes[phospho_sites(calls)], minlength=count)
        self._decoy_sites += np.bincount(classes[free_sites(calls, DECOY_SITES)], minlength=count)
        self._calls += np.bincount(_step(confidence), minlength=_STEPS)
        self._doubt += np.bincount(_step(confidence), 1 - confidence, _STEPS)
        # Each decoy is judged against the real isomers alone, as a wrong real one would be.
        on_decoys = decoy_calls[decoy_calls.distance > 0]
        of_real = np.maximum(1 - on_decoys.groupby("peak").confidence.transform("sum"), 1e-12)
        reached = (on_decoys.confidence / (on_decoys.confidence + of_real)).to_numpy()
        np.add.at(self._decoy_calls, (on_decoys.distance.to_numpy(), _step(reached)), 1)

    def rates(self, confidence: np.ndarray) -> np.ndarray:
        """The least estimated rate of a cut-off that accepts each call. NaN if no peptide has a decoy site."""
        if not self._decoy_sites.any():
            return np.full(len(confidence), np.nan)
        wrong = np.cumsum(self._real_sites / np.maximum(self._decoy_sites, 1) @ self._decoy_calls) + 1
        rates = (wrong + np.cumsum(self._doubt)) / 2 / np.maximum(np.cumsum(self._calls), 1e-9)
        return np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)[_step(confidence)]


def _step(confidence: np.ndarray) -> np.ndarray:
    """0 for the surest."""
    doubt = np.clip(1 - confidence.astype(float), _LEAST_DOUBT, 1.0)
    return ((1 - np.log(doubt) / np.log(_LEAST_DOUBT)) * (_STEPS - 1)).astype(int)


def _distance_classes(peptides: Peptides) -> np.ndarray:
    """How far each residue is from its peptide's nearest phosphate: 0 for the phosphate itself."""
    places = np.arange(len(peptides.residues)) + 1000 * ragged.owners(peptides.starts).astype(np.int64)
    phosphates = np.concatenate([[-(10**6)], places[peptides.modifications == PHOSPHO], [2**62]])
    after = np.searchsorted(phosphates, places)
    distance = np.minimum(phosphates[after] - places, places - phosphates[after - 1])
    return np.searchsorted(_DISTANCES, distance, "right").astype(np.int8)
