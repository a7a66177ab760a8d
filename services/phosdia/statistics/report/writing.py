"""report.html: one page that needs no network."""

import base64
import hashlib
import importlib.util
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from phosdia import __version__
from phosdia.quantification.rollup import Quantities
from phosdia.runtime.settings import choice_name
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.findings import Findings
from phosdia.statistics.report.quality import Quality
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

_PAGE = Path(__file__).parent / "page"
_HEATMAP_SITES, _KINASES, _TERMS = 400, 24, 15


@dataclass(frozen=True)
class Story:
    """All that the page tells. `request` has the resolved settings; `files` the names of the user's, by their part.

    `treatment` says how another tool's quantities were read and normalised, as the end of a sentence.
    """

    request: AnalyseCohortRequest
    files: dict[str, list[str]]
    sites: Quantities
    experiment: Experiment
    quality: Quality
    findings: Findings
    evidence: dict[int, dict[str, Any]]
    has_precursors: bool
    treatment: str
    notes: list[str]


def render_report(story: Story) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["count"] = "{:,}".format
    environment.filters["choice"] = choice_name
    scripts = [
        _plotly(),
        *((_PAGE / name).read_text(encoding="utf-8") for name in ("common.js", "quality.js", "results.js")),
    ]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    data = json.dumps(_data(story), default=_plain, separators=(",", ":"), allow_nan=False)
    return environment.get_template("report.html").render(
        **vars(story),
        version=__version__,
        settings=story.request.settings,
        scripts=[Markup(script) for script in scripts],
        allowed=" ".join(f"'sha256-{digest}'" for digest in hashes),
        data=Markup(data.replace("<", r"\u003c")),
    )


def _plotly() -> str:
    """Its script, without the second that importing the package takes."""
    spec = importlib.util.find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _data(story: Story) -> dict[str, Any]:
    findings, features = story.findings, story.sites.features
    contrasts = []
    for number, comparison in enumerate(findings.comparisons):
        terms = findings.enrichments[number].query("Hits > Expected and Direction != 'changed'")
        contrasts.append(
            {
                "name": f"{comparison.condition} against {comparison.reference}",
                "condition": comparison.condition,
                "reference": comparison.reference,
                "tests": comparison.tests[
                    ["Log2.Fold.Change", "P.Value", "Adjusted.P.Value", "Changed"]
                ].reset_index(names="row"),
                "oneSided": comparison.one_sided[["Samples.Condition"]].reset_index(names="row"),
                "kinases": findings.activities[number].head(_KINASES) if findings.activities else None,
                "terms": terms.groupby("Kind").head(_TERMS),
            }
        )
    return {
        "alpha": story.request.settings.statistics.alpha,
        "runs": story.quality.runs.reset_index(names="run"),
        "outliers": list(story.quality.outliers),
        "cvs": list(story.quality.cvs.items()),
        "explained": np.array(story.quality.explained),
        "sites": features[["Site", "Multiplicity", "Gene", "Sequence.Window"]],
        "contrasts": contrasts,
        "heatmap": _heatmap(story),
        "evidence": story.evidence,
    }


def _heatmap(story: Story) -> dict[str, Any] | None:
    clusters, experiment = story.findings.clusters, story.experiment
    if clusters is None or story.findings.patterns is None:
        return None
    p = story.findings.patterns["P.Value"][clusters.rows].to_numpy()
    shown, columns = (
        np.sort(np.argsort(p, kind="stable")[:_HEATMAP_SITES]),
        np.argsort(experiment.layout.condition, kind="stable"),
    )
    return {
        "total": len(p),
        "rows": clusters.rows[shown],
        "cluster": clusters.cluster[shown],
        "samples": np.array(experiment.sample_names, object)[columns],
        "conditions": [experiment.conditions[own] for own in experiment.layout.condition[columns]],
        "z": clusters.z_scores[shown][:, columns].round(1),
    }


def _plain(value: Any) -> Any:
    """Tables go by column, and numbers with five digits."""
    if isinstance(value, pd.DataFrame):
        return {name: column.to_numpy() for name, column in value.items()}
    if value.ndim > 1:
        return list(value)
    if value.dtype.kind == "f":
        return [float(f"{own:.5g}") if math.isfinite(own) else None for own in value.tolist()]
    return value.tolist()
