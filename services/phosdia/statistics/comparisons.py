"""Test every site in every contrast, and over all conditions. Nothing is imputed."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from phosdia.quantification.rollup import Quantities
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.inference import adjust_p_values, moderated_variances, tukey_p_values
from phosdia.statistics.linear_model import fit_layout

log = logging.getLogger(__name__)

DESCRIBED = ["Site", "Multiplicity", "Gene", "Sequence.Window"]


@dataclass(frozen=True)
class Rules:
    is_moderated: bool = True
    min_replicates: int = 2
    alpha: float = 0.05


@dataclass(frozen=True)
class Comparison:
    """Both tables are indexed by the sites' rows. `one_sided` has those that one condition lacks altogether."""

    condition: str
    reference: str
    tests: pd.DataFrame
    one_sided: pd.DataFrame


@dataclass(frozen=True)
class Estimates:
    """By feature and contrast: each change, its variance and degrees of freedom. `overall` has the F tests."""

    change: np.ndarray
    variance: np.ndarray
    degrees: np.ndarray
    counts: np.ndarray
    overall: pd.DataFrame


def estimate(values: np.ndarray, experiment: Experiment, rules: Rules) -> Estimates:
    logs = experiment.sample_logs(values)
    fit, counts = fit_layout(logs, experiment.layout), experiment.counts(logs)
    needed = rules.min_replicates if rules.is_moderated else np.bincount(experiment.layout.condition)
    is_valid = (counts >= needed).sum(axis=1) >= 2
    with np.errstate(divide="ignore", invalid="ignore"):
        variance, degrees = fit.residual_squares / fit.residual_degrees, fit.residual_degrees
        if rules.is_moderated:
            variance, degrees = moderated_variances(fit.residual_squares, degrees)
        variance = np.where(is_valid & (variance > 1e-12), variance, np.nan)
        f = fit.condition_squares / fit.condition_degrees / variance
    p = special.fdtrc(fit.condition_degrees, degrees, f)
    overall = pd.DataFrame({"Conditions": fit.condition_degrees + 1, "F": f, "P.Value": p})[np.isfinite(p)]
    overall["Adjusted.P.Value"] = adjust_p_values(overall["P.Value"].to_numpy())
    overall["Changed"] = overall["Adjusted.P.Value" if rules.is_moderated else "P.Value"] <= rules.alpha
    is_testable = counts[:, np.array(experiment.layout.contrasts)].min(axis=2) >= rules.min_replicates
    variances = np.where(is_testable, fit.unscaled * variance[:, None], np.nan)
    return Estimates(fit.change, variances, degrees, counts, overall)


def compare_conditions(
    sites: Quantities,
    estimates: Estimates,
    experiment: Experiment,
    rules: Rules,
    proteins: Estimates | None = None,
) -> list[Comparison]:
    """Moderated p-values are adjusted within a contrast. Tukey's are as high as their ANOVA's at least.

    `proteins` has each site's protein, row for row.
    """
    comparisons = []
    # A site that a condition holds without a quantity is not one that it lacks.
    is_detected = experiment.detections(sites.is_detected())
    for number, (pair, (condition, reference)) in enumerate(
        zip(experiment.layout.contrasts, experiment.contrasts)
    ):
        table = sites.features[DESCRIBED].assign(Condition=condition, Reference=reference)
        table[["Samples.Condition", "Samples.Reference"]] = counts = estimates.counts[:, pair]
        one_sided = table[~is_detected[:, pair].all(axis=1) & (counts.max(axis=1) >= rules.min_replicates)]
        change, variance, degrees = (
            estimates.change[:, number],
            estimates.variance[:, number],
            estimates.degrees,
        )
        if proteins is not None:
            is_known = np.isfinite(proteins.variance[:, number])
            table["Protein.Log2.Fold.Change"] = np.where(is_known, proteins.change[:, number], np.nan)
            change, variance, degrees = _less_proteins(change, variance, degrees, proteins, number)
        table = table.assign(
            **{"Log2.Fold.Change": change, "T": change / np.sqrt(variance), "Degrees": degrees}
        )
        tests = _with_p_values(table[np.isfinite(table["T"]) & (degrees > 0)], estimates.overall, rules)
        if tests.empty:
            log.warning(
                "No site could be tested between %s and %s: none was quantified in %d samples of each.",
                condition,
                reference,
                max(rules.min_replicates, 2),
            )
        comparisons.append(
            Comparison(condition, reference, tests.sort_values("P.Value", kind="stable"), one_sided)
        )
    return comparisons


def site_patterns(sites: Quantities, overall: pd.DataFrame, comparisons: list[Comparison]) -> pd.DataFrame:
    """The F tests, with each contrast's outcome.

    `Response` is for the sites that changed in the first contrast, and says what the contrasts against its
    condition then do. With EGF against control, then inhibitors against EGF, `reversed` is inhibitor-dependent.
    """
    signs = pd.DataFrame(
        {
            number: np.sign(c.tests["Log2.Fold.Change"]) * c.tests.Changed
            for number, c in enumerate(comparisons)
        }
    ).reindex(overall.index)
    table = sites.features[DESCRIBED].join(overall, how="right")
    words = (
        signs.apply(lambda own: own.map({1: "up", -1: "down", 0: "same"})).astype("str").fillna("untested")
    )
    table["Pattern"] = [", ".join(own) for own in words.to_numpy()]
    later = [number for number, c in enumerate(comparisons) if c.reference == comparisons[0].condition]
    if later:
        effects, is_regulated = signs[later].mul(signs[0], axis=0), signs[0].abs() == 1
        outcomes = [
            ~is_regulated,
            (effects < 0).any(axis=1),
            (effects > 0).any(axis=1),
            effects.notna().any(axis=1),
        ]
        table["Response"] = np.select(outcomes, ["", "reversed", "enhanced", "kept"], "untested")
    return table.sort_values("P.Value", kind="stable")


def _less_proteins(
    change: np.ndarray, variance: np.ndarray, degrees: np.ndarray, proteins: Estimates, contrast: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As MSstatsPTM: changes subtract, variances add, and the degrees of freedom are Satterthwaite's."""
    added = proteins.variance[:, contrast]
    is_known = np.isfinite(added)
    with np.errstate(divide="ignore", invalid="ignore"):
        joint = (variance + added) ** 2 / (variance**2 / degrees + added**2 / proteins.degrees)
    return (
        np.where(is_known, change - proteins.change[:, contrast], change),
        np.where(is_known, variance + added, variance),
        np.where(is_known, joint, degrees),
    )


def _with_p_values(tests: pd.DataFrame, overall: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    t, degrees = tests["T"].to_numpy(), tests.Degrees.to_numpy()
    if rules.is_moderated:
        p = 2 * special.stdtr(degrees, -np.abs(t))
        adjusted = adjust_p_values(p)
    else:
        own = overall.loc[tests.index]
        p = tukey_p_values(t, own.Conditions.to_numpy(), np.rint(degrees))
        adjusted = np.maximum(p, own["P.Value"].to_numpy())
    return tests.assign(**{"P.Value": p, "Adjusted.P.Value": adjusted, "Changed": adjusted <= rules.alpha})
