"""How far the sites of a kinase or a signature moved: KSEA's z-score (Casado et al. 2013), with a weight for each site.

    score = sum over its sites i of w[i] * (x[i] - mean) / (deviation * sqrt(sum of w[i]^2))

The mean and the deviation are those of all sites' changes x. With weights of 1 this is KSEA's own score. Sites of one
protein move together, with the protein's amount or because they share a peptide. With their correlation r, the
score's variance under no activity is not 1 but

    inflation = 1 - r + r * sum over the proteins of (sum of its sites' w[i])^2 / sum of w[i]^2

and the p-value is that of score / sqrt(inflation). r is estimated from all sites, in each contrast or sample apart.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse, special

from phosdia.parallel import chunks
from phosdia.statistics.inference import adjust_p_values

_COLUMNS_AT_ONCE = 16


def activities(
    changes: np.ndarray, sites: pd.DataFrame, members: pd.DataFrame, min_size: int, kind: str = "Kinase"
) -> list[pd.DataFrame]:
    """A table for each column of `changes`, which has a row for each of `sites`. Multiplicities are averaged.

    `members` has each `term`, an `item`, which is a `Site`, and its `weight`; for kinases also whether it `is_curated`.
    """
    by_site = pd.DataFrame(changes).groupby(sites.Site.to_numpy(), sort=False).mean()
    first = sites.drop_duplicates("Site")
    owner = first.Protein.where(first.Protein != "", first.Gene)
    protein = pd.factorize(owner.where(owner != "", first.Site))[0]
    term, terms = pd.factorize(members.term, sort=True)
    site, weight = by_site.index.get_indexer(members["item"]), members.weight.to_numpy(float)
    pair, pairs = pd.factorize(term.astype(np.int64) * len(protein) + protein[site])
    of_pairs = _matrix(1.0, pairs // max(len(protein), 1), np.arange(len(pairs)), (len(terms), len(pairs)))
    weights, held = (_matrix(own, term, site, (len(terms), len(protein))) for own in (weight, 1.0))
    pair_weights, pair_held = (_matrix(own, pair, site, (len(pairs), len(protein))) for own in (weight, 1.0))
    curated = _matrix(members.get("is_curated", 0.0), term, site, weights.shape)

    def tables(values: np.ndarray) -> Iterator[pd.DataFrame]:
        seen, table = np.isfinite(values).astype(float), pd.DataFrame(values)
        standard = ((table - table.mean()) / table.std()).fillna(0).to_numpy()
        correlation, squares = _protein_correlation(standard, seen, protein), weights.power(2) @ seen
        with np.errstate(divide="ignore", invalid="ignore"):
            score = weights @ standard / np.sqrt(squares)
            inflation = 1 - correlation + correlation * (of_pairs @ (pair_weights @ seen) ** 2) / squares
            figures = {
                "Sites": (held @ seen).astype(int),
                "Mean.Log2.Fold.Change": weights @ np.nan_to_num(values) / (abs(weights) @ seen),
                "Score": score,
                "P.Value": 2 * special.ndtr(-np.abs(score) / np.sqrt(np.maximum(inflation, 1))),
                "Adjusted.P.Value": score * np.nan,
                "Proteins": (of_pairs @ (pair_held @ seen > 0)).astype(int),
            }
        if "is_curated" in members:
            figures["Curated.Sites"] = counts = (curated @ seen).astype(int)
            figures["Curated.Score"] = curated @ standard / np.sqrt(np.where(counts, counts, np.nan))
        for column in range(values.shape[1]):
            rows = np.flatnonzero(figures["Sites"][:, column] >= min_size)
            rows = rows[np.argsort(figures["P.Value"][rows, column], kind="stable")]
            own = {name: figure[rows, column] for name, figure in figures.items()}
            yield pd.DataFrame(
                {kind: terms[rows], **own, "Adjusted.P.Value": adjust_p_values(own["P.Value"])}
            )

    values = by_site.to_numpy(float)
    return [table for part in chunks(values.shape[1], _COLUMNS_AT_ONCE) for table in tables(values[:, part])]


def sample_changes(logs: np.ndarray) -> np.ndarray:
    """Each sample's log2 quantity less the site's mean over the samples. A site in one sample alone tells nothing."""
    counts = np.isfinite(logs).sum(axis=1, keepdims=True)
    return logs - np.nansum(logs, axis=1, keepdims=True) / np.where(counts > 1, counts, np.nan)


def _protein_correlation(standard: np.ndarray, seen: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """For each column, the mean product of a site's standardised change with the mean of its protein's other sites.

    So each site counts once, and a protein with hundreds does not decide alone.
    """
    shape = (protein.max(initial=0) + 1, len(protein))
    in_protein = _matrix(1.0, protein, np.arange(len(protein)), shape)
    others, their_sum = ((in_protein @ own)[protein] - own for own in (seen, standard))
    products = (standard * their_sum / np.maximum(others, 1)).sum(axis=0)
    return np.clip(products / np.maximum((seen * (others > 0)).sum(axis=0), 1), 0, 1)


def _matrix(
    values: np.ndarray | pd.Series | float, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((np.zeros(len(rows)) + np.asarray(values, float), (rows, columns)), shape)
