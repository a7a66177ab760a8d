import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import rng

from phosdia.chemistry.notation import parse_valid
from phosdia.quantification.normalisation import loading_offsets, note_unnormalised
from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.quantification.site_matrix import (
    SITE_MATRIX_SCHEMA,
    SITE_PRECURSOR_SCHEMA,
    Cutoff,
    SitePrecursors,
)
from phosdia.quantification.site_names import SITE_SCHEMA, name_sites

NAN = np.nan


@pytest.mark.parametrize(("method", "drift"), [("median", 0), ("retention_time", 1)])
def test_normalisation_removes_loading_and_keeps_real_changes(method, drift):
    random, count = rng(), 3000
    precursor, run = np.indices((count, 4))
    rt, changed = precursor / count, (precursor % 5 == 0) & (run >= 2)
    logs = (
        random.normal(15, 2, (count, 1))
        + run * (0.5 + drift * rt)
        + 2 * changed
        + random.normal(0, 0.1, rt.shape)
    )
    offsets = loading_offsets(logs, method, rt)
    change = logs[:, 3] - offsets[3](rt[:, 3]) - logs[:, 0] + offsets[0](rt[:, 0])
    for part in np.array_split(np.arange(count), 3):
        assert np.median(change[part[part % 5 > 0]]) == pytest.approx(0, abs=0.04)
        assert np.median(change[part[part % 5 == 0]]) == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("shared", [0, 9, 10])
def test_a_run_is_either_normalised_or_named(caplog, shared):
    logs = rng().normal(15, 0.1, (60, 3)) + np.array([0, 0, 3])
    logs[40:, :2] = logs[shared:40, 2] = NAN
    note_unnormalised(logs, "none", list("abc"))
    note_unnormalised(logs[:, :1], "median", ["a"])
    assert not caplog.text
    note_unnormalised(logs, "median", list("abc"))
    is_left = loading_offsets(logs, "median")[2].y[0] == 0
    assert ("Did not normalise 1 run (c)" in caplog.text) == is_left == (shared < 10)


def rolled(values, top=None):
    members = Quantities(
        pd.DataFrame({"G": ["g"] * len(values)}), list("abcd")[: len(values[0])], np.array(values, float)
    )
    return roll_up(members, ["G"], top).values[0].tolist()


def test_a_missed_precursor_does_not_lower_its_group():
    assert rolled([[30, NAN, NAN], [10, 20, NAN]]) == pytest.approx([40, 80, NAN], rel=0.02, nan_ok=True)


def test_a_stray_value_hardly_moves_its_group_and_top_keeps_the_strongest():
    steady = [[10, 10, 10, 10]] * 5
    first, *_, last = rolled([*steady, [10, 10, 10, 1000]])
    assert last / first < 1.2
    assert rolled([[1, 8], [20, 20], [30, 30], [50, 50]], top=3) == pytest.approx([100, 100])


def types_of(table):
    return list(table.dtypes.astype(str).items())


def test_sites_get_every_protein_position_and_their_window():
    peptides = parse_valid(["AS(UniMod:21)GT(UniMod:21)YK", "GGS(UniMod:21)GK", "GGS(UniMod:21)GR"])
    described = pd.DataFrame({"Protein.Group": ["P2;P1", "P9", "P8"], "Genes": "", "start": [NAN, NAN, 40]})
    proteins = pd.DataFrame(
        {"accession": ["P1", "P2"], "gene": ["A", "B"], "sequence": ["ASGTYK", "MKASGTYKLL"]}
    )
    sites = name_sites(peptides, np.flatnonzero(peptides.modifications), described, proteins)
    assert types_of(sites) == list(SITE_SCHEMA.items())
    assert sites.Site.tolist() == ["P2_S4", "P2_T6", "P9_GGSGK_S3", "P8_S42"]
    assert sites.loc[0, ["Sequence.Window", "All.Sites", "Gene", "Multiplicity"]].tolist() == [
        "____MKASGTYKLL_",
        "P2_S4;P1_S2",
        "B",
        2,
    ]


@pytest.mark.parametrize(
    ("cutoff", "counted"),
    [
        (Cutoff(0.75), "a"),
        (Cutoff(0.5), "ab"),
        (Cutoff(0.5, max_flr=0.05), "a"),
        (Cutoff(0.75, scope="condition", conditions={"a": "x", "b": "y", "c": "x"}), "ac"),
        (Cutoff(0.75, samples={"a": 0, "b": 0, "c": 1}), "ab"),
        (Cutoff(0.75, scope="cohort"), "abc"),
    ],
)
def test_the_cut_off_holds_by_run_condition_or_cohort(cutoff, counted):
    named = dict.fromkeys(
        ["Site", "Protein", "Gene", "Residue", "Sequence.Window", "All.Sites", "Precursor.Id"], "x"
    )
    measured = {"Probability": [0.9, 0.6, 0.4], "PTM.Site.FLR": [0.01, 0.1, 0.2], "Precursor.Normalised": 5.0}
    rows = pa.table(pd.DataFrame({"Run": list("abc"), "Multiplicity": 1, "Position": 1, **named, **measured}))
    precursors = SitePrecursors.of([rows[:1], rows[1:]], list("abc"), cutoff)
    sites = precursors.sites()
    assert types_of(precursors.normalised.features) == list(SITE_PRECURSOR_SCHEMA.items())
    assert types_of(sites.features) == list(SITE_MATRIX_SCHEMA.items())
    assert "".join(np.array(sites.runs)[np.isfinite(sites.values[0])]) == counted
