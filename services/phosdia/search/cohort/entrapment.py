"""The false discovery proportion that entrapments show (Wen et al. 2025, Nat Methods 22:1454)."""

import numpy as np
import pandas as pd

from phosdia.formats.search_library import FOREIGN


def entrapment_figures(backbones: pd.DataFrame, findings: np.ndarray, size_ratio: float) -> dict[str, float]:
    """`backbones` has each target's `name`, `partner` and best `score`; `findings` the runs that report it."""
    is_entrapment, is_found = backbones.partner.to_numpy() > 0, findings > 0
    caught, everyone = int((is_found & is_entrapment).sum()), max(int(is_found.sum()), 1)
    figures = {
        "entrapments": caught,
        "targets": int(is_found.sum()) - caught,
        "size_ratio": size_ratio,
        "lower_bound": caught / everyone,
        "upper_bound": caught * (1 + 1 / size_ratio) / everyone,
        "upper_bound_in_a_run": findings[is_entrapment].sum() * (1 + 1 / size_ratio) / max(findings.sum(), 1),
    }
    if not (backbones.partner == FOREIGN).any() and abs(size_ratio - 1) < 0.01:
        found = backbones[is_found]
        entrapments = found[found.partner > 0]
        rival = entrapments.partner.map(found[found.partner == 0].set_index("name").score)
        figures["paired_bound"] = (
            caught + rival.isna().sum() + 2 * (entrapments.score > rival).sum()
        ) / everyone
    return figures
