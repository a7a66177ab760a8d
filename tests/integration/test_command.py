import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from servers import until
from support import TABLES, phosdia, phosdia_process, tables_in, write_empty_run

from phosdia.cli.commands.demo import PLANTED_SPACE


def record(out):
    return json.loads((out / "job.json").read_text())


def test_a_job_finds_what_was_planted(results):
    report, truth = (
        pd.read_parquet(results / "report.parquet"),
        pd.read_parquet(results / "input" / "truth.parquet"),
    )
    keys = ["Run", "Modified.Sequence", "Precursor.Charge"]
    sure = report[~(report["PTM.Site.Confidence"] < 0.99)].merge(truth, "left", keys)
    assert len(sure) > 0.75 * len(truth)
    assert sure.Ratio.notna().mean() > 0.985
    assert report[["Q.Value", "Global.Q.Value"]].max().max() <= 0.01
    assert report["PTM.Site.Confidence"].isna().equals(~report["Modified.Sequence"].str.contains("UniMod:21"))


def test_the_demo_tells_how_much_it_planted(demo):
    out, printed = demo
    assert f"of {len(pd.read_parquet(out / 'input' / 'truth.parquet')):,}" in printed


def test_the_clean_demo_raises_no_alarm(demo):
    assert not record(demo[0]).get("notes")


def test_the_sites_that_changed_are_those_planted_to(results):
    truth = pd.read_parquet(results / "input" / "truth.parquet")
    ratios = truth.set_index(truth["Modified.Sequence"] + truth["Precursor.Charge"].astype(str)).Ratio
    sites = pd.read_parquet(results / "sites.parquet").query("`Is.Called` and Probability > 0.75")
    planted = sites["Precursor.Id"].map(ratios.groupby(level=0).first()).groupby(sites.Site).first()
    tests = pd.read_csv(results / "statistics" / "site_tests.tsv", sep="\t").join(
        planted.rename("ratio"), on="Site"
    )
    changed = tests["Adjusted.P.Value"] <= 0.05
    assert changed[tests.ratio != 1].mean() > 0.9
    assert (tests.ratio[changed] == 1).mean() < 0.09
    assert (2 ** tests["Log2.Fold.Change"] / tests.ratio)[changed].median() == pytest.approx(1, abs=0.05)
    assert set(pd.read_csv(results / "sites.tsv", sep="\t")["Sequence.Window"].str[7]) == set("STY")


def test_the_second_pass_learns_from_the_first_and_marks_what_it_adds(results):
    job, report = record(results), pd.read_parquet(results / "report.parquet")
    assert job["tuned_model"]["reference"] == "cohort@1"
    assert 0 < report["Second.Pass.Only"].mean() < 0.1


def test_a_subset_teaches_the_library_and_too_little_skips_the_tuning(cohort, tmp_path):
    rows = pd.read_parquet(cohort / "library.parquet")
    rows[rows.ModifiedPeptide.isin(rows.ModifiedPeptide.unique()[:150])].to_parquet(tmp_path / "few.parquet")
    (tmp_path / "c.yaml").write_text("search: {library_runs: 1, fdr: 0.05}")
    runs = [cohort / "input" / f"control_{n}.mzML" for n in (1, 2)]
    result = phosdia(
        "run",
        *runs,
        "--library",
        tmp_path / "few.parquet",
        "--config",
        tmp_path / "c.yaml",
        "--out",
        tmp_path,
    )
    assert "without fine-tuning: the first pass gave too few clear spectra" in result.stderr
    assert [step for step in record(tmp_path)["steps"] if "search" in step] == [
        "first search control_2",
        "search control_1",
        "search control_2",
    ]
    assert pd.read_parquet(tmp_path / "report.parquet").groupby("Run").size().min() > 100


def test_the_same_command_reuses_every_step(cohort, tmp_path):
    inputs = cohort / "input"
    command = (
        "run",
        *inputs.glob("*.mzML"),
        "--fasta",
        inputs / "proteins.fasta",
        "--design",
        inputs / "design.tsv",
        *PLANTED_SPACE,
    )
    first, again = (phosdia(*command, "--store", cohort / "store", "--out", tmp_path) for _ in range(2))
    assert (again.returncode, again.stdout) == (0, first.stdout)
    assert all(step["reused"] for step in record(tmp_path)["steps"].values())
    assert tables_in(tmp_path) == tables_in(cohort)


def test_the_demo_reuses_every_step_too(demo, tmp_path):
    out, printed = demo
    again = phosdia("demo", "--out", tmp_path, "--store", out / "store")
    assert again.stdout == printed.replace(str(out), str(tmp_path))
    assert all(step["reused"] for step in record(tmp_path)["steps"].values())


