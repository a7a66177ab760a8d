"""Our tests against R's own."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import design_of, rng, sites_of

from phosdia.formats.covariates import with_covariates
from phosdia.formats.formula import parse_formula
from phosdia.statistics.comparisons import Rules, compare_conditions, estimate
from phosdia.statistics.experiment import Experiment

pytestmark = [
    pytest.mark.integration,
    pytest.mark.skipif(not shutil.which("Rscript"), reason="R with limma is absent"),
]

READ = """
y <- as.matrix(read.csv("logs.csv")); d <- read.csv("design.csv", colClasses = "factor")
"""
LIMMA = """
fit <- limma::eBayes(limma::lmFit(y, model.matrix(~ {terms}, d))); k <- c("conditionb", "conditionc")
write.csv(data.frame(change = fit$coefficients[, k[1]], t = fit$t[, k[1]], p = fit$p.value[, k[1]],
  f = limma::topTable(fit, k, Inf, sort.by = "none")$P.Value), "out.csv")
"""
TUKEY = """
one <- function(v) { m <- aov(v ~ condition, d); c(summary(m)[[1]][1, 5], TukeyHSD(m)$condition["b-a", 4]) }
write.csv(setNames(data.frame(t(apply(y, 1, one))), c("f", "p")), "out.csv")
"""


def both(folder, script, design, rules, count):
    """Half of the rows miss a value."""
    random = rng()
    logs = random.normal(size=(count, 12)) * np.sqrt(0.3 / random.chisquare(4, (count, 1))) + 15
    logs += random.normal(0, 0.4, (count, 1)) * (np.arange(12) // 4) + random.normal(0, 0.3, (count, 1)) * (
        np.arange(12) % 2
    )
    logs[np.arange(count // 2), random.integers(0, 12, count // 2)] = np.nan
    pd.DataFrame(logs).to_csv(folder / "logs.csv", index=False)
    design.to_csv(folder / "design.csv", index=False)
    (folder / "script.R").write_text(READ + script)
    subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
    experiment = Experiment.of(design)
    estimates = estimate(2**logs, experiment, rules)
    tests = compare_conditions(sites_of(logs), estimates, experiment, rules)[0].tests.sort_index()
    assert len(tests) == count
    return tests, estimates.overall, pd.read_csv(folder / "out.csv")


@pytest.mark.parametrize("blocks", [{}, {"pair": "wxyz" * 3}, {"pair": "wxyz" * 3, "batch": "112212122211"}])
def test_moderated_tests_are_limmas(tmp_path, blocks):
    script = LIMMA.format(terms=" + ".join(["condition", *blocks]))
    tests, overall, theirs = both(tmp_path, script, design_of("aaaabbbbcccc", **blocks), Rules(), 1000)
    np.testing.assert_allclose(
        tests[["Log2.Fold.Change", "T", "P.Value"]], theirs[["change", "t", "p"]], rtol=1e-5
    )
    # limma's F is approximate for a row that misses a value.
    np.testing.assert_allclose(overall["P.Value"][500:], theirs.f[500:], rtol=1e-5)


def test_anova_and_tukey_are_rs(tmp_path):
    tests, overall, theirs = both(tmp_path, TUKEY, design_of("aaaabbbbcccc"), Rules(is_moderated=False), 100)
    np.testing.assert_allclose(overall["P.Value"], theirs.f, rtol=1e-6)
    np.testing.assert_allclose(tests["P.Value"], theirs.p, rtol=1e-3, atol=1e-6)


FORMULAS = """
library(limma); y <- as.matrix(read.csv("logs.csv")); d <- read.csv("design.csv")
d$genotype <- factor(d$genotype, c("WT", "KO")); d$batch <- factor(d$batch); d$cell <- factor(d$condition)
save <- function(name, fit, k, joint = k) {
  e <- eBayes(fit); h <- treat(fit, fc = 1.3)
  write.csv(data.frame(change = e$coefficients[, k], t = e$t[, k], p = e$p.value[, k], treat_t = h$t[, k],
    treat_p = h$p.value[, k], adjusted = topTreat(h, k, number = Inf, sort.by = "none")$adj.P.Val,
    f = topTable(e, joint, Inf, sort.by = "none")$P.Value), paste0(name, ".csv"))
}
fit <- function(formula) lmFit(y, model.matrix(formula, d))
save("slopes", fit(~ genotype * time + batch + age), "genotypeKO:time")
save("reference", fit(~ genotype * time + batch + age), "genotypeKO")
save("levels", fit(~ genotype * factor(time) + batch + age), 8, 7:8)
save("polynomial", fit(~ poly(time, 2) + genotype + scale(age)), 3, 2:3)
save("logarithm", fit(~ log2(time + 1) + I(age^2)), 2)
x <- model.matrix(~ 0 + cell + age, d)
save("expression", contrasts.fit(lmFit(y, x), makeContrasts((cellKO_60 + cellKO_10)/2 - cellWT_0, levels = x)), 1)
"""


@pytest.fixture(scope="module")
def factorial(tmp_path_factory):
    """Our log quantities and design, and limma's tables. The first half of the rows miss two values."""
    folder, random = tmp_path_factory.mktemp("limma"), rng()
    columns = pd.DataFrame(
        {"genotype": np.repeat(["WT", "KO"], 12), "time": np.tile(np.repeat([0, 10, 60], 4), 2)}
    )
    columns["age"] = random.normal(55, 8, 24).round(1)
    design = design_of(columns.genotype + "_" + columns.time.astype(str), batch="12" * 12)
    logs = random.normal(size=(600, 24)) * np.sqrt(0.3 / random.chisquare(4, (600, 1))) + 15
    logs += random.normal(0, 0.02, (600, 1)) * (columns.time * (columns.genotype == "KO")).to_numpy()
    logs[np.arange(300)[:, None], random.integers(0, 24, (300, 2))] = np.nan
    pd.DataFrame(logs).to_csv(folder / "logs.csv", index=False)
    design.join(columns).to_csv(folder / "design.csv", index=False)
    (folder / "script.R").write_text(FORMULAS)
    subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
    return logs, with_covariates(design, columns.astype(str).to_dict("records")), folder


