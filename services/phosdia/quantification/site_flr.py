"""The false localisation rate (FLR) of the sites of a matrix, as against that of the calls behind them.

A right site is called in most runs and a wrong one in few, yet one call gives either a row. So the rows are wrong more
often than the calls. A site's probability p is that of its surest precursor, as the mean over the runs that call it.
Replicates repeat their errors, so more of them make it no surer; and the highest of many would flatter it. Among the N
sites whose p is at least t:

    FLR(t) = the sum of (1 - p) / N,   and no less than the FLR of a site's surest call, in which the decoys have a say
"""

import numpy as np
import pandas as pd


def site_error_rates(precursors: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each site, with its `keys`, its `Probability` and its `Site.FLR`.

    `precursors` has the `keys`, the mean `Probability` and the least `flr` of each one's calls. That is 0 for a peptide
    with no choice of sites, and its site then takes no part in the others' rates.
    """
    sites = precursors.groupby(keys, as_index=False).agg({"Probability": "max", "flr": "min"})
    has_choice, rates = (sites.flr != 0).to_numpy(), np.zeros(len(sites))
    errors, block, counts = np.unique(
        1 - sites.Probability.to_numpy(float)[has_choice], return_inverse=True, return_counts=True
    )
    rates[has_choice] = (np.cumsum(errors * counts) / np.cumsum(counts))[block]
    return sites[[*keys, "Probability"]].assign(**{"Site.FLR": np.fmax(rates, sites.flr)})
