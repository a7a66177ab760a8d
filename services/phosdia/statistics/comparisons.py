"""Compare every site between every two conditions. Nothing is imputed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from phosdia.statistics.inference import adjust_p_values, fit_groups

log = logging.getLogger(__name__)

_KEYS = ["Site", "Multiplicity"]
_DESCRIBED = [*_KEYS, "Gene", "Sequence.Window"]


@dataclass(frozen=True)
class Comparison:
    """`one_sided` lists the sites that one condition holds and the other lacks altogether."""

    condition: str
    reference: str
    tests: pd.DataFrame
    one_sided: pd.DataFrame


def compare_conditions(
    quantities: pd.DataFrame, conditions: Mapping[str, str], min_replicates: int
) -> list[Comparison]:
    """Each condition against each one before it. P-values are adjusted within a comparison."""
    names = list(dict.fromkeys(conditions.values()))
    if len(names) < 2:
        return []
    quantities = quantities[quantities.Run.isin(list(conditions))]
    sites = quantities[_DESCRIBED].drop_duplicates(_KEYS, ignore_index=True)
    values = np.full((len(sites), len(conditions)), np.nan)
    row = quantities.groupby(_KEYS, sort=False).ngroup().to_numpy()
    values[row, pd.Index(list(conditions)).get_indexer(quantities.Run)] = np.log2(quantities.Quantity)
    fit = fit_groups(values, np.array([names.index(name) for name in conditions.values()]))
    comparisons = []
    for reference, group in combinations(range(len(names)), 2):
        change, t, p = fit.compare(group, reference)
        counts = fit.counts[:, [group, reference]].astype(int)
        table = sites.assign(Condition=names[group], Reference=names[reference])
        table[["Runs.Condition", "Runs.Reference"]] = counts
        testable = (counts.min(axis=1) >= min_replicates) & np.isfinite(p)
        tests = table.assign(**{"Log2.Fold.Change": change, "T": t, "P.Value": p})[testable]
        tests["Adjusted.P.Value"] = adjust_p_values(p[testable])
        if tests.empty:
            log.warning(
                "No site could be tested between %s and %s: none was quantified in %d runs of each.",
                names[group],
                names[reference],
                max(min_replicates, 2),
            )
        one_sided = table[(counts.min(axis=1) == 0) & (counts.max(axis=1) >= min_replicates)]
        comparisons.append(
            Comparison(names[group], names[reference], tests.sort_values("P.Value", kind="stable"), one_sided)
        )
    return comparisons
