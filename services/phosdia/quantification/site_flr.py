"""The false localisation rate (FLR) of the sites of a matrix, as against that of the calls behind them.

A right site is called in most runs and a wrong one in few, yet one call gives either a row. So the rows are wrong more
often than the calls. A site's probability p is that of its surest precursor, as the mean over the runs that call it.
Replicates repeat their errors, so more of them make it no surer; and the highest of many would flatter it. Among the N
sites whose p is at least t:

    FLR(t) = the sum of (1 - p) / N

The decoys have a say too: that is raised to the FLR of the surest call of any of those sites that is alone on its
peptide. A call with several sites can be in doubt while one of them is sure.
"""

import numpy as np
import pandas as pd


def site_error_rates(precursors: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each site, with its `keys`, its `Probability` and its `Site.FLR`.

    `precursors` has the `keys`, with `Multiplicity` among them, and the mean `Probability` and the least `flr` of each
    one's calls. That is 0 for a peptide with no choice of sites, whose site then takes no part in the others' rates.
    """
    sites = precursors.groupby(keys, as_index=False).agg({"Probability": "max", "flr": "min"})
    has_choice, rates = (sites.flr != 0).to_numpy(), np.zeros(len(sites))
    errors, block, counts = np.unique(
        1 - sites.Probability.to_numpy(float)[has_choice], return_inverse=True, return_counts=True
    )
    by_block = np.cumsum(errors * counts) / np.cumsum(counts)
    np.fmax.at(by_block, block, sites.flr.where(sites.Multiplicity == 1).to_numpy(float)[has_choice])
    rates[has_choice] = np.maximum.accumulate(by_block)[block]
    return sites[[*keys, "Probability"]].assign(**{"Site.FLR": rates})
