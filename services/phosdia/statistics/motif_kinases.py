"""The kinases whose motifs fit each site best, by the Kinase Library's matrices (Johnson et al. 2023).

    score[site, kinase] = sum over the positions of log2 preference[kinase, position, the site's residue there]

A strict kinase spreads its scores more widely than a lax one, so each is turned into its percentile among the measured
sites of the same kind. The Kinase Library takes its percentiles from a reference phosphoproteome instead.
"""

import numpy as np
import pandas as pd

from phosdia.formats.kinase_matrices import KinaseMatrices
from phosdia.quantification.site_names import FLANK

# A kinase gets the sites above this percentile, so a site has about 15 serine/threonine or 8 tyrosine kinases. The
# Kinase Library gives each site its best 15 instead, which leaves a kinase with many close relatives almost none:
# AKT1 then got 3% of its human sites in PhosphoSitePlus, against 24% by this rule.
_HIGH_PERCENTILE = {"ST": 95, "Y": 90}
# Each site also gets its one best kinase, unless even that fits most other sites better.
_LOWEST_PERCENTILE = 50


def predicted_kinases(sites: pd.DataFrame, matrices: KinaseMatrices) -> pd.DataFrame:
    """`term`, the kinase, `item`, a `Site`, and the `percentile` of its score."""
    windows = sites.drop_duplicates("Site").set_index("Site")["Sequence.Window"]
    windows = windows[windows.str.fullmatch(f"[ -~]{{{FLANK}}}[{matrices.acceptors}][ -~]{{{FLANK}}}")]
    letters = np.array(windows.tolist(), f"S{2 * FLANK + 1}").view(np.uint8).reshape(-1, 2 * FLANK + 1)
    scores = np.zeros((len(windows), len(matrices.kinases)), np.float32)
    for position, preferences in matrices.preferences.items():
        scores += preferences[letters[:, FLANK + position]]
    percentiles = 100 * (pd.DataFrame(scores).rank().to_numpy(np.float32) - 0.5) / max(len(windows), 1)
    is_predicted = percentiles > _HIGH_PERCENTILE[matrices.acceptors]
    is_predicted[np.arange(len(windows)), percentiles.argmax(axis=1)] = True
    site, kinase = np.nonzero(is_predicted & (percentiles > _LOWEST_PERCENTILE))
    return pd.DataFrame(
        {
            "term": pd.array(matrices.kinases, "str").take(kinase),
            "item": windows.index[site],
            "percentile": percentiles[site, kinase],
        }
    )
