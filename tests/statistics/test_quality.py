import itertools

import numpy as np
import pandas as pd
import pytest
from support import design_of, rng, shared, sites_of

from phosdia.runtime.notes import collect_notes
from phosdia.statistics.report.quality import assess
from phosdia.statistics.report.replicates import agreement
from phosdia_client.v1.statistics_pb2 import RunFate

BLOCKS = [{}, {"batch": "112122"}, {"pair": "123123"}]


def simulated(conditions, **blocks):
    """A tenth of the sites rise fourfold in each condition. The noise has heavy tails, and blocks exceed it."""
    random, count = rng(), 400
    logs = random.normal(20, 2, (count, 1)) + 0.15 * random.standard_t(5, (count, len(conditions)))
    for labels, effect in [(conditions, 2 * (random.random((count, 9)) < 0.1))] + [
        (labels, random.normal(0, 0.5, (count, 9))) for labels in blocks.values()
    ]:
        logs += effect[:, pd.factorize(np.array(list(labels)))[0]]
    return np.where(random.random(logs.shape) < 0.05, np.nan, logs), design_of(conditions, **blocks)


def named(logs, design, fates=()):
    with collect_notes() as notes:
        outliers = assess(sites_of(logs), design, fates, None, 0.75).outliers
    assert all(run in " ".join(notes) for run in outliers) and bool(notes) == bool(outliers)
    return {int(run[3:]): " and ".join(findings) for run, findings in outliers.items()}


@pytest.mark.parametrize(
    ("conditions", "blocks"),
    [*(("aaabbb", blocks) for blocks in BLOCKS), ("aabbcc", {}), ("a" * 14 + "bbb", {})],
)
def test_a_noisy_run_is_named_and_a_clean_cohort_has_none(conditions, blocks):
    logs, design = simulated(conditions, **blocks)
    assert named(logs, design) == {}
    logs[:, 1] += rng(1).normal(0, 1, len(logs))
    assert named(logs, design) == {1: "disagrees with its replicates"}


@pytest.mark.parametrize(
    ("conditions", "blocks"),
    [("aaabbb", {}), ("aaabbb", BLOCKS[2]), ("aaacccbbb", {}), ("a" * 14 + "bbb", {})],
)
def test_swapped_runs_are_named_with_the_condition_that_each_resembles(conditions, blocks):
    logs, design = simulated(conditions, **blocks)
    swapped = [0, conditions.index("b")]
    logs[:, swapped] = logs[:, swapped[::-1]]
    found = {run: finding[:11] for run, finding in named(logs, design).items()}
    assert found == dict(zip(swapped, ["resembles b", "resembles a"]))


def test_a_swap_between_duplicates_names_all_four():
    logs, design = simulated("aabb")
    assert sorted(named(logs[:, [2, 1, 0, 3]], design)) == [0, 1, 2, 3]


@pytest.mark.parametrize("runs", [[4], [0, 3], [0, 2, 4], [3, 4, 5]])
def test_up_to_half_of_the_runs_may_be_shallow(runs):
    logs, design = simulated("aaabbb")
    logs[220:, runs] = np.nan
    found = named(logs, design)
    assert sorted(found) == runs
    assert all(finding.startswith("has few sites") for finding in found.values())


def test_a_run_that_was_not_normalised_is_named():
    logs, design = simulated("aaabbb")
    logs[:, 2] += 2
    assert named(logs, design) == {2: "has quantities 4.1 times as high as comparable runs"}


@pytest.mark.parametrize(
    ("figure", "values", "words"),
    [
        ("mass_offset_ppm", [-1, 1, 14], "had a mass offset of +14.0 ppm"),
        ("mass_offset_ppm", [-6, -6.5, 6], "had a mass offset of +6.0 ppm"),
        ("mass_tolerance_ppm", [8, 9, 20], "has scattered masses"),
        ("irt_error", [2, 2.2, 6], "fits its retention times badly"),
        ("peak_width_s", [6, 7, 15], "has wide peaks"),
    ],
)
def test_one_miscalibrated_run_of_three_is_named(figure, values, words):
    usual = {"calibrated": True, "cycle_s": 2, "peak_width_s": 6, "mass_tolerance_ppm": 8, "irt_error": 2}
    fates = [RunFate(run=f"run{n}", summary=usual | {figure: value}) for n, value in enumerate(values)]
    [(run, finding)] = named(*simulated("aaa"), fates).items()
    assert (run, finding[: len(words)]) == (2, words)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_real_triplicates_raise_no_false_alarm():
    """Among them are those whose runs are the least evenly spread."""
    values = pd.read_csv(shared("data/quant/naguider_u2os_nocodazole_dia.csv.gz")).iloc[:, 3:].to_numpy()
    values, random = values / np.nanmedian(values / values[:, :1], axis=0), rng()
    assert named(np.log2(values), design_of("a" * 10 + "b" * 10)) == {}
    for cycling in itertools.chain([(1, 7, 9), (1, 5, 9)], (random.permutation(10)[:3] for _ in range(12))):
        runs = [*cycling, *10 + random.permutation(10)[:3]]
        assert agreement(values[:, runs], design_of("aaabbb")).findings == [], runs
