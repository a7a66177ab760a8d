"""report.html: one page that needs no network and runs no script."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from phosdia import __version__
from phosdia.statistics.comparisons import Comparison
from phosdia_client.v1.search_pb2 import CohortSummary
from phosdia_client.v1.settings_pb2 import Settings
from phosdia_client.v1.statistics_pb2 import RunFate

_TOP_SITES = 25
_PLOT_WIDTH, _PLOT_HEIGHT = 520, 340


def render_report(
    report: pd.DataFrame,
    quantities: pd.DataFrame,
    runs: Sequence[RunFate],
    summary: CohortSummary,
    conditions: Mapping[str, str],
    comparisons: Sequence[Comparison],
    settings: Settings,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["count"] = "{:,}".format
    by_run = report.groupby("Run")["PTM.Site.Confidence"]
    return environment.get_template("report.html").render(
        version=__version__,
        settings=settings,
        runs=runs,
        summary=summary,
        conditions=conditions,
        precursors=report["Precursor.Id"].nunique(),
        sites=quantities.Site.nunique(),
        precursors_by_run=by_run.size().to_dict(),
        phospho_by_run=by_run.count().to_dict(),
        sites_by_run=quantities.groupby("Run").Site.nunique().to_dict(),
        flr=report["PTM.Site.FLR"][report["PTM.Site.Confidence"] >= settings.cohort.min_site_probability]
        .fillna(0)
        .to_numpy()
        .max(initial=0),
        cvs=_median_cvs(report, conditions),
        comparisons=[_describe(comparison, settings.statistics.alpha) for comparison in comparisons],
        width=_PLOT_WIDTH,
        height=_PLOT_HEIGHT,
    )


def _median_cvs(report: pd.DataFrame, conditions: Mapping[str, str]) -> dict[str, float]:
    quantity = report.groupby([report.Run.map(conditions), "Precursor.Id"])["Precursor.Normalised"]
    return (quantity.std() / quantity.mean()).groupby(level=0).median().dropna().to_dict()


def _describe(comparison: Comparison, alpha: float) -> dict[str, Any]:
    tests = comparison.tests
    change, evidence = (
        tests["Log2.Fold.Change"].to_numpy(),
        -np.log10(np.maximum(tests["P.Value"].to_numpy(), 1e-300)),
    )
    widest, highest = int(np.abs(change).max(initial=0)) + 1, int(evidence.max(initial=0)) // 4 * 4 + 4
    is_changed = tests["Adjusted.P.Value"].to_numpy() <= alpha
    points = pd.DataFrame(
        {
            "x": np.rint((change / widest + 1) / 2 * _PLOT_WIDTH).astype(int),
            "y": np.rint((1 - evidence / highest) * _PLOT_HEIGHT).astype(int),
            "kind": np.where(is_changed, np.where(change > 0, "up", "down"), "same"),
        }
    ).drop_duplicates()
    return {
        "comparison": comparison,
        "up": int((is_changed & (change > 0)).sum()),
        "down": int((is_changed & (change < 0)).sum()),
        "top": tests[is_changed].head(_TOP_SITES).to_dict("records"),
        "widest": widest,
        "highest": highest,
        # Each dot is a path segment of no length with round ends.
        "dots": {
            kind: "".join(f"M{x} {y}h0" for x, y in zip(own.x, own.y))
            for kind in ("same", "down", "up")
            for own in [points[points.kind == kind]]
        },
    }
