"""Whether the runs are good: figures for each, CVs, principal components, and the runs that stand out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.curves import robust_sigma
from phosdia.formats.stored import read_stored_rows
from phosdia.quantification.rollup import Quantities
from phosdia_client.v1.statistics_pb2 import RunFate

_MOST_SITES, _FEWEST_SITES, _FEWEST_RUNS, _OUTLIER_SIGMAS = 3000, 10, 4, 4.0
# A run stands out only if its figure is also this many times the typical run's.
_SUSPECT = {
    "sites": (0.7, "has few sites"),
    "scatter": (1.5, "disagrees with its replicates"),
    "peak_width_s": (1.5, "has wide peaks"),
    "mass_tolerance_ppm": (1.5, "has scattered masses"),
    "irt_error": (1.5, "fits its retention times badly"),
}
_CALIBRATED = ("peak_width_s", "mass_offset_ppm", "mass_tolerance_ppm", "irt_error")


@dataclass(frozen=True)
class Quality:
    """`runs` is indexed by name, with NaN for what is unknown. `cvs` has five percentiles for each condition."""

    runs: pd.DataFrame
    cvs: dict[str, list[float]]
    explained: list[float]
    outliers: dict[str, list[str]]
    flr: float


def assess(
    sites: Quantities,
    design: pd.DataFrame,
    fates: Sequence[RunFate],
    report: Path | None,
    min_probability: float,
) -> Quality:
    """`report` is the job's own, if there is one."""
    runs = pd.DataFrame({"condition": design.set_index("run").condition.reindex(sites.runs).fillna("")})
    runs["sites"] = (
        pd.DataFrame(np.isfinite(sites.values)).groupby(sites.features.Site.to_numpy()).any().sum().to_numpy()
    )
    runs["missing"] = 1 - runs.sites / max(sites.features.Site.nunique(), 1)
    figures = {
        fate.run: {name: getattr(fate.summary, name) for name in _CALIBRATED}
        | {"scans_a_peak": fate.summary.peak_width_s / fate.summary.cycle_s}
        for fate in fates
        if fate.summary.calibrated
    }
    runs = runs.join(pd.DataFrame.from_dict(figures, "index", float, [*_CALIBRATED, "scans_a_peak"]))
    flr = _add_counts(runs, report, min_probability)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        cvs = _add_agreement(runs, sites.values)
        explained = _add_components(runs, sites.values)
    outliers = _outliers(runs)
    for fate in fates:
        if fate.run in runs.index and not fate.summary.calibrated:
            outliers.setdefault(fate.run, []).append("had too little to calibrate on")
    return Quality(runs, cvs, explained, outliers, flr)


def _add_counts(runs: pd.DataFrame, report: Path | None, min_probability: float) -> float:
    """Returns the estimated false localisation rate at the cut-off."""
    runs[["precursors", "phospho"]], flr = np.nan if report is None else 0.0, 0.0
    for part in (
        read_stored_rows(report, "report", ["Run", "PTM.Site.Confidence", "PTM.Site.FLR"]) if report else []
    ):
        rows = part.to_pandas()
        counts = rows.groupby("Run")["PTM.Site.Confidence"].agg(["size", "count"])
        runs[["precursors", "phospho"]] += counts.reindex(runs.index, fill_value=0).to_numpy()
        flr = np.fmax(flr, rows["PTM.Site.FLR"][rows["PTM.Site.Confidence"] >= min_probability].max())
    runs["phospho"] /= runs.precursors
    return float(flr)


def _add_agreement(runs: pd.DataFrame, values: np.ndarray) -> dict[str, list[float]]:
    """`scatter` is a run's typical distance in log2 from the median of its condition's other runs."""
    cvs, scatter = {}, np.full(len(runs), np.nan)
    for condition, columns in runs.groupby("condition", sort=False).indices.items():
        own = values[:, columns]
        own = own[np.isfinite(own).sum(axis=1) >= max(2, len(columns) / 2)]
        own = own[:: len(own) // _MOST_SITES + 1].astype(float)
        if len(own) < _FEWEST_SITES:
            continue
        cvs[condition] = np.percentile(
            np.nanstd(own, 1, ddof=1) / np.nanmean(own, 1), [5, 25, 50, 75, 95]
        ).tolist()
        logs = np.log2(own)
        typical = np.nanmedian(logs, axis=1)
        for number, column in enumerate(columns):
            # Among few runs, each would be its own median too often.
            others = np.nanmedian(np.delete(logs, number, axis=1), axis=1) if len(columns) < 12 else typical
            scatter[column] = np.nanmedian(np.abs(logs[:, number] - others))
    runs["scatter"] = scatter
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


def _outliers(runs: pd.DataFrame) -> dict[str, list[str]]:
    reasons: dict[str, list[str]] = {}
    for name, (factor, reason) in _SUSPECT.items():
        values = runs[name].dropna()
        if len(values) >= _FEWEST_RUNS:
            excess = (values - values.median()) * np.sign(factor - 1)
            least = max(abs(factor - 1) * values.median(), _OUTLIER_SIGMAS * robust_sigma(excess.to_numpy()))
            for run in values.index[excess > least]:
                reasons.setdefault(run, []).append(reason)
    return reasons
