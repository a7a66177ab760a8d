"""Test every site in every contrast, and over all conditions or terms. Nothing is imputed."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from phosdia.quantification.rollup import Quantities
from phosdia.statistics.contrasts import Contrast
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.inference import (
    adjust_p_values,
    moderated_variances,
    threshold_tests,
    tukey_p_values,
)
from phosdia.statistics.linear_model import explained_by, fit_layout

log = logging.getLogger(__name__)

DESCRIBED = ["Site", "Multiplicity", "Gene", "Sequence.Window"]


@dataclass(frozen=True)
class Rules:
    is_moderated: bool = True
    min_replicates: int = 2
    alpha: float = 0.05
    min_fold_change: float = 1.0


@dataclass(frozen=True)
class Comparison:
    """Both tables are indexed by the sites' rows. `one_sided` has those that one condition lacks altogether.

    `condition` and `reference` are empty unless two groups are compared. `threshold` is the log2 fold change that
    was tested against.
    """

    condition: str
    reference: str
    tests: pd.DataFrame
    one_sided: pd.DataFrame
    name: str = ""
    description: str = ""
    threshold: float = 0.0


@dataclass(frozen=True)
class Estimates:
    """By feature and contrast, each `change` and its `variance`. By feature, the residual variance and its degrees.

    `overall` has the F tests of all that is tested, and `terms` those of a formula's terms with several coefficients.
    """

    change: np.ndarray
    variance: np.ndarray
    residual_variance: np.ndarray
    degrees: np.ndarray
    overall: pd.DataFrame
    terms: dict[str, pd.DataFrame]


def estimate(
    values: np.ndarray, experiment: Experiment, rules: Rules, channels: np.ndarray | None = None
) -> Estimates:
    """`channels` numbers each row's isotope channel. A spiked-in one varies far less, so each has its own prior."""
    logs, layout = experiment.sample_logs(values), experiment.layout
    fit, seen = fit_layout(logs, layout), np.isfinite(logs)
    is_testable = np.column_stack(
        [_counts(seen, own).min(axis=1) >= rules.min_replicates for own in experiment.contrasts]
    )
    is_valid = is_testable.any(axis=1)
    if not experiment.model.formula:
        needed = rules.min_replicates if rules.is_moderated else np.bincount(layout.condition)
        is_valid = (experiment.counts(logs) >= needed).sum(axis=1) >= 2
    with np.errstate(divide="ignore", invalid="ignore"):
        variance, degrees = fit.residual_squares / fit.residual_degrees, fit.residual_degrees.astype(float)
        channels = np.zeros(len(logs), int) if channels is None else channels
        for rows in (channels == own for own in np.unique(channels) if rules.is_moderated):
            variance[rows], degrees[rows] = moderated_variances(fit.residual_squares[rows], degrees[rows])
        variance = np.where(is_valid & (variance > 1e-12), variance, np.nan)

    def test_jointly(columns: np.ndarray) -> pd.DataFrame:
        squares, tested = explained_by(columns, logs, layout, fit)
        return f_tests(squares / np.where(tested > 0, tested, np.nan) / variance, tested, degrees, rules)

    return Estimates(
        change=fit.change,
        variance=np.where(is_testable, fit.unscaled * variance[:, None], np.nan),
        residual_variance=variance,
        degrees=degrees,
        overall=test_jointly(layout.is_tested),
        terms={name: test_jointly(columns) for name, columns in experiment.joint_terms.items()},
    )


def f_tests(f: np.ndarray, tested: np.ndarray, degrees: np.ndarray, rules: Rules) -> pd.DataFrame:
    """For the rows that have an F. `tested` are its numerator's degrees of freedom, and `degrees` its denominator's."""
    p = special.fdtrc(tested, degrees, f)
    table = pd.DataFrame({"Tested.Degrees": tested, "F": f, "P.Value": p})[np.isfinite(p)]
    table["Adjusted.P.Value"] = adjust_p_values(table["P.Value"].to_numpy())
    table["Changed"] = table["Adjusted.P.Value" if rules.is_moderated else "P.Value"] <= rules.alpha
    return table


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
    comparisons, seen = [], np.isfinite(experiment.sample_logs(sites.values))
    # A site that a condition holds without a quantity is not one that it lacks.
    is_detected = np.isfinite(experiment.sample_logs(np.where(sites.is_detected(), np.float32(1), np.nan)))
    for number, contrast in enumerate(experiment.contrasts):
        table = sites.features[DESCRIBED].assign(Condition=contrast.condition, Reference=contrast.reference)
        counts, is_one_sided = np.full((len(table), 2), np.nan), np.zeros(len(table), bool)
        if contrast.condition:
            counts = _counts(seen, contrast)
            is_lacking = _counts(is_detected, contrast).min(axis=1) == 0
            is_one_sided = is_lacking & (counts.max(axis=1) >= rules.min_replicates)
        table[["Samples.Condition", "Samples.Reference"]] = counts
        one_sided = table[is_one_sided].assign(Contrast=contrast.name)
        change, variance, degrees = (
            estimates.change[:, number],
            estimates.variance[:, number],
            estimates.degrees,
        )
        if proteins is not None:
            is_known = np.isfinite(proteins.variance[:, number])
            table["Protein.Log2.Fold.Change"] = np.where(is_known, proteins.change[:, number], np.nan)
            change, variance, degrees = _less_proteins(change, variance, degrees, proteins, number)
        threshold = float(np.log2(rules.min_fold_change)) / contrast.span
        t, p = threshold_tests(change, np.sqrt(variance), degrees, threshold)
        table = table.assign(**{"Log2.Fold.Change": change, "T": t, "Degrees": degrees, "P.Value": p})
        tests = _adjusted(table[np.isfinite(p) & (degrees > 0)], estimates.overall, rules)
        if tests.empty:
            log.warning(
                "No site could be tested %s: none was quantified in %d samples of each.",
                f"between {contrast.condition} and {contrast.reference}"
                if contrast.condition
                else f"in the groups of {contrast.name}",
                max(rules.min_replicates, 2),
            )
        comparisons.append(
            Comparison(
                condition=contrast.condition,
                reference=contrast.reference,
                tests=tests.assign(Contrast=contrast.name).sort_values("P.Value", kind="stable"),
                one_sided=one_sided,
                name=contrast.name,
                description=contrast.description,
                threshold=threshold,
            )
        )
    return comparisons


def _counts(seen: np.ndarray, contrast: Contrast) -> np.ndarray:
    """How many samples of each of the contrast's groups hold each feature."""
    return np.column_stack([seen[:, list(group.samples)].sum(axis=1) for group in contrast.groups])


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
    if later and comparisons[0].condition:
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


def _adjusted(tests: pd.DataFrame, overall: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """With the ANOVA, Tukey's p-values take the place of the t tests'."""
    p = tests["P.Value"].to_numpy()
    if rules.is_moderated:
        adjusted = adjust_p_values(p)
    else:
        own = overall.loc[tests.index]
        groups = own["Tested.Degrees"].to_numpy() + 1
        p = tukey_p_values(tests["T"].to_numpy(), groups, np.rint(tests.Degrees.to_numpy()))
        adjusted = np.maximum(p, own["P.Value"].to_numpy())
    return tests.assign(**{"P.Value": p, "Adjusted.P.Value": adjusted, "Changed": adjusted <= rules.alpha})
