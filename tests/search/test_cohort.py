import numpy as np
import pandas as pd
import pytest
from support import rng

from phosdia.chemistry.notation import parse_valid
from phosdia.search.quantities import normalise, precursor_quantities, roll_up
from phosdia.search.sites import occupancy_texts, site_quantities, site_table


def test_an_interfered_fragment_is_left_out_in_every_run():
    areas, cosines = np.ones((2, 7)), np.ones((2, 7))
    areas[1], areas[0, 0], cosines[0, 0] = 2, 9, 0.3
    cosines[1, 0] = 0.8
    assert precursor_quantities(
        np.array([0, 0]), np.array([0, 7, 14]), areas.ravel(), cosines.ravel()
    ).tolist() == [6, 12]


@pytest.mark.parametrize(("method", "drift"), [("median", 0), ("retention_time", 1)])
def test_normalisation_removes_loading_and_keeps_real_changes(method, drift):
    random, count = rng(), 3000
    precursor, run = np.tile(np.arange(count), 4), np.repeat(np.arange(4), count)
    rt = precursor / count
    changed = (precursor % 5 == 0) & (run >= 2)
    logs = (
        random.normal(15, 2, count)[precursor]
        + run * (0.5 + drift * rt)
        + 2 * changed
        + random.normal(0, 0.1, 4 * count)
    )
    result = np.log2(normalise(2**logs, precursor, run, rt, method)).reshape(4, count)
    change = result[3] - result[0]
    for part in np.array_split(np.arange(count), 3):
        assert np.median(change[part[part % 5 > 0]]) == pytest.approx(0, abs=0.04)
        assert np.median(change[part[part % 5 == 0]]) == pytest.approx(2, abs=0.06)


def test_a_missed_precursor_does_not_lower_its_group():
    rows = pd.DataFrame(
        {"G": "g", "Run": list("aab"), "Precursor.Id": list("xyy"), "Precursor.Normalised": [30.0, 10, 20]}
    )
    assert roll_up(rows, ["G"]).Quantity.tolist() == pytest.approx([40, 80], rel=0.02)


def test_sites_get_their_protein_position_and_window():
    forms = ["AS(UniMod:21)GT(UniMod:21)YK", "LLLLLK", "GGS(UniMod:21)GK"]
    peptides = parse_valid(forms)
    probabilities = np.array([0, 1, 0, 0.6, 0.4, 0] + [0] * 6 + [0, 0, 1, 0, 0])
    report = pd.DataFrame(
        {
            "Run": "a",
            "Precursor.Id": forms,
            "Stripped.Sequence": peptides.sequences().to_pylist(),
            "Protein.Group": ["P2;P1", "P1", "P9"],
            "Genes": "",
            "PTM.Site.FLR": [0.04, np.nan, 0.0],
            "PTM.Site.From.Other.Runs": False,
            **dict.fromkeys(["RT", "Precursor.Quantity", "Precursor.Normalised"], 5.0),
        }
    )
    proteins = pd.DataFrame(
        {"accession": ["P1", "P2"], "gene": ["A", "B"], "sequence": ["ASGTYK", "MKASGTYKLLLLLK"]}
    )
    sites = site_table(report, peptides, probabilities, proteins)
    assert sites.Site.tolist() == ["P2_S4", "P2_T6", "P2_Y7", "P9_GGSGK_S3"]
    assert sites.loc[0, ["Sequence.Window", "All.Sites", "Gene", "Multiplicity"]].tolist() == [
        "____MKASGTYKLLL",
        "P2_S4;P1_S2",
        "B",
        2,
    ]
    assert site_quantities(sites, 0.75).Site.tolist() == ["P2_S4", "P9_GGSGK_S3"]
    assert site_quantities(sites, 0.75, max_flr=0.01).Site.tolist() == ["P9_GGSGK_S3"]
    assert occupancy_texts(peptides, probabilities, forms)[:2] == [
        "AS(UniMod:21){1.000}GT(UniMod:21){0.600}Y{0.400}K",
        None,
    ]
