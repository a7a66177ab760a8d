import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import design_of, rng, sites_of

from phosdia.errors import InputError
from phosdia.statistics.comparisons import Rules, compare_conditions, estimate
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.findings import find
from phosdia.statistics.inference import adjust_p_values, fisher_p_values, tukey_p_values
from phosdia.statistics.knowledge import Knowledge


def compared(logs, design, rules=None):
    experiment, rules = Experiment.of(design), rules or Rules()
    return compare_conditions(sites_of(logs), estimate(2**logs, experiment, rules), experiment, rules)


def test_null_p_values_are_uniform_and_the_prior_is_recovered():
    random = rng()
    logs = random.normal(size=(6000, 6)) * np.sqrt(0.04 * 5 / random.chisquare(5, (6000, 1)))
    [comparison] = compared(logs, design_of("aaabbb"))
    assert comparison.tests.Degrees[0] == pytest.approx(4 + 5, abs=0.7)
    assert stats.kstest(comparison.tests["P.Value"], "uniform").pvalue > 0.01


def test_a_lone_site_gets_students_test_and_its_paired_form():
    logs = np.array([[1.0, 2, 3, 4, 6, np.nan]])
    [plain], [paired] = (compared(logs, design_of("aaabbb", **more)) for more in ({}, {"pair": "xyzxyz"}))
    assert plain.tests["P.Value"].item() == pytest.approx(stats.ttest_ind([4, 6], [1, 2, 3]).pvalue)
    assert paired.tests["P.Value"].item() == pytest.approx(stats.ttest_rel([4, 6], [1, 2]).pvalue)


def test_technical_replicates_count_once():
    logs = np.array([[1.0, 3, 5, 5, 7, 9, 9.5, 10.5]])
    [comparison] = compared(logs, design_of("aaaabbbb", replicate="11221122"))
    assert comparison.tests["P.Value"].item() == pytest.approx(stats.ttest_ind([2, 5], [8, 10]).pvalue)


def test_the_distributions_agree_with_scipy():
    p = rng().random(200).round(2) ** 3
    assert adjust_p_values(p) == pytest.approx(stats.false_discovery_control(p))
    t, groups, degrees = np.array(
        [[0.3, 2, 1], [2.5, 3, 4], [4, 6, 12], [9, 6, 12], [3.5, 20, 400], [30, 4, 2]]
    ).T
    expected = stats.studentized_range.sf(t * 2**0.5, groups, degrees)
    assert tukey_p_values(t, groups, degrees) == pytest.approx(expected, rel=1e-3)
    inside, sizes = np.array([[0, 30], [3, 30], [9, 12], [50, 480], [5, 5]]).T
    expected = [stats.fisher_exact([[k, n - k], [50 - k, 450 - n + k]]).pvalue for k, n in zip(inside, sizes)]
    assert fisher_p_values(inside, sizes, 50, 500) == pytest.approx(expected)


def test_changed_sites_are_found_and_one_sided_ones_listed_apart():
    logs = rng().normal(10, 0.1, (50, 6))
    logs[0, 3:] += 2
    logs[1, :3] = logs[2, :2] = np.nan
    [comparison] = compared(logs, design_of("zzzyyy"))
    changed = comparison.tests[comparison.tests["Adjusted.P.Value"] < 0.01]
    assert (comparison.condition, comparison.reference, len(comparison.tests)) == ("y", "z", 48)
    assert (changed.index.tolist(), comparison.one_sided.index.tolist()) == ([0], [1])
    assert changed["Log2.Fold.Change"].item() == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("design", "contrast", "words"),
    [
        (design_of("aabb", batch="1122"), "b vs a", "no batch or pair links them"),
        (design_of("aabb"), "b vs c", "does not name two of the conditions"),
    ],
)
def test_a_contrast_that_the_design_cannot_answer_is_refused(design, contrast, words):
    with pytest.raises(InputError, match=words):
        Experiment.of(design, [contrast])


def test_the_papers_path_sorts_sites_by_their_response_and_clusters_them():
    logs = rng().normal(10, 0.1, (60, 9))
    logs[:20, 3:6] += 2
    logs[20:40, 3:] += 2
    logs[59, [0, 3]] = logs[0, 0] = np.nan
    experiment = Experiment.of(design_of("ccceeeiii"), ["e vs c", "i vs e"])
    findings = find(sites_of(logs), experiment, Knowledge(), Rules(is_moderated=False, alpha=0.001), 5, 2)
    patterns = findings.patterns.sort_index()
    assert patterns.Response.tolist() == ["reversed"] * 20 + ["kept"] * 20 + [""] * 19
    assert patterns.Pattern[[0, 20, 40]].tolist() == ["up, down", "up, same", "same, same"]
    assert patterns["P.Value"][45] == pytest.approx(stats.f_oneway(*logs[45].reshape(3, 3)).pvalue)
    cluster = pd.Series(findings.clusters.cluster, findings.clusters.rows).sort_index()
    assert cluster.tolist() == [cluster[0]] * 20 + [3 - cluster[0]] * 20


def test_a_site_that_only_follows_its_protein_is_not_changed():
    random, experiment = rng(), Experiment.of(design_of("aaabbb"))
    logs, of_proteins = random.normal(10, 0.1, (2, 40, 6))
    logs[[0, 1, 39], 3:] += 2
    of_proteins[0, 3:] += 2
    proteins = sites_of(of_proteins[:39])
    proteins.features[["Protein.Group", "Genes"]] = proteins.features[["Protein", "Gene"]]
    [comparison] = find(
        sites_of(logs), experiment, Knowledge(proteins=(proteins, experiment)), Rules(alpha=0.001), 5, 2
    ).comparisons
    tests = comparison.tests.sort_index()
    assert tests.index[tests.Changed].tolist() == [1, 39]
    assert tests["Protein.Log2.Fold.Change"][[0, 39]].tolist() == pytest.approx(
        [2, np.nan], abs=0.2, nan_ok=True
    )