def test_threads_and_the_order_of_runs_change_no_table(demo, tmp_path):
    """In two processes, so that an order that follows Python's hashes would show too."""
    inputs = demo[0] / "input"
    runs = [inputs / "control_1.mzML", inputs / "treated_1.mzML"]
    flags = ("--library", demo[0] / "library.parquet", "--passes", 1)
    for name, command, order, threads in (("a", phosdia, runs, 1), ("b", phosdia_process, runs[::-1], 2)):
        result = command("run", *order, *flags, "--threads", threads, "--out", tmp_path / name)
        assert result.returncode == 0, result.stderr
    assert len(pd.read_parquet(tmp_path / "a" / "report.parquet")) > 2000
    for table in (*TABLES, "report.html"):
        assert (tmp_path / "a" / table).read_bytes() == (tmp_path / "b" / table).read_bytes(), table


def test_a_bad_run_fails_alone_and_names_stay_text(cohort, tmp_path):
    inputs, name = cohort / "input", "=1+<img src=x> é"
    shutil.copy(inputs / "control_1.mzML", tmp_path / f"{name}.mzML")
    (tmp_path / "cut.mzML").write_bytes((inputs / "control_2.mzML").read_bytes()[:3_000_000])
    shared = ("--fasta", inputs / "proteins.fasta", "--store", cohort / "store", "--out", tmp_path / "out")
    (tmp_path / "c.yaml").write_text("search: {fine_tune: false}")
    shared += ("--config", tmp_path / "c.yaml", *PLANTED_SPACE)
    result = phosdia("run", *tmp_path.glob("*.mzML"), *shared)
    assert result.returncode == 3
    assert "Run cut failed" in result.stderr
    job = record(tmp_path / "out")
    assert [(fate["run"], fate["error_code"]) for fate in job["runs"]] == [
        (name, ""),
        ("cut", "TRUNCATED_FILE"),
    ]
    assert job["steps"][f"first search {name}"]["reused"]
    assert set(pd.read_parquet(tmp_path / "out" / "report.parquet").Run) == {name}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "cut failed" in page
    assert "<img src=x" not in page
    assert f"\t'{name}\n" in (tmp_path / "out" / "sites.tsv").read_text()


def test_nothing_identified_still_gives_valid_tables(cohort, tmp_path):
    (tmp_path / "peptides.csv").write_text("peptide\nWWWWHHHHCCK\nFFFFMMMMYYR\n")
    (tmp_path / "design.csv").write_text("run,condition\ncontrol_1,a\ncontrol_2,b\n")
    runs = [cohort / "input" / f"control_{n}.mzML" for n in (1, 2)]
    result = phosdia(
        "run",
        *runs,
        "--peptides",
        tmp_path / "peptides.csv",
        "--design",
        tmp_path / "design.csv",
        "--out",
        tmp_path,
    )
    assert result.returncode == 0, result.stderr
    assert "Nothing passed 1% FDR" in result.stderr
    assert "there was no second" in result.stderr
    for table in ("report.parquet", "sites.parquet"):
        empty, full = (pd.read_parquet(folder / table) for folder in (tmp_path, cohort))
        assert (len(empty), list(empty)) == (0, list(full))


def test_a_library_and_a_peptide_list_are_searched_together(cohort, tmp_path):
    rows = pd.read_parquet(cohort / "library.parquet")
    is_listed = rows.PeptideSequence.str[0] < "L"
    rows[is_listed].ModifiedPeptide.drop_duplicates().to_csv(tmp_path / "peptides.csv", index=False)
    rows[~is_listed].assign(Tr_recalibrated=lambda t: t.Tr_recalibrated / 9 + 70).to_csv(
        tmp_path / "minutes.csv"
    )
    sources = ("--library", tmp_path / "minutes.csv", "--peptides", tmp_path / "peptides.csv")
    assert (
        phosdia(
            "run", cohort / "input" / "control_1.mzML", *sources, "--passes", 1, "--out", tmp_path
        ).returncode
        == 0
    )
    found = pd.read_parquet(tmp_path / "report.parquet")["Stripped.Sequence"]
    for part in (rows[is_listed], rows[~is_listed]):
        assert part.PeptideSequence.isin(found).mean() > 0.85


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a.mzXML", "--library", "bad.tsv"], "a.mzXML is"),
        (["a.mzML"], "nothing to search for"),
        (["missing.mzML", "--library", "bad.tsv"], "missing.mzML does not exist"),
        (["a.mzML", "a.mzXML", "--library", "bad.tsv"], "would both be the run 'a'"),
        (["a.mzML", "--library", "bad.tsv"], "bad.tsv has no column for the peptide"),
        (["a.mzML", "--library", "bad.tsv", "--design", "bad.tsv"], "bad.tsv, line 2: 'b' is not among"),
        (["a.mzML", "--library", "library.parquet"], "would overwrite the input"),
    ],
)
def test_bad_input_gets_one_clear_line(tmp_path, arguments, words):
    write_empty_run(tmp_path / "a.mzML")
    for name in ("a.mzXML", "bad.tsv"):
        (tmp_path / name).write_text("run\tcondition\nb\tx\n")
    result = phosdia(
        "run", *(a if a.startswith("--") else tmp_path / a for a in arguments), "--out", tmp_path
    )
    assert result.returncode == 2
    assert words in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


