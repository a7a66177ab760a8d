"""All that the Statistics service writes for a cohort."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.formats.stored import read_stored
from phosdia.statistics.comparisons import compare_conditions
from phosdia.statistics.exports import msstats_ptm_table
from phosdia.statistics.report import render_report
from phosdia_client.v1.search_pb2 import CohortSummary
from phosdia_client.v1.settings_pb2 import Settings
from phosdia_client.v1.statistics_pb2 import RunFate


def analyse_cohort(
    cohort: Path,
    conditions: Mapping[str, str],
    runs: Sequence[RunFate],
    summary: CohortSummary,
    settings: Settings,
    out: Path,
) -> list[dict[str, Any]]:
    """Returns the figures of each comparison."""
    quantities = read_stored(cohort / "site_quantities.parquet", "site-quantities").to_pandas()
    comparisons = compare_conditions(quantities, conditions, settings.statistics.min_replicates)
    if comparisons:
        (out / "statistics").mkdir()
        write_spreadsheet(pd.concat(c.tests for c in comparisons), out / "statistics/site_tests.tsv")
        write_spreadsheet(
            pd.concat(c.one_sided for c in comparisons), out / "statistics/sites_in_one_condition.tsv"
        )
    sites = read_stored(cohort / "sites.parquet", "sites").to_pandas()
    write_spreadsheet(
        msstats_ptm_table(sites, conditions, settings.cohort.min_site_probability, settings.cohort.max_flr),
        out / "msstats_ptm.csv",
    )
    report = read_stored(cohort / "report.parquet", "report").to_pandas()
    page = render_report(report, quantities, runs, summary, conditions, comparisons, settings)
    (out / "report.html").write_text(page, encoding="utf-8")
    return [
        {
            "condition": comparison.condition,
            "reference": comparison.reference,
            "tested": len(comparison.tests),
            "changed": int((comparison.tests["Adjusted.P.Value"] <= settings.statistics.alpha).sum()),
        }
        for comparison in comparisons
    ]
