"""Whether the runs are good: figures for each, CVs, principal components, and the runs that stand out."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.formats.accounting import counted, listed
from phosdia.formats.stored import read_stored_rows
from phosdia.quantification.rollup import Quantities
from phosdia.statistics.report.mobility import mobilities_to_draw, mobility_errors, sampled_mobilities
from phosdia.statistics.report.outliers import badly_measured_runs, shallow_fractions, shallow_runs
from phosdia.statistics.report.replicates import agreement
from phosdia.statistics.samples import fractions_of, has_fractions, sample_design
from phosdia_client.v1.statistics_pb2 import RunFate

log = logging.getLogger(__name__)

# CVs and principal components rest on evenly thinned sites, up to the first number and no fewer than the second.
_MOST_SITES, _FEWEST_SITES = 3000, 10
_CALIBRATED = ("peak_width_s", "mass_offset_ppm", "mass_tolerance_ppm", "irt_error")


@dataclass(frozen=True)
class Quality:
    """`runs` is indexed by name, with NaN for what is unknown. `cvs` has five percentiles for each condition.

    `mobilities` has some of the precursors whose ion mobility was measured.
    """

    runs: pd.DataFrame
    cvs: dict[str, list[float]]
    explained: list[float]
    outliers: dict[str, list[str]]
    flr: float
    mobilities: pd.DataFrame


class RunMeasure(NamedTuple):
    """A column of `Quality.runs` as it is shown: multiplied by the `scale`, with so many `digits` after the point."""

    title: str
    column: str
    digits: int
    scale: float = 1.0


def run_measures(quality: Quality, unit: str) -> list[RunMeasure]:
    """Those that are known of some run. `unit` is what was quantified: a site or a protein."""
    measures = [
        RunMeasure("Precursors", "precursors", 0),
        RunMeasure("Precursors that were borrowed (%)", "borrowed", 1, scale=100),
        RunMeasure(f"{unit.capitalize()}s", "sites", 0),
        RunMeasure("Precursors with a site (%)", "enrichment", 1, scale=100),
        RunMeasure(f"Missing {unit}s (%)", "missing", 1, scale=100),
        RunMeasure("Mass offset before calibration (ppm)", "mass_offset_ppm", 1),
        RunMeasure("Mass tolerance after calibration (ppm)", "mass_tolerance_ppm", 1),
        RunMeasure("Error of the retention time fit (iRT)", "irt_error", 1),
        RunMeasure("Peak width (s)", "peak_width_s", 1),
        RunMeasure("Scans in a peak's width", "scans_a_peak", 1),
        RunMeasure("Median error of the ion mobility (%)", "mobility_offset", 2, scale=100),
        RunMeasure("Interquartile range of the mobility's error (%)", "mobility_spread", 2, scale=100),
        RunMeasure("Distance from replicates (log2)", "scatter", 2),
    ]
    return [own for own in measures if quality.runs[own.column].notna().any()]


def assess(
    sites: Quantities,
    design: pd.DataFrame,
    fates: Sequence[RunFate],
    report: Path | None,
    min_probability: float,
) -> Quality:
    """`report` is the job's own, if there is one. Each run that stands out is also named in a note.

    With fractions, `sites` has the samples' sums and the `design` has the runs. A run then shows its sample's figures.
    """
    by_sample = sample_design(design).set_index("run").reindex(sites.runs).fillna("").reset_index()
    samples = pd.DataFrame({"condition": by_sample.condition.to_numpy()}, sites.runs)
    samples["sites"] = (
        pd.DataFrame(sites.is_detected()).groupby(sites.features.Site.to_numpy()).any().sum().to_numpy()
    )
    samples["missing"] = 1 - samples.sites / max(sites.features.Site.nunique(), 1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        agreed = agreement(sites.values, by_sample)
        cvs = _cvs(samples.condition, sites.values)
        explained = _add_components(samples, sites.values)
    samples["scatter"] = agreed.scatter
    runs = (
        samples.take(fractions_of(design).sample).set_axis(design.run.tolist())
        if has_fractions(design)
        else samples
    )
    figures = {
        fate.run: {name: getattr(fate.summary, name) for name in _CALIBRATED}
        | {"scans_a_peak": fate.summary.peak_width_s / fate.summary.cycle_s}
        for fate in fates
        if fate.summary.calibrated
    }
    runs = runs.join(pd.DataFrame.from_dict(figures, "index", float, [*_CALIBRATED, "scans_a_peak"]))
    mobilities = sampled_mobilities(report)
    runs = runs.join(mobility_errors(mobilities))
    flr = _add_counts(runs, report, min_probability)
    findings = [
        *shallow_runs(samples.sites, samples.condition),
        *(
            shallow_fractions(runs.precursors, design.set_index("run").fraction)
            if has_fractions(design)
            else []
        ),
        *agreed.findings,
        *badly_measured_runs(runs),
        *(
            (f.run, "had too little to calibrate on")
            for f in fates
            if f.run in runs.index and not f.summary.calibrated
        ),
    ]
    outliers: dict[str, list[str]] = {}
    for run, finding in findings:
        outliers.setdefault(run, []).append(finding)
    _note(outliers)
    return Quality(
        runs=runs,
        cvs=cvs,
        explained=explained,
        outliers=outliers,
        flr=flr,
        mobilities=mobilities_to_draw(mobilities),
    )


def _note(outliers: dict[str, list[str]]) -> None:
    """Runs with the same findings share a note."""
    runs_by_finding: dict[str, list[str]] = {}
    for run, findings in outliers.items():
        runs_by_finding.setdefault(" and ".join(findings), []).append(run)
    for finding, runs in runs_by_finding.items():
        who = runs[0] if len(runs) == 1 else f"each of {counted(len(runs), 'run')} ({listed(runs)})"
        log.warning("Quality control: %s %s. No run was left out for that.", who, finding)


def _add_counts(runs: pd.DataFrame, report: Path | None, min_probability: float) -> float:
    """The precursors, and the shares of them with a site and borrowed. Returns the estimated FLR at the cut-off."""
    counted_columns, flr = ["precursors", "enrichment", "borrowed"], 0.0
    runs[counted_columns] = np.nan if report is None else 0.0
    columns = ["Run", "PTM.Site.Confidence", "PTM.Site.FLR", "Borrowed"]
    for part in read_stored_rows(report, "report", columns) if report else []:
        rows = part.to_pandas()
        # Older reports lack the column Borrowed.
        marks = {
            "all": 1,
            "has_site": rows["PTM.Site.Confidence"].notna(),
            "borrowed": rows.get("Borrowed", False),
        }
        counts = pd.DataFrame(marks).groupby(rows.Run).sum()
        runs[counted_columns] += counts.reindex(runs.index, fill_value=0).to_numpy(float)
        flr = np.fmax(flr, rows["PTM.Site.FLR"][rows["PTM.Site.Confidence"] >= min_probability].max())
    runs["enrichment"] /= runs.precursors
    runs["borrowed"] /= runs.precursors if runs.borrowed.any() else np.nan
    return float(flr)


def _cvs(conditions: pd.Series, values: np.ndarray) -> dict[str, list[float]]:
    """Percentiles of the coefficients of variation, over the sites that half of a condition's runs hold."""
    cvs = {}
    for condition, columns in conditions.groupby(conditions, sort=False).indices.items():
        own = values[:, columns]
        own = own[np.isfinite(own).sum(axis=1) >= max(2, len(columns) / 2)]
        own = own[:: len(own) // _MOST_SITES + 1].astype(float)
        if len(own) >= _FEWEST_SITES:
            cv = np.nanstd(own, axis=1, ddof=1) / np.nanmean(own, axis=1)
            cvs[condition] = np.percentile(cv, [5, 25, 50, 75, 95]).tolist()
    return cvs


def _add_components(runs: pd.DataFrame, values: np.ndarray) -> list[float]:
    """Of the sites that most runs hold. A missing value counts as its site's mean."""
    logs = values[np.isfinite(values).mean(axis=1) >= 0.7]
    logs = np.log2(logs[:: len(logs) // _MOST_SITES + 1], dtype=float)
    runs[["pc1", "pc2"]] = np.nan
    if len(logs) < _FEWEST_SITES or len(runs) < 3:
        return []
    logs = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    variances, axes = np.linalg.eigh(logs.T @ logs)
    axes = axes[:, :-3:-1] * np.sqrt(np.maximum(variances[:-3:-1], 0))
    runs[["pc1", "pc2"]] = axes * np.where(axes[0] > 0, -1, 1)
    return (variances[:-3:-1] / max(variances.sum(), 1e-12)).tolist()
