"""The false discovery proportion that entrapments show (Wen et al. 2025, Nat Methods 22:1454).

With E entrapments and T other targets accepted, and r entrapments for each other target in the library:

    lower bound    = E / (T + E)
    upper bound    = E (1 + 1 / r) / (T + E)                  their "combined" estimate
    paired bound   = (E + E_alone + 2 E_ahead) / (T + E)      where each target has its own entrapment

E_alone counts the entrapments whose target was not accepted, and E_ahead those that outscore an accepted one.
"""

import numpy as np
import pandas as pd

from phosdia.formats.search_library import FOREIGN

_PAIRED_RATIO_TOLERANCE = 0.01  # a few targets can have no entrapment


def entrapment_figures(backbones: pd.DataFrame, findings: np.ndarray, size_ratio: float) -> dict[str, float]:
    """`backbones` has each target's `name`, `partner` and best `score`; `findings` the runs that report it."""
    is_entrapment, is_found = backbones.partner.to_numpy() > 0, findings > 0
    entrapments, accepted = int((is_found & is_entrapment).sum()), max(int(is_found.sum()), 1)
    false_for_each = 1 + 1 / size_ratio
    figures = {
        "entrapments": entrapments,
        "targets": int(is_found.sum()) - entrapments,
        "size_ratio": size_ratio,
        "lower_bound": entrapments / accepted,
        "upper_bound": entrapments * false_for_each / accepted,
        "upper_bound_in_a_run": findings[is_entrapment].sum() * false_for_each / max(findings.sum(), 1),
    }
    if not (backbones.partner == FOREIGN).any() and abs(size_ratio - 1) < _PAIRED_RATIO_TOLERANCE:
        found, targets = backbones[is_found & is_entrapment], backbones[is_found & ~is_entrapment]
        target_score = found.partner.map(targets.set_index("name").score)
        alone, ahead = target_score.isna().sum(), (found.score > target_score).sum()
        figures["paired_bound"] = (entrapments + alone + 2 * ahead) / accepted
    return figures
