import pandas as pd
import pytest
from support import phosdia

COLUMNS = [
    *(
        "ModifiedPeptide",
        "PeptideSequence",
        "PrecursorCharge",
        "PrecursorMz",
        "Tr_recalibrated",
        "ProteinGroup",
    ),
    *(
        "ProductMz",
        "LibraryIntensity",
        "FragmentType",
        "FragmentSeriesNumber",
        "FragmentCharge",
        "FragmentLossType",
    ),
]


def test_every_row_gets_a_prediction_or_a_reason(tmp_path):
    rows = ["_AVDGS[Phospho (STY)]LPEAFSTEDLLK_,3", "AVDGpSLPEAFSTEDLLK,3+", "AS[Glitter]DFGHK,2", "AAK,2"]
    rows += ["LLLDDDEEK,9", "LLLDDDEEK,two", "LLLDDDEEK,", "LLLDDDEEK/2,"]
    (tmp_path / "in.csv").write_text("\n".join(["peptide,charge", *rows]))
    assert phosdia("predict", tmp_path / "in.csv", "--out", tmp_path / "out.tsv").returncode == 0
    library, rejected = (pd.read_csv(tmp_path / name, sep="\t") for name in ("out.tsv", "out.rejected.tsv"))
    assert list(library) == [*COLUMNS, "Origin", "IonMobility"]
    assert library.ModifiedPeptide.unique().tolist() == ["AVDGS(UniMod:21)LPEAFSTEDLLK", "LLLDDDEEK"]
    assert 6 <= library.groupby("ModifiedPeptide").size().max() <= 25
    assert rejected.row.tolist() == [3, 4, 5, 6, 7]
    for reason, words in zip(
        rejected.reason, ["unknown modification", "length", "range of 1 to 6", "possible", "no charge"]
    ):
        assert words in reason


@pytest.mark.integration
def test_a_model_tuned_on_a_jobs_own_runs_serves_a_later_job(demo, tmp_path):
    out, store = demo[0], ("--store", demo[0] / "store")
    trained = phosdia("train", out, "--name", "demo", "--epochs", 3, *store)
    assert trained.stdout.count("the new network is better") == 2, trained.stderr
    assert "\ndemo@1\tHCD\tdefault" in phosdia("models", *store).stdout
    job = (
        "run",
        out / "input" / "control_1.mzML",
        "--fasta",
        out / "input" / "proteins.fasta",
        "--passes",
        1,
        "--out",
        tmp_path,
    )
    assert phosdia(*job, "--model", "demo", *store).returncode == 0
    tuned = pd.read_parquet(tmp_path / "report.parquet")
    assert phosdia(*job, *store).returncode == 0
    plain = pd.read_parquet(tmp_path / "report.parquet")
    assert tuned.RT.corr(tuned.iRT, "spearman") > plain.RT.corr(plain.iRT, "spearman")
    assert len(tuned) >= 0.99 * len(plain)
    assert (
        "holds no model 'other' (it has: default, fast, cohort@1"
        in phosdia(*job, "--model", "other", *store).stderr
    )


def test_evaluate_writes_its_files(tuned, tmp_path):
    result = phosdia(
        "evaluate", tuned.parent / "library.tsv", "--model", "mine@1", "--store", tuned, "--out", tmp_path
    )
    assert "median_spectral_angle" in result.stdout, result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {
        "evaluation.tsv",
        "likely_false.tsv",
        "mirror_plots.html",
    }
