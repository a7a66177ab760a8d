"""Tables for other tools."""

from collections.abc import Mapping

import pandas as pd


def msstats_ptm_table(
    sites: pd.DataFrame, conditions: Mapping[str, str], min_probability: float, max_flr: float
) -> pd.DataFrame:
    """MSstatsPTM's PTM input: the precursors whose sites are all localised, with their raw quantities.

    A precursor with several sites is one feature of one `ProteinName`, such as `P12345_S10_T14`. Each run
    is its own biological replicate; without a design it is its own condition too.
    """
    called = sites[
        sites["Is.Called"] & (sites["Precursor.Quantity"] > 0) & ~(sites["PTM.Site.FLR"] > max_flr)
    ]
    keys = ["Run", "Precursor.Id"]
    called = called[called.groupby(keys).Probability.transform("min") >= min_probability]
    places = called.drop_duplicates(["Precursor.Id", "Site"])
    names: dict[str, str] = {}
    for precursor, site in zip(places["Precursor.Id"].tolist(), places.Site.tolist()):
        names[precursor] = f"{names[precursor]}_{site.rpartition('_')[2]}" if precursor in names else site
    rows = called.drop_duplicates(keys)
    charge = rows["Precursor.Id"].str.extract(r"(\d+)$", expand=False)
    return pd.DataFrame(
        {
            "ProteinName": rows["Precursor.Id"].map(names),
            "PeptideSequence": rows["Precursor.Id"].str.rstrip("0123456789"),
            "PrecursorCharge": charge,
            "FragmentIon": "NA",
            "ProductCharge": "NA",
            "IsotopeLabelType": "L",
            "Condition": rows.Run.map(conditions) if conditions else rows.Run,
            "BioReplicate": rows.Run,
            "Run": rows.Run,
            "Intensity": rows["Precursor.Quantity"],
        }
    )
