"""Designs from ../shared/faults, through the whole analysis. In most, 5 of 45 sites rise."""

import pandas as pd
import pytest
from support import shared

from phosdia.runtime.notes import collect_notes
from phosdia.statistics.analysis import analyse
from phosdia.statistics.inputs import Inputs
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest


@pytest.fixture
def analysed(tmp_path_factory):
    def analysed(folder, table, design):
        folder, out = shared(f"faults/{folder}"), tmp_path_factory.mktemp("out")
        request = AnalyseCohortRequest(
            cohort_uri=(folder / table).as_uri(), design_uri=(folder / design).as_uri()
        )
        request.fasta_uris.extend(path.as_uri() for path in folder.glob("*.fasta"))
        with collect_notes() as notes:
            analyse(Inputs(request), out)
        return pd.read_csv(out / "statistics/site_tests.tsv", sep="\t"), notes, out

    return analysed


@pytest.mark.parametrize(
    ("folder", "table", "design", "words"),
    [
        ("bioreplicate-pairs", "paired.tsv", "annotation.csv", ["are paired by BioReplicate"]),
        ("sdrf-repeated-rows", "m.tsv", "mixed.sdrf.tsv", ["joined the several rows of 6 runs"]),
        ("run-name-hint", "upper.tsv", "d.tsv", []),
    ],
)
def test_five_of_45_sites_change(analysed, folder, table, design, words):
    tests, notes, _ = analysed(folder, table, design)
    assert (len(tests), tests.Changed.sum(), len(notes)) == (45, 5, len(words))
    assert all(word in note for word, note in zip(words, notes))


def test_fractions_are_summed(analysed):
    tests, notes, out = analysed("fractions-averaged", "fractions.tsv", "fractions.sdrf.tsv")
    truth = pd.read_csv(shared("faults/fractions-averaged/truth.tsv"), sep="\t")
    truth = truth.fc.set_axis(truth.acc + "_S" + truth.pos.astype(str))
    assert set(tests.Site[tests.Changed]) == set(truth.index[truth > 0])
    assert tests.set_index("Site")["Log2.Fold.Change"].to_dict() == pytest.approx(truth.to_dict(), abs=0.35)
    assert "Fractions were summed: 12 runs are 6 samples." in notes
    assert not [note for note in notes if note.startswith(("Quality", "Left out"))]
    exported = pd.read_csv(out / "msstats_ptm.csv").drop_duplicates("Run")
    assert exported.groupby("BioReplicate").Fraction.agg(list).tolist() == [[1, 2]] * 6


def test_a_covariate_is_named_as_unused(analysed):
    _, [note], _ = analysed("factorial", "factorial.tsv", "factorial_design.tsv")
    assert "did not use 3 columns (genotype, time, age)" in note


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("mis3.csv", "Phos_Cyc_3 resembles nocodazole more than its own condition, cycling"),
        ("half3.csv", "each of 3 runs (Phos_Noco_1, Phos_Noco_2, Phos_Noco_3) has few sites"),
    ],
)
def test_bad_runs_among_triplicates_are_named(analysed, table, words):
    _, notes, out = analysed("mislabelled", table, "d3.csv")
    [note] = [note for note in notes if note.startswith("Quality control")]
    assert words in note
    assert "No run stands out" not in (out / "report.html").read_text()


def test_msstats_replicates_give_the_tests_of_stated_pairs(analysed):
    implied, stated = (
        analysed("bioreplicate-pairs", "paired.tsv", name)[0]
        for name in ("annotation.csv", "annotation_pair.csv")
    )
    pd.testing.assert_frame_equal(implied, stated)
