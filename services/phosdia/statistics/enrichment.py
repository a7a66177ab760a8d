"""Fisher's test of kinases, pathways and motifs among the changed sites, against all that were tested."""

import numpy as np
import pandas as pd

from phosdia.quantification.site_names import FLANK
from phosdia.statistics.inference import adjust_p_values, fisher_p_values

_REACH = 5
# What the best-known families prefer. Each pattern covers the start of a 15-mer, whose eighth residue is the site.
_MOTIFS = {
    "proline-directed: [ST]-P": "^.{7}[ST]P",
    "CDK: [ST]-P-x-[KR]": "^.{7}[ST]P.[KR]",
    "ERK: P-x-[ST]-P": "^.{5}P.[ST]P",
    "basophilic: R-x-x-[ST]": "^.{4}R..[ST]",
    "AKT, RSK, S6K: R-x-R-x-x-[ST]": "^..R.R..[ST]",
    "PKA, Aurora: [KR]-[KR]-x-[ST]": "^.{4}[KR][KR].[ST][^P]",
    "CK2: [ST]-x-x-[DE]": "^.{7}[ST][^P].[DE]",
    "PLK1: [DEN]-x-[ST]-[FLIMV]": "^.{5}[DEN].[ST][FLIMV]",
    "ATM, ATR, DNA-PK: [ST]-Q": "^.{7}[ST]Q",
    "tyrosine": "^.{7}Y",
}


def motif_sites(sites: pd.DataFrame, of_kinases: bool = True) -> pd.DataFrame:
    """`term` and `item`: the motifs `of_kinases`, and each residue at each distance, of the sites with a 15-mer."""
    windows = sites.drop_duplicates("Site").set_index("Site")["Sequence.Window"]
    windows = windows[windows.str.len() == 2 * FLANK + 1]
    parts = [
        pd.Series(name, windows.index[windows.str.contains(pattern)], "str")
        for name, pattern in _MOTIFS.items()
        if of_kinases
    ]
    for distance in (*range(-_REACH, 0), *range(1, _REACH + 1)):
        residues = windows.str.slice(FLANK + distance, FLANK + distance + 1)
        parts.append(residues[residues != "_"] + f" at {distance:+}")
    terms = pd.concat(parts)
    return pd.DataFrame({"term": terms.array, "item": terms.index})


def enrich(tests: pd.DataFrame, items: pd.Series, members: pd.DataFrame, min_size: int) -> pd.DataFrame:
    """For the sites that changed, rose and fell, each adjusted apart. `items` has each test's site or gene."""
    code, everyone = pd.factorize(items)
    members = members.assign(item=pd.Index(everyone).get_indexer(members["item"])).query("item >= 0")
    members = members[members.groupby("term")["item"].transform("size") >= min_size]
    term, terms = pd.factorize(members.term, sort=True)
    sizes, rose, parts = np.bincount(term), tests["Log2.Fold.Change"] > 0, []
    for direction, chosen in (("changed", True), ("up", rose), ("down", ~rose)):
        is_hit = np.bincount(code, tests.Changed & chosen, len(everyone)) > 0
        inside = np.bincount(term, is_hit[members["item"].to_numpy()]).astype(int)
        p = fisher_p_values(inside, sizes, int(is_hit.sum()), len(everyone))
        expected = sizes * is_hit.sum() / max(len(everyone), 1)
        figures = {
            "Size": sizes,
            "Hits": inside,
            "Expected": expected,
            "P.Value": p,
            "Adjusted.P.Value": adjust_p_values(p),
        }
        parts.append(pd.DataFrame({"Direction": direction, "Term": terms, **figures})[expected > 0])
    return pd.concat(parts).sort_values("P.Value", kind="stable", ignore_index=True)
