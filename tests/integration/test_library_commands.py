import json

import pandas as pd
import pytest
from support import phosdia, shared

from phosdia.cli.commands.demo import PLANTED_SPACE


def succeeds(*arguments):
    result = phosdia(*arguments)
    assert result.returncode == 0, result.stderr
    return result


def test_a_search_result_becomes_a_library_and_merges_under_a_measured_one(tmp_path):
    measured, result = (
        shared("data/formats/libraries/phospho_fragpipe_library.tsv.gz"),
        shared("data/formats/results/phospho_psms.pep.xml"),
    )
    succeeds("library", "convert", result, tmp_path / "predicted.msp")
    succeeds("library", "merge", tmp_path / "predicted.msp", measured, "--out", tmp_path / "hybrid.tsv")
    rows = pd.read_csv(tmp_path / "hybrid.tsv", sep="\t").drop_duplicates(
        ["ModifiedPeptide", "PrecursorCharge"]
    )
    assert rows.Origin.value_counts().to_dict() == {"unknown": 12, "predicted": 10}
    assert "would overwrite the input" in phosdia("library", "convert", *[tmp_path / "hybrid.tsv"] * 2).stderr


@pytest.mark.integration
def test_a_built_library_with_entrapments_measures_the_error_rate(demo, tmp_path):
    inputs, library = demo[0] / "input", tmp_path / "library.arrow"
    build = (
        "library",
        "build",
        "--fasta",
        inputs / "proteins.fasta",
        "--sites",
        demo[0] / "sites.tsv",
        "--out",
        library,
    )
    assert "core-minutes" in succeeds(*build, "--dry-run").stdout
    assert not library.exists()
    succeeds(*build, "--entrapment", "--model", "fast")
    result = succeeds(
        "run", inputs / "control_1.mzML", "--library", library, "--passes", 1, "--out", tmp_path
    )
    figures = json.loads((tmp_path / "job.json").read_text())["cohort"]["entrapment"]
    assert figures["size_ratio"] == 1
    assert figures["lower_bound"] <= figures["paired_bound"] <= figures["upper_bound"] < 0.03
    report = pd.read_parquet(tmp_path / "report.parquet")
    assert len(report) >= figures["targets"] > 700
    assert (report["Protein.Group"] != "").all()
    assert "entrapments passed" in result.stdout


def test_a_later_job_reuses_the_focused_library(cohort, tmp_path):
    run, library = cohort / "input" / "control_1.mzML", cohort / "focused_library.arrow"
    succeeds("run", run, "--library", library, "--passes", 1, "--store", cohort / "store", "--out", tmp_path)
    assert json.loads((tmp_path / "job.json").read_text())["steps"]["search control_1"]["reused"]


def test_a_library_from_runs_holds_their_measured_spectra(cohort, tmp_path):
    inputs = cohort / "input"
    sources = (*inputs.glob("*.mzML"), "--fasta", inputs / "proteins.fasta", "--store", cohort / "store")
    succeeds("library", "build", *sources, *PLANTED_SPACE, "--out", tmp_path / "direct.parquet")
    ours, confirmed = (
        pd.read_parquet(path) for path in (tmp_path / "direct.parquet", cohort / "library.parquet")
    )
    assert set(ours.ModifiedPeptide) == set(confirmed.ModifiedPeptide)
    assert (ours.Origin == "measured").mean() > 0.5


@pytest.mark.integration
def test_library_settings_are_compared_on_one_run(demo, tmp_path):
    inputs = demo[0] / "input"
    varied = ("--vary", "max_phosphates=0,1", "--vary", "min_mz=1390")
    succeeds(
        "library",
        "compare",
        inputs / "control_1.mzML",
        "--fasta",
        inputs / "proteins.fasta",
        *varied,
        "--out",
        tmp_path / "t.tsv",
    )
    table = pd.read_csv(tmp_path / "t.tsv", sep="\t")
    assert table.Settings.tolist() == ["as given", "max_phosphates=0", "min_mz=1390"]
    assert table["Backbones.Found"][0] > 2 * table["Backbones.Found"][1] > 0
    assert "No peptide fits" in table.Error[2]
