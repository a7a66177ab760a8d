"""The findings as the tables of the folder `statistics`."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.quantification.rollup import Quantities
from phosdia.statistics.comparisons import DESCRIBED
from phosdia.statistics.findings import Findings, stacked
from phosdia.statistics.knowledge import Members


def write_findings(
    findings: Findings, sites: Quantities, samples: list[str], folder: Path, as_sites: bool = True
) -> None:
    """Proteins get tables under their own names, and `as_sites` too, where earlier releases put them."""
    write_site_kinases(findings.members, sites.features, folder)
    labels = pd.DataFrame(
        [(own.condition, own.reference, own.name) for own in findings.comparisons],
        columns=["Condition", "Reference", "Contrast"],
    )
    tables = {
        "kinase_activities": stacked(labels, findings.activities),
        "signatures": stacked(labels, findings.signatures),
        "enrichment": stacked(labels, findings.enrichments),
        "kinase_activities_by_sample": findings.sample_activities,
        "signatures_by_sample": findings.sample_signatures,
        "term_tests": findings.terms,
    }
    for name, table in tables.items():
        if table is not None:
            # Contrast is always the last column, so that the older ones keep their places.
            write_spreadsheet(table[sorted(table, key="Contrast".__eq__)], folder / f"{name}.tsv")
    if as_sites:
        _write_tests(findings, "site", lambda table: table, folder)
    if findings.unit == "protein":
        _write_tests(findings, "protein", _of_proteins, folder)
    if clusters := findings.clusters:
        described = sites.features[DESCRIBED].take(clusters.rows).assign(Cluster=clusters.cluster)
        z_scores = Quantities(described.reset_index(drop=True), samples, clusters.z_scores)
        write_spreadsheet(z_scores.table(), folder / "clusters.tsv")


def write_site_kinases(members: Members, sites: pd.DataFrame, folder: Path) -> None:
    """Each site's kinases, with the curated ones first and then by their motifs' fit."""
    if members.kinases is None:
        return
    kinases = members.kinases.sort_values(
        ["item", "is_curated", "percentile"], ascending=[True, False, False]
    )
    table = {
        "Site": kinases["item"],
        "Gene": kinases["item"].map(sites.drop_duplicates("Site").set_index("Site").Gene),
        "Kinase": kinases.term,
        "Curated": kinases.is_curated,
        "In.Vitro": kinases.is_in_vitro,
        "Motif.Percentile": kinases.percentile.round(1),
    }
    write_spreadsheet(pd.DataFrame(table), folder / "site_kinases.tsv")


def _write_tests(
    findings: Findings, unit: str, named: Callable[[pd.DataFrame], pd.DataFrame], folder: Path
) -> None:
    if findings.patterns is None:
        return
    write_spreadsheet((named(own.tests) for own in findings.comparisons), folder / f"{unit}_tests.tsv")
    write_spreadsheet(
        (named(own.one_sided) for own in findings.comparisons), folder / f"{unit}s_in_one_condition.tsv"
    )
    write_spreadsheet(named(findings.patterns), folder / f"{unit}_patterns.tsv")


def _of_proteins(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["Multiplicity", "Sequence.Window"]).rename(columns={"Site": "Protein.Group"})
