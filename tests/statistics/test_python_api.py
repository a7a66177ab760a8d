"""`import phosdia`, but for whole jobs, which integration/test_cookbook.py runs."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import support
from surface import surface
from traced_results import RELEASED

import phosdia


def test_the_import_loads_nothing_else():
    code = (
        "import sys, phosdia; print(*(name for name in sys.modules if name.startswith(('phosdia', 'numpy'))))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["phosdia"]


def test_every_name_is_documented_and_on_the_surface():
    lines = surface()
    for name in set(phosdia.__all__) - {"Settings"}:
        assert inspect.getdoc(getattr(phosdia, name)) and f"python phosdia.{name}" in lines
    assert {
        "python phosdia.run runs 0",
        "python phosdia.run out keyword",
        "python phosdia.Results.sites",
    } <= lines
    assert not hasattr(phosdia, "perform")


def test_a_run_is_a_table_of_scans(tmp_path):
    scans = phosdia.read_run(support.write_empty_run(tmp_path / "a.mzML"))
    assert np.allclose(scans.rt, np.arange(20) / 60)
    assert scans.iloc[0][["level", "lower_mz", "upper_mz"]].tolist() == [2, 400, 900]
    assert np.stack(scans.mz).tolist() == [[300, 400]] * 20


def test_a_prediction_is_the_commands_and_accounts_for_every_row(tmp_path, capsys):
    peptides = pd.DataFrame({"peptide": ["GHLS[Phospho]EGLVTSK", "PEP?TIDE"], "charge": 2})
    library, rejected = phosdia.predict(peptides, model="fast", fragments=6)
    assert (len(library), len(rejected), capsys.readouterr().out) == (6, 1, "")
    peptides.to_csv(tmp_path / "a.csv", index=False)
    support.phosdia(
        "predict", tmp_path / "a.csv", "--model", "fast", "--fragments", 6, "--out", tmp_path / "a.parquet"
    )
    pd.testing.assert_frame_equal(library, pd.read_parquet(tmp_path / "a.parquet"))


def test_an_earlier_releases_results_open():
    results = phosdia.open_results(str(RELEASED))
    assert results.tables == ["report.parquet", "sites.parquet"] and not results.failed_runs
    assert len(results.precursors()) == 576
    assert results.sites().Site.nunique() == 129


def test_a_matrix_is_tested_as_the_command_tests_it(tmp_path):
    matrix = phosdia.open_results(RELEASED).sites().set_index("Site").filter(regex=r"_\d$")
    design = pd.DataFrame(
        {"condition": ["control"] * 2 + ["treated"] * 2}, pd.Index(matrix.columns, name="run")
    )
    settings = phosdia.Settings(statistics={"alpha": 0.2})
    results = phosdia.stats(
        matrix, design=design, contrasts="control vs treated", settings=settings, out=tmp_path / "a"
    )
    assert not settings.statistics.contrasts
    matrix.to_csv(tmp_path / "matrix.csv")
    design.to_csv(tmp_path / "design.csv")
    (tmp_path / "c.yaml").write_text("statistics: {alpha: 0.2, contrasts: control vs treated}")
    flags = ("--design", tmp_path / "design.csv", "--config", tmp_path / "c.yaml", "--out", tmp_path / "b")
    assert support.phosdia("stats", tmp_path / "matrix.csv", *flags).returncode == 0
    assert results.tests().Changed.any()
    pd.testing.assert_frame_equal(results.tests(), phosdia.open_results(tmp_path / "b").tests())


def test_an_analysis_of_fold_changes_has_tables_but_no_sites(tmp_path):
    sites = phosdia.open_results(RELEASED).sites().set_index("Site")
    changes = np.log2(sites.treated_1 / sites.control_1).dropna().to_frame("treated")
    kinases = support.shared("data/annotation/Kinase_Substrate_Dataset.gz")
    results = phosdia.stats(
        changes, kinases=kinases, settings={"statistics": {"matrix_scale": "log2_changes"}}, out=tmp_path
    )
    assert "statistics/kinase_activities.tsv" in results.tables
    with pytest.raises(phosdia.InputError, match=r"has no table sites\.tsv"):
        results.sites()


@pytest.mark.parametrize(
    ("call", "code", "message"),
    [
        (lambda: phosdia.read_run("none.mzML"), "FILE_NOT_FOUND", "none.mzML"),
        (lambda: phosdia.run([], out="a"), "NO_RUNS", "empty"),
        (
            lambda: phosdia.run("a.mzML", settings={"search": {"pases": 1}}, out="a"),
            "BAD_SETTING",
            "'passes'",
        ),
        (lambda: phosdia.run("a.mzML", threads=-1, out="a"), "BAD_SETTING", "threads is -1"),
        (lambda: phosdia.stats("none.tsv", out="a"), "FILE_NOT_FOUND", "none.tsv"),
        (lambda: phosdia.open_results("none"), "FILE_NOT_FOUND", "is no folder"),
        (lambda: phosdia.open_results(RELEASED).table("job.json"), "FILE_NOT_FOUND", "It has report.parquet"),
        (lambda: phosdia.plot(RELEASED, "P1_S1", out="a.svg"), "SITE_NOT_FOUND", "P1_S1"),
        (lambda: phosdia.export(RELEASED, "ptmsea", out="a.gct"), "BAD_SETTING", "'ptm-sea'"),
    ],
)
def test_bad_input_is_an_input_error(tmp_path, monkeypatch, call, code, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(phosdia.InputError, match=message) as raised:
        call()
    assert raised.value.code == code
