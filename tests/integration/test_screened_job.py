import json

import pandas as pd
import pytest
from support import phosdia


def write_one_site(fasta, path):
    header, *lines = fasta.read_text().split(">")[1].splitlines()
    path.write_text(f"protein\tposition\n{header.split()[0]}\t{''.join(lines).index('S', 20) + 1}\n")


def test_a_dry_run_states_the_search_space(small, tmp_path):
    def plan(*flags):
        result = phosdia("run", small.runs[0], "--fasta", small.fasta, *flags, "--dry-run", "--out", tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert plan().startswith(
        "The search space is a digest by trypsin/p with up to 2 missed cleavages. Residues: 7 to 35. "
        "Charges: 2 to 4. Phosphates on S, T or Y: 0 to 3. Fixed modifications: Carbamidomethyl on C. "
        "Variable modifications: up to 1 of Oxidation on M, Acetyl on the protein's N-terminus.\n"
    )
    changed = plan("--phosphates=1-2", "--charges=3", "--variable-modifications=")
    assert "Charges: 3. Phosphates on S, T or Y: 1 to 2." in changed and "modifications: none." in changed
    assert "Charges: 2 to 3. Phosphates on S, T or Y: 0." in plan("--preset=proteome")


def test_a_site_list_beside_the_whole_fasta_leaves_the_space_wide(small, tmp_path):
    write_one_site(small.fasta, tmp_path / "sites.tsv")
    (tmp_path / "c.yaml").write_text("library: {screen_above: 0}")
    flags = ("--fasta", small.fasta, "--sites", tmp_path / "sites.tsv", "--config", tmp_path / "c.yaml")
    result = phosdia("run", small.runs[0], *flags, "--digest-fasta", "--dry-run", "--out", tmp_path / "out")
    assert "Charges: 2 to 4." in result.stdout and "favours the peptides with a listed site" in result.stdout


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--charges=2..4", "a range like 2-4"),
        ("--charges=4-2", "min_charge is above"),
        ("--enzyme=tripsin", "trypsin"),
    ],
)
def test_an_impossible_search_space_is_refused(small, tmp_path, flag, words):
    result = phosdia("run", small.runs[0], "--fasta", small.fasta, flag, "--out", tmp_path)
    assert result.returncode == 2 and words in result.stderr


@pytest.mark.integration
def test_a_screened_job_finds_what_was_planted_though_a_run_fails(simulated, tmp_path):
    (tmp_path / "c.yaml").write_text("library: {screen_above: 0, model: fast, max_isomers: 1}")
    (tmp_path / "cut.mzML").write_bytes((simulated / "control_2.mzML").read_bytes()[:3_000_000])
    write_one_site(simulated / "proteins.fasta", tmp_path / "sites.tsv")
    runs = simulated / "control_1.mzML", simulated / "treated_1.mzML", tmp_path / "cut.mzML"
    flags = (
        "--fasta",
        simulated / "proteins.fasta",
        "--config",
        tmp_path / "c.yaml",
        "--entrapment",
        *("--sites", tmp_path / "sites.tsv", "--digest-fasta"),
        "--passes",
        1,
    )
    for order in (runs, runs[::-1]):
        result = phosdia("run", *order, *flags, "--out", tmp_path / "out")
        assert result.returncode == 3 and "Run cut failed" in result.stderr, result.stderr
    job = json.loads((tmp_path / "out" / "job.json").read_text())
    assert {"screen control_1", "screen treated_1", "screened library"} <= job["steps"].keys()
    assert all(step["reused"] for step in job["steps"].values())
    assert job["cohort"]["entrapment"]["size_ratio"] == pytest.approx(1, abs=0.01)
    assert "a screen of the runs" in job["search_space"]
    assert "a screen of the runs" in (tmp_path / "out" / "report.html").read_text()
    found, planted = (
        set(pd.read_parquet(path)["Modified.Sequence"].str.replace(r"\(.*?\)", "", regex=True))
        for path in (tmp_path / "out" / "report.parquet", simulated / "truth.parquet")
    )
    assert len(found & planted) > 0.8 * len(planted) and len(found - planted) < 0.05 * len(found)
