"""Our tests against R's own."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import design_of, rng, sites_of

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
