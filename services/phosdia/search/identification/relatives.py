"""Find the peaks that belong to a relative of their peptide: oxidised, deamidated or cleaved elsewhere.

A relative gives half of a peptide's ions, far more than any decoy finds, so the classifier cannot learn to
refuse it. But it has another precursor mass, and none of the ions that hold the residue in which it differs.
"""

import numpy as np
import pandas as pd

from phosdia.search.identification import tunables
from phosdia.search.identification.candidates import Candidates
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.learning import fit_logistic


def of_relatives(features: np.ndarray, is_accepted: np.ndarray) -> np.ndarray:
    """Of those that the library lacks. A missing precursor counts as far as the run shows others of that height.

    P(no MS1 | height) is a logistic curve through the accepted peaks in which every residue is vouched for. A peak
    without MS1 is refused if weakest_residue + WEIGHT_OF_MS1 x ln P(no MS1 | height) < REFUSED_BELOW.
    """
    lacks_ms1 = features[:, F.ms1_log_odds] + features[:, F.ms1_heavy_log_odds] <= tunables.SEEN_IN_MS1
    weakest, height = features[:, F.weakest_residue], features[:, [F.log_height]]
    confirmed = is_accepted & (weakest >= tunables.EVERY_RESIDUE_SEEN)
    if confirmed.sum() < tunables.FEWEST_CONFIRMED:
        return np.zeros(len(features), bool)
    odds_of_lacking = fit_logistic(height[confirmed], lacks_ms1[confirmed], ridge=1.0)(height)
    log_chance_of_lacking = -np.logaddexp(0, -odds_of_lacking)
    # Where precursors are seldom seen, their absence is no reason to suspect anything.
    is_telling = log_chance_of_lacking < np.log(0.5)
    is_doubted = weakest + tunables.WEIGHT_OF_MS1 * log_chance_of_lacking < tunables.REFUSED_BELOW
    return lacks_ms1 & is_telling & is_doubted & (weakest < tunables.EVERY_RESIDUE_SEEN)


def of_lighter_twins(candidates: Candidates, families: np.ndarray, fwhm_s: float) -> np.ndarray:
    """A form that is a dalton or so heavier than another at the same apex must explain clearly more than that one.

    Otherwise it is the other's isotopes, and the chance of which faint ions were seen. `families` is by backbone.
    """
    features, keys = candidates.features, ["family", "decoy", "charge"]
    peaks = pd.DataFrame(
        {
            "family": families[candidates.peaks.backbone],
            "decoy": candidates.labels.is_decoy,
            "charge": features[:, F.charge],
            "mass": features[:, F.precursor_mz] * features[:, F.charge],
            "rt_s": candidates.peaks.rt_s,
            "explained": candidates.explained(),
        }
    )
    pairs = peaks.reset_index().merge(peaks, on=keys, suffixes=("", "_other"))
    is_twin = (pairs.mass - pairs.mass_other).between(*tunables.TWIN_DALTONS) & (
        (pairs.rt_s - pairs.rt_s_other).abs() < fwhm_s
    )
    return peaks.index.isin(
        pairs["index"][is_twin & (pairs.explained < pairs.explained_other + tunables.TWIN_LEAD)]
    )