@pytest.mark.parametrize(
    ("table", "formula", "contrast", "term"),
    [
        ("slopes", "~ genotype * time + batch + age", "genotype[KO]:time", ""),
        ("reference", "~ genotype * time + batch + age", "genotype[KO]", ""),
        ("levels", "~ genotype * C(time) + batch + age", "genotype[KO]:time[60]", "genotype:time"),
        ("levels", "~ genotype * C(time) + batch + age", "(KO_60 - KO_0) - (WT_60 - WT_0)", "genotype:time"),
        ("polynomial", "~ poly(time, 2) + genotype + scale(age)", "poly(time, 2)[2]", "poly(time, 2)"),
        ("logarithm", "~ log2(time + 1) + I(age^2)", "log2(time + 1)", ""),
        ("expression", "~ condition + age", "(KO_60 + KO_10)/2 vs WT_0", ""),
    ],
)
def test_formulas_contrasts_and_thresholds_are_limmas(factorial, table, formula, contrast, term):
    logs, design, folder = factorial
    experiment = Experiment.of(design, [contrast], formula=parse_formula(formula))
    theirs, estimates = pd.read_csv(folder / f"{table}.csv"), estimate(2**logs, experiment, Rules())
    # limma applies one threshold to a slope per unit, and we to its whole range.
    plain, treated = (
        compare_conditions(sites_of(logs), estimates, experiment, Rules(min_fold_change=own))[
            0
        ].tests.sort_index()
        for own in (1, 1.3 ** experiment.contrasts[0].span)
    )
    # For a row that misses a value, limma's contrasts.fit and F tests are approximate.
    rows = slice(300, None) if table == "expression" else slice(None)
    for ours, names in ((plain, ["change", "t", "p"]), (treated, ["change", "treat_t", "treat_p"])):
        np.testing.assert_allclose(
            ours[["Log2.Fold.Change", "T", "P.Value"]][rows], theirs[names][rows], rtol=1e-5
        )
    if table != "expression":
        np.testing.assert_allclose(treated["Adjusted.P.Value"], theirs.adjusted, rtol=1e-5)
    if term:
        np.testing.assert_allclose(estimates.terms[term]["P.Value"][300:], theirs.f[300:], rtol=1e-5)
