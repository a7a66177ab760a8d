import numpy as np
import pandas as pd
import pytest
from support import design_of, rng, sites_of

from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.runtime.notes import collect_notes
from phosdia.statistics.comparisons import Rules, compare_conditions, estimate
from phosdia.statistics.experiment import Experiment

_ = np.nan


def rolled(values, key="Site", top=None):
    values = np.array(values, float)
    members = Quantities(
        pd.DataFrame({key: ["P1"] * len(values)}), list(map(str, range(values.shape[1]))), values
    )
    with collect_notes() as notes:
        return roll_up(members, [key], top).values[0].tolist(), notes


@pytest.mark.parametrize(("key", "unit"), [("Site", "site"), ("Protein.Group", "protein group")])
def test_precursors_that_share_no_run_give_no_ratio(key, unit):
    values, [note] = rolled([[100, 100, 100, _, _, _], [_, _, _, 1000, 1000, 1000]], key)
    assert values == pytest.approx([_, _, _, 1000, 1000, 1000], nan_ok=True)
    assert note.startswith(f"Left out 3 quantities of 1 {unit} (P1): their runs share no precursor")


def test_the_set_with_the_most_linked_runs_is_kept():
    values, _notes = rolled([[10, 20, _, _, _], [_, 2, 4, _, _], [_, _, _, 900, 900]])
    assert values == pytest.approx([11, 22, 44, _, _], nan_ok=True)


def test_a_link_through_a_precursor_outside_the_top_does_not_count():
    values, [note] = rolled([[100, 100, _], [_, _, 500], [1, 1, 1]], top=2)
    assert values == pytest.approx([100, 100, _], nan_ok=True)
    assert "top-2" in note


def test_one_shared_run_carries_the_whole_ratio():
    values, notes = rolled([[100] * 30 + [400] + [_] * 30, [_] * 30 + [50] * 31])
    assert (values[-1] / values[0], notes) == (pytest.approx(4), [])


@pytest.mark.parametrize(("members", "runs"), [(2, 9), (4, 4), (12, 5), (30, 40)])
def test_every_ratio_is_true_however_many_values_are_missing(members, runs):
    random, groups = rng(), 50
    truth = random.lognormal(0, 1.5, (groups, 1, runs))
    values = random.lognormal(12, 3, (groups, members, 1)) * truth
    values[random.random(values.shape) > 1.5 / min(members, runs)] = np.nan
    features = pd.DataFrame({"Site": np.repeat(np.arange(groups), members)})
    names = list(map(str, range(runs)))
    sites = roll_up(Quantities(features, names, values.reshape(-1, runs)), ["Site"])
    scale = sites.values / truth[sites.features.Site, 0]
    assert np.nanmax(scale, axis=1) == pytest.approx(np.nanmin(scale, axis=1), rel=1e-5)
    assert (sites.is_detected() == np.isfinite(values).any(axis=1)[sites.features.Site]).all()
    backwards = roll_up(Quantities(features, names, values.reshape(-1, runs)[:, ::-1]), ["Site"])
    assert backwards.values[:, ::-1] == pytest.approx(sites.values, nan_ok=True)


def test_an_unlinked_site_is_neither_tested_nor_called_absent_from_a_condition():
    members = sites_of(rng().normal(10, 0.1, (20, 6)))
    members.features.loc[1, "Site"] = "P0_S5"
    members.values[0, 3:] = members.values[1, :3] = members.values[2, :3] = np.nan
    sites, experiment = roll_up(members, ["Site"]), Experiment.of(design_of("aaabbb"))
    [comparison] = compare_conditions(sites, estimate(sites.values, experiment, Rules()), experiment, Rules())
    assert "P0_S5" not in comparison.tests.Site.tolist()
    assert comparison.one_sided.Site.tolist() == ["P2_S5"]
