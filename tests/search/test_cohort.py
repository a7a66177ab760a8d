import numpy as np
import pandas as pd
import pytest

from phosdia.formats.fasta import read_fasta
from phosdia.search.cohort.proteins import parsimony, protein_groups
from phosdia.search.cohort.quantities import precursor_quantities
from phosdia.search.cohort.scores import CohortScores
from phosdia.search.schemas import DOUBTS, WINNERS


def test_an_interfered_fragment_is_left_out_in_every_run():
    areas, cosines = np.ones((2, 7)), np.ones((2, 7))
    areas[1], areas[0, 0], cosines[:, 0], cosines[:, 1] = 2, 9, (0.3, 0.8), (0.8, 1.0)
    quantities = precursor_quantities(np.array([0, 0]), areas, cosines).quantity
    assert quantities == pytest.approx([5.9, 11.8])


def test_parsimony_drops_explained_proteins_and_joins_equal_ones():
    leaders = parsimony({"A": 3, "A;B": 2, "B;C;D": 1, "C;D": 1, "A;E": 1, "": 4})
    assert {protein: name for protein, (_, name) in leaders.items()} == {"A": "A", "C": "C;D", "D": "C;D"}


def test_a_protein_competes_with_its_own_decoy():
    names = [f"P{n}" for n in range(200)] + ["P0;Q", "P1"]
    backbones = pd.DataFrame({"proteins": names, "genes": [*[""] * 200, "G;H", ""], "family": range(202)})
    targets, decoys = np.append(np.full(201, 5.0), -np.inf), np.append(np.full(201, -np.inf), 6)
    groups = protein_groups(backbones, CohortScores(np.arange(202), targets, decoys), read_fasta([]), 0.02)
    assert groups.loc[200].tolist() == ["P0", "P0;Q", "G", pytest.approx(2 / 199)]
    assert groups["PG.Q.Value"][1] == 1


def test_a_near_miss_that_one_run_overlooks_is_refused_by_the_others(tmp_path):
    """Pair 0 is clear in every run. Pair 1 passes in one, and pair 2 is doubted in only one."""
    pairs, folders = np.arange(400), [tmp_path / name for name in "abc"]
    for folder, doubts in zip(folders, ([0, 0.01, 0.9], [0, 0.95, 0], [0, 1, 0])):
        folder.mkdir()
        scores = np.where(pairs < 300, 8, 2 - pairs / 400).astype(np.float32)
        winners = pd.DataFrame({"pair": pairs, "decoy": (pairs >= 300) & (pairs % 2 == 0), "score": scores})
        WINNERS.write(winners.drop(np.flatnonzero(np.array(doubts) > 0.5)), folder / "winners.parquet")
        table = pd.DataFrame({"pair": range(3), "decoy": False, "near_miss": np.float32(doubts)})
        DOUBTS.write(table, folder / "doubts.parquet")
    assert (CohortScores.of(folders[:1]).target_q()[:2] <= 0.01).all()
    q = CohortScores.of(folders).target_q()
    assert (q[:3] <= 0.01).tolist() == [True, False, True]
    assert (q == CohortScores.of(folders[::-1]).target_q()).all()
