"""Hierarchical clustering of the changed sites, as in Lou et al. 2021."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_MOST_SITES = 5000
# Missing z-scores are drawn from here, for the distances alone.
_IMPUTED_MEAN, _IMPUTED_SIGMA = -1.5, 0.5


@dataclass(frozen=True)
class Clusters:
    """The sites' `rows` in the order of the tree, their `cluster`, and their z-scores by sample."""

    rows: np.ndarray
    cluster: np.ndarray
    z_scores: np.ndarray


def cluster_sites(logs: np.ndarray, changed: pd.Series, count: int) -> Clusters | None:
    """By average linkage on correlations. `changed` has the p-values of their rows. None for under two."""
    rows = np.sort(changed.nsmallest(_MOST_SITES).index.to_numpy())
    if len(rows) < 2:
        return None
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    logs = logs[rows].astype(float)
    z_scores = (logs - np.nanmean(logs, axis=1, keepdims=True)) / np.nanstd(
        logs, axis=1, ddof=1, keepdims=True
    )
    drawn = np.random.default_rng(0).normal(_IMPUTED_MEAN, _IMPUTED_SIGMA, z_scores.shape)
    distances = squareform(1 - np.corrcoef(np.where(np.isnan(z_scores), drawn, z_scores)), checks=False)
    tree = hierarchy.linkage(np.maximum(distances, 0), "average")
    order = hierarchy.leaves_list(tree)
    cluster = pd.factorize(hierarchy.fcluster(tree, count, "maxclust")[order])[0] + 1
    return Clusters(rows[order], cluster, z_scores[order])
