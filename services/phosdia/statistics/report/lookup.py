"""Look up one site of a finished job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from phosdia.errors import InputError
from phosdia.formats.stored import read_stored_rows
from phosdia.statistics.report.evidence import describe_peak, parse_precursors, read_peaks

_MOST_SITES = 100


def find_sites(sites: Path, text: str) -> list[Any]:
    found: dict[str, str] = {}
    for part in read_stored_rows(sites, "sites", ["Site", "Gene", "Is.Called"]):
        own = (
            part.filter(part["Is.Called"])
            .to_pandas()
            .drop_duplicates("Site")[["Site", "Gene"]]
            .astype("str")
            .fillna("")
        )
        own = own[(own.Site + " " + own.Gene).str.contains(text.strip(), case=False, regex=False)]
        found.update(zip(own.Site, own.Gene))
    return [{"site": site, "gene": found[site]} for site in sorted(found)[:_MOST_SITES]]


def site_chromatograms(sites: Path, site: str, results: Mapping[str, Path]) -> dict[str, Any]:
    """`results` has each run's folder, which must hold its chromatograms."""
    parts = read_stored_rows(sites, "sites", ["Site", "Is.Called", "Precursor.Id", "Precursor.Quantity"])
    rows = pd.concat(
        part.filter(pc.field("Is.Called") & (pc.field("Site") == site)).to_pandas() for part in parts
    )
    if not len(rows):
        raise InputError("SITE_NOT_FOUND", f"No run has the site {site!r}. Write it as sites.tsv does.")
    precursor = rows.groupby("Precursor.Id")["Precursor.Quantity"].sum().idxmax()
    (peptide, names), runs = parse_precursors([precursor]), []
    for (run, _), peak in sorted(read_peaks(results, names).items()):
        own = describe_peak(peak, peptide)
        ions = pd.DataFrame(
            {
                "label": own["ions"],
                "mz": own["mz"],
                "intensity": own["expected"],
                "determines_site": own["telling"],
            }
        )
        traces = [
            {"ion": ion, "heights": heights}
            for ion, heights in zip(ions.to_dict("records"), own["traces"].tolist())
        ]
        runs.append({"run": run, "minutes": own["minutes"].tolist(), "traces": traces})
    return {"precursor": precursor, "runs": runs}