@pytest.mark.integration
def test_a_scoring_network_is_trained_stored_and_searched_with(demo, scoring, tmp_path):
    (tmp_path / "c.yaml").write_text("search: {network_model: scorer}")
    arguments = (
        "--library",
        demo[0] / "focused_library.arrow",
        "--passes",
        1,
        "--config",
        tmp_path / "c.yaml",
    )
    result = phosdia(
        "run", demo[0] / "input" / "treated_3.mzML", *arguments, "--store", scoring, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    found, usual = (record(out)["runs"][-1]["summary"]["backbones"] for out in (tmp_path, demo[0]))
    assert found == pytest.approx(usual, rel=0.03)
    assert "scorer@1" in phosdia("models", "--store", scoring).stdout


def start_job(cohort, out):
    runs = [cohort / "input" / f"control_{n}.mzML" for n in (1, 2)]
    arguments = [
        "run",
        *runs,
        "--library",
        cohort / "library.parquet",
        "--passes",
        1,
        "--threads",
        1,
        "--out",
        out,
    ]
    job = psutil.Popen(
        [sys.executable, "-m", "phosdia", *map(str, arguments)], stderr=subprocess.PIPE, text=True
    )
    return job, until(lambda: searches_of(job))[0]


def searches_of(job):
    assert job.poll() is None
    with contextlib.suppress(psutil.NoSuchProcess):
        return [child for child in job.children() if "phosdia.search.worker" in child.cmdline()]
    return []


def test_a_search_that_is_killed_twice_costs_one_run(cohort, tmp_path):
    job, child = start_job(cohort, tmp_path)
    child.kill()
    until(lambda: [other for other in searches_of(job) if other != child])[0].kill()
    assert "control_1.mzML was killed" in job.communicate()[1]
    assert [fate["error_code"] for fate in record(tmp_path)["runs"]] == ["OUT_OF_MEMORY", ""]


def test_an_interrupt_leaves_no_child_and_no_partial_output(cohort, tmp_path):
    job, child = start_job(cohort, tmp_path)
    os.kill(job.pid, signal.SIGTERM)
    assert "Run the same command again" in job.communicate()[1]
    assert job.returncode == 130
    assert not child.is_running()
    assert not [*tmp_path.rglob(".partial*"), *tmp_path.glob("*.parquet")]


@pytest.mark.integration
def test_a_full_disk_leaves_nothing_half_written_and_the_command_then_resumes(small, tmp_path):
    """On a file system of its own, which grows after each failure."""
    if subprocess.run("unshare -rm true", shell=True, capture_output=True).returncode:
        pytest.skip("this system allows no private mounts")
    script = """
        mount -t tmpfs -o size=1m none disk
        for size in 4 8 12 16 20 24 200 400; do
            "$@" --out disk 2>>errors && break
            find disk -name '.partial*' -o -name job.json >>left
            mount -o remount,size=${size}m disk
        done
        cp -r disk out
    """
    (tmp_path / "disk").mkdir()
    command = [sys.executable, "-m", "phosdia", "run", *small.runs, *small.flags, "--design", small.design]
    subprocess.run(
        ["unshare", "-rm", "sh", "-ec", script, "sh", *map(str, command)], cwd=tmp_path, check=True
    )
    errors = [line for line in (tmp_path / "errors").read_text().splitlines() if "Error" in line]
    assert len(errors) >= 3
    assert all("The disk is full" in line for line in errors), errors
    assert (tmp_path / "left").read_text() == ""
    assert record(tmp_path / "out")["steps"]["library"]["reused"]
    assert tables_in(tmp_path / "out") == tables_in(small.expected)
