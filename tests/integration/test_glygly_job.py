"""Jobs for GlyGly sites, on runs from our own simulator."""

import json

import pandas as pd
import pytest
from support import phosdia

from phosdia.chemistry.site_modification import SiteModification
from phosdia.formats.stored import stored_details
from phosdia.simulation.cohort import simulate_cohort


def test_a_preset_states_its_search_space(small, tmp_path):
    result = phosdia(
        "run", small.runs[0], "--fasta", small.fasta, "--preset=acetyl", "--dry-run", "--out", tmp_path
    )
    assert (
        "1 missed cleavage, not counting the lysines that carry Acetyl, which are never cut." in result.stdout
    )
    assert "Acetyl on K: 0 to 2." in result.stdout


def test_a_job_refuses_a_library_of_another_site_modification(small, tmp_path):
    (peptides := tmp_path / "peptides.tsv").write_text("peptide\nLIFAGK[GG]QLEDGR\n")
    library = tmp_path / "glygly.arrow"
    built = phosdia(
        "library", "build", "--peptides", peptides, "--preset=glygly", "--model=fast", "--out", library
    )
    assert built.returncode == 0, built.stderr
    result = phosdia("run", small.runs[0], "--library", library, "--out", tmp_path / "out")
    assert result.returncode == 2
    assert "localise GG@K, but the site modification is Phospho@STY" in result.stderr
    assert phosdia("library", "convert", library, tmp_path / "glygly.tsv").returncode == 0
    assert "LIFAGK(UniMod:121)QLEDGR" in (tmp_path / "glygly.tsv").read_text()


@pytest.mark.integration
def test_a_screened_job_finds_the_planted_glygly_sites(tmp_path):
    runs = simulate_cohort(tmp_path, 1, 12, 1, site_modification=SiteModification.parse("GG@K"))
    (tmp_path / "c.yaml").write_text("library: {screen_above: 0, model: fast}\nsearch: {fine_tune: false}")
    flags = ("--fasta", tmp_path / "proteins.fasta", "--preset=glygly", "--config", tmp_path / "c.yaml")
    result = phosdia("run", *(tmp_path / run for run in runs), *flags, "--out", tmp_path / "out")
    out = tmp_path / "out"
    assert result.returncode == 0, result.stderr
    assert "not trained on GG@K" in " ".join(json.loads((out / "job.json").read_text())["notes"])
    assert stored_details(out / "sites.parquet", "sites")["site_modification"] == "GG@K"

    report, planted = pd.read_parquet(out / "report.parquet"), pd.read_parquet(tmp_path / "truth.parquet")
    planted = set(planted["Modified.Sequence"][planted["Modified.Sequence"].str.contains("UniMod:121")])
    confident = report[report["PTM.Site.Confidence"] >= 0.75]
    with_choice = confident[confident["Stripped.Sequence"].str[:-1].str.count("K") > 1]
    assert len(planted & set(confident["Modified.Sequence"])) > 0.6 * len(planted)
    assert len(with_choice) > 20
    assert with_choice["Modified.Sequence"].isin(planted).mean() > 0.9
    assert set(pd.read_csv(out / "sites.tsv", sep="\t").Residue) == {"K"}
