"""Which measured sites belong to which kinase, and how far each kinase's sites moved."""

import numpy as np
import pandas as pd
from scipy import special

from phosdia.formats.site_list import split_sites
from phosdia.quantification.site_names import FLANK
from phosdia.statistics.inference import adjust_p_values

_FEWEST_IN_WINDOW = 11


def kinase_sites(sites: pd.DataFrame, substrates: pd.DataFrame) -> pd.DataFrame:
    """`term`, the kinase, and `item`, a `Site`: matched on any of its proteins, on its gene, or by its 15-mer."""
    sites = sites.drop_duplicates("Site").rename(columns={"Site": "item"})
    everywhere = sites.assign(text=sites["All.Sites"].str.split(";")).explode("text")
    places = [split_sites(everywhere.text.astype("str")).assign(item=everywhere["item"])]
    for name in ("Protein", "Gene"):
        columns = {name: "protein", "Position": "position", "Residue": "residue"}
        places.append(sites.rename(columns=columns)[[*columns.values(), "item"]])
    measured = pd.concat(places).dropna(subset="position")
    known = pd.concat([substrates, substrates.assign(protein=substrates.gene)])
    by_place = known[known.protein != ""].merge(measured, on=["protein", "position"], suffixes=("", "_seen"))
    by_place = by_place[
        (by_place.residue == by_place.residue_seen) | (by_place.residue == "") | (by_place.residue_seen == "")
    ]
    is_telling = (substrates.window.str.len() == 2 * FLANK + 1) & (
        substrates.window.str.count("[A-Z]") >= _FEWEST_IN_WINDOW
    )
    by_window = substrates[is_telling].merge(sites, left_on="window", right_on="Sequence.Window")
    matches = pd.concat([part[["kinase", "item"]] for part in (by_place, by_window)])
    return matches.rename(columns={"kinase": "term"}).drop_duplicates(ignore_index=True)


def kinase_activities(changes: pd.Series, members: pd.DataFrame, min_size: int) -> pd.DataFrame:
    """KSEA's z-score (Casado et al. 2013): the mean change of a kinase's sites against that of all sites.

    `changes` is indexed by `Site`. A site's multiplicities are averaged.
    """
    changes = changes.dropna().groupby(level=0).mean()
    own = members["item"].map(changes).astype(float).groupby(members.term).agg(["count", "mean"])
    own = own[own["count"] >= min_size]
    score = ((own["mean"] - changes.mean()) * np.sqrt(own["count"]) / changes.std()).fillna(0).to_numpy()
    p = 2 * special.ndtr(-np.abs(score))
    table = pd.DataFrame(
        {
            "Kinase": own.index,
            "Sites": own["count"].to_numpy(),
            "Mean.Log2.Fold.Change": own["mean"].to_numpy(),
            "Score": score,
            "P.Value": p,
            "Adjusted.P.Value": adjust_p_values(p),
        }
    )
    return table.sort_values("P.Value", kind="stable", ignore_index=True)
