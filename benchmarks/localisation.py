"""How many isomers are right, and whether the stated error rates hold, from one simulated run to sixty."""

import shutil
from pathlib import Path
from typing import Any

import pandas as pd
from harness import WORK, field_cohort, phosdia, run_parts, show
from search import scored

SIXTY: dict[str, Any] = {"share": 0.5, "first_mz": 600, "windows": 6, "unknowns_per_planted": 1}
MODIFIED = "(UniMod:21)"


def localised(title: str, cohort: Path, runs: str, *flags: object) -> None:
    out = WORK / "localisation"
    shutil.rmtree(out, ignore_errors=True)
    files = sorted(cohort.glob(f"{runs}.mzML"))
    phosdia("run", *files, "--library", cohort / "library.tsv", "--out", out, *flags)
    figures = {
        name: value for name, value in scored(out, cohort).items() if "isomer" in name or "flr" in name
    }
    show(f"{title} (simulated)", figures | site_figures(out, cohort))


def site_figures(out: Path, cohort: Path) -> dict[str, float]:
    """Of the sites with a choice on planted peptides. One is right if a planted isomer of its peptide has it."""
    planted = (
        pd.read_parquet(cohort / "truth.parquet").query("Kind == 'planted'")["Modified.Sequence"].unique()
    )
    true_sites = {site for text in planted for site in sites_of(text)}
    backbones = {backbone for backbone, _ in true_sites}
    calls = pd.read_parquet(out / "sites.parquet").query("`Is.Called`")
    calls = calls[calls.Run == calls.groupby("Precursor.Id").Run.transform("first")]
    # A precursor's rows are in the order of its residues.
    place = calls.groupby("Precursor.Id").cumcount()
    sites = [sites_of(name.rstrip("0123456789"))[at] for name, at in zip(calls["Precursor.Id"], place)]
    calls = calls.assign(is_right=[site in true_sites for site in sites])[
        [site[0] in backbones for site in sites]
    ]
    rates = pd.read_csv(out / "statistics" / "site_flr.tsv", sep="\t").query("`Site.FLR` > 0")
    rates = rates.merge(calls.groupby(["Site", "Multiplicity"], as_index=False).is_right.any())
    return {
        "true_site_flr_where_the_job_says_1pct": 1 - rates.is_right[rates["Site.FLR"] <= 0.01].mean(),
        "stated_flr_of_all_sites": rates["Site.FLR"].max(),
        "true_flr_of_all_sites": 1 - rates.is_right.mean(),
    }


def sites_of(text: str) -> list[tuple[tuple[str, int], int]]:
    """Each as its backbone, which is the text without them and their number, and its place in that text."""
    pieces = text.replace("I", "L").split(MODIFIED)
    backbone = ("".join(pieces), len(pieces) - 1)
    return [(backbone, len("".join(pieces[:count]))) for count in range(1, len(pieces))]


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "one": lambda: localised(
                "A1, one pass", field_cohort("exploris", "exploris"), "A1", "--passes", 1
            ),
            "six": lambda: localised("Six runs", field_cohort("exploris_six", "exploris", runs=6), "*"),
            "sixty": lambda: localised(
                "Sixty runs", field_cohort("sixty", "exploris", runs=60, **SIXTY), "*"
            ),
        },
    )
