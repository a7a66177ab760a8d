"""Find the peaks that belong to a relative which the library lacks: oxidised, acetylated or cleaved elsewhere.

A relative gives half of a peptide's ions, far more than any decoy finds, so the classifier cannot learn to
refuse it. But it has another precursor mass, and none of the ions that hold the residue in which it differs.
"""

import numpy as np

from phosdia.search.columns import Feature as F
from phosdia.search.learning import fit_logistic

# All in log odds.
_SEEN_IN_MS1, _EVERY_RESIDUE_SEEN, _REFUSED_BELOW = 3.0, 4.0, -5.0
# Unlike the sum over ions, the missing precursor is one observation, and would be outweighed.
_WEIGHT_OF_MS1 = 3.0
_FEWEST_CONFIRMED = 30


def of_relatives(features: np.ndarray, is_accepted: np.ndarray) -> np.ndarray:
    """A missing precursor counts only as far as this run shows those of its confirmed peaks of that height."""
    lacks_ms1 = features[:, F.ms1_log_odds] + features[:, F.ms1_heavy_log_odds] <= _SEEN_IN_MS1
    weakest, height = features[:, F.weakest_residue], features[:, [F.log_height]]
    confirmed = is_accepted & (weakest >= _EVERY_RESIDUE_SEEN)
    if confirmed.sum() < _FEWEST_CONFIRMED:
        return np.zeros(len(features), bool)
    odds_of_lacking = fit_logistic(height[confirmed], lacks_ms1[confirmed], ridge=1.0)(height)
    log_chance_of_lacking = -np.logaddexp(0, -odds_of_lacking)
    # Where precursors are seldom seen, their absence is no reason to suspect anything.
    is_telling = log_chance_of_lacking < np.log(0.5)
    is_doubted = weakest + _WEIGHT_OF_MS1 * log_chance_of_lacking < _REFUSED_BELOW
    return lacks_ms1 & is_telling & is_doubted & (weakest < _EVERY_RESIDUE_SEEN)
