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
from phosdia.search.localisation import Localisation

DECOY_SITES = "ALV"
_DISTANCES = np.array([1, 2, 3, 5, 8])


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


def false_localisation_rates(
    decoy_calls: pd.DataFrame, calls: Peptides, confidence: np.ndarray
) -> np.ndarray:
    """For each of the ambiguous `calls`, the least estimated rate of a cut-off that accepts it.

    NaN if no peptide has a decoy site.
    """
    classes, bins = _distance_classes(calls), len(_DISTANCES) + 1
    real = np.bincount(classes[phospho_sites(calls)], minlength=bins)
    decoys = np.bincount(classes[free_sites(calls, DECOY_SITES)], minlength=bins)
    if not decoys.any() or decoy_calls.empty:
        return np.full(len(calls), np.nan)
    weights = np.append(0, real[1:] / np.maximum(decoys[1:], 1))
    # Each decoy is judged against the real isomers alone, as a wrong real one would be.
    on_decoys = decoy_calls[decoy_calls.distance > 0]
    of_real = np.maximum(1 - on_decoys.groupby("peak").confidence.transform("sum"), 1e-12)
    reached = (on_decoys.confidence / (on_decoys.confidence + of_real)).to_numpy()
    order, cuts = np.argsort(-reached, kind="stable"), np.sort(confidence)[::-1]
    wrong = np.append(0, np.cumsum(weights[on_decoys.distance.to_numpy()[order]]))
    by_decoys = wrong[np.searchsorted(-reached[order], -cuts, "right")] + 1
    accepted = np.searchsorted(-cuts, -cuts, "right")
    rates = (by_decoys + np.cumsum(1 - cuts)[accepted - 1]) / 2 / accepted
    rates = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)
    return rates[np.searchsorted(-cuts, -confidence)]


def _distance_classes(peptides: Peptides) -> np.ndarray:
    """How far each residue is from its peptide's nearest phosphate: 0 for the phosphate itself."""
    places = np.arange(len(peptides.residues)) + 1000 * ragged.owners(peptides.starts).astype(np.int64)
    phosphates = np.concatenate([[-(10**6)], places[peptides.modifications == PHOSPHO], [2**62]])
    after = np.searchsorted(phosphates, places)
    distance = np.minimum(phosphates[after] - places, places - phosphates[after - 1])
    return np.searchsorted(_DISTANCES, distance, "right").astype(np.int8)
