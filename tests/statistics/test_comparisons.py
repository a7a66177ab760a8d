import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import rng

from phosdia.statistics.comparisons import compare_conditions
from phosdia.statistics.inference import adjust_p_values, fit_groups

GROUPS = np.repeat([0, 1], 3)


def test_null_p_values_are_uniform_and_the_prior_is_recovered():
    random = rng()
    values = random.normal(size=(6000, 6)) * np.sqrt(0.04 * 5 / random.chisquare(5, (6000, 1)))
    fit = fit_groups(values, GROUPS)
    assert fit.degrees[0] == pytest.approx(4 + 5, abs=0.7)
    assert stats.kstest(fit.compare(1, 0)[2], "uniform").pvalue > 0.01


def test_a_lone_site_gets_students_test():
    values = np.array([[1.0, 2, 3, 4, 6, np.nan]])
    assert fit_groups(values, GROUPS).compare(1, 0)[2] == pytest.approx(
        stats.ttest_ind([4, 6], [1, 2, 3]).pvalue
    )


def test_adjustment_agrees_with_scipy():
    p = rng().random(200).round(2) ** 3
    assert adjust_p_values(p) == pytest.approx(stats.false_discovery_control(p))


def test_changed_sites_are_found_and_one_sided_ones_listed_apart():
    logs = rng().normal(10, 0.1, (50, 6))
    logs[0, 3:] += 2
    logs[1, :3] = np.nan
    logs[2, :2] = np.nan
    table = pd.DataFrame(2**logs, columns=list("abcdef")).assign(Site=[f"S{n}" for n in range(50)])
    table = table.melt("Site", var_name="Run", value_name="Quantity").dropna()
    table = table.assign(Multiplicity=1, Gene="", **{"Sequence.Window": ""})
    [comparison] = compare_conditions(table, dict(zip("abcdef", ["z"] * 3 + ["y"] * 3)), 2)
    changed = comparison.tests[comparison.tests["Adjusted.P.Value"] < 0.01]
    assert (comparison.condition, comparison.reference, len(comparison.tests)) == ("y", "z", 48)
    assert changed.Site.tolist() == ["S0"]
    assert changed["Log2.Fold.Change"].item() == pytest.approx(2, abs=0.2)
    assert comparison.one_sided.Site.tolist() == ["S1"]
