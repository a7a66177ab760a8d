import pandas as pd

from phosdia.formats.design import read_design
from phosdia.formats.fasta import read_fasta
from phosdia.simulation.cohort import simulate_cohort


def test_a_seed_decides_the_cohort_and_its_truth_is_in_its_fasta(tmp_path):
    runs = {}
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        (tmp_path / name).mkdir()
        runs[name] = (tmp_path / name / simulate_cohort(tmp_path / name, 1, 5, seed)[0]).read_bytes()
    assert runs["a"] == runs["b"] != runs["c"]
    truth = pd.read_parquet(tmp_path / "a" / "truth.parquet")
    proteome = ".".join(read_fasta([tmp_path / "a" / "proteins.fasta"]).sequence)
    assert len(truth) > 50
    assert all(
        text in proteome for text in truth["Modified.Sequence"].str.replace(r"\(.*?\)", "", regex=True)
    )
    assert list(read_design(tmp_path / "a" / "design.tsv", truth.Run.unique()).condition) == [
        "control",
        "treated",
    ]
