import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import nocodazole_design, phosdia, phosdia_process, rng, shared


def analysed(out, *arguments, table="statistics/site_tests.tsv"):
    result = phosdia("stats", *arguments, "--out", out)
    assert result.returncode == 0, result.stderr
    return pd.read_csv(out / table, sep="\t")


def test_a_job_is_analysed_again_at_another_cut_off(results, tmp_path):
    analysed(tmp_path, results)
    for name in ("sites.tsv", "statistics/site_tests.tsv", "report.html"):
        assert (tmp_path / name).read_bytes() == (results / name).read_bytes(), name
    before = pd.read_csv(results / "sites.tsv", sep="\t")
    after = analysed(
        tmp_path,
        results,
        "--min-site-probability",
        0.9999,
        "--contrast",
        "control vs treated",
        table="sites.tsv",
    )
    assert 0 < after.control_1.count() < before.control_1.count()
    assert set(pd.read_csv(tmp_path / "statistics/site_tests.tsv", sep="\t").Condition) == {"control"}


@pytest.mark.parametrize("table", ["report.parquet", "sites.tsv", "perseus_sites.txt"])
def test_our_report_and_matrices_read_as_another_tools_would(results, tmp_path, table):
    inputs = results / "input"
    tests = analysed(
        tmp_path, results / table, "--design", inputs / "design.tsv", "--fasta", inputs / "proteins.fasta"
    )
    own = pd.read_csv(results / "statistics/site_tests.tsv", sep="\t")
    both = own.merge(tests, on=["Site", "Multiplicity", "Gene", "Sequence.Window"])
    assert len(both) > 0.99 * len(own)
    assert (both["Log2.Fold.Change_x"] - both["Log2.Fold.Change_y"]).abs().quantile(0.99) < 0.03


def test_sites_are_adjusted_for_a_jobs_proteins(demo, tmp_path):
    tests = analysed(tmp_path, demo[0], "--proteins", demo[0]).dropna(subset="Protein.Log2.Fold.Change")
    both = pd.read_csv(demo[0] / "statistics/site_tests.tsv", sep="\t").merge(
        tests, on=["Site", "Multiplicity"]
    )
    assert len(both) > 100
    assert (both["Log2.Fold.Change_y"] + both["Protein.Log2.Fold.Change"]).tolist() == pytest.approx(
        both["Log2.Fold.Change_x"].tolist(), abs=1e-4
    )


def test_yeast_comes_out_at_its_mixing_ratios(tmp_path):
    report = shared("data/quant/bekkerjensen_yeast_hela_spectronaut.tsv.gz")
    ratios = {"Y25": 0.25, "Y50": 0.5, "Y150": 1.5, "Y200": 2}
    tests = analysed(tmp_path, report, *(f"--contrast={name} vs Y100" for name in ratios))
    rows = pd.read_csv(report, sep="\t")
    is_human = tests.Site.str.partition("_")[0].isin(
        rows["PG.ProteinGroups"][rows["PG.ProteinNames"].str.contains("HUMAN")].str.split(";").str[0]
    )
    yeast, human = (
        tests[own].groupby("Condition")["Log2.Fold.Change"].median() for own in (~is_human, is_human)
    )
    assert (2 ** (yeast - human)).to_dict() == pytest.approx(ratios, rel=0.15)


def test_nocodazole_wakes_the_mitotic_kinases(tmp_path):
    matrix = shared("data/quant/naguider_u2os_nocodazole_dia.csv.gz")
    nocodazole_design().to_csv(tmp_path / "design.csv")
    more = (
        "--fasta",
        shared("data/sequences/human.fasta.gz"),
        "--kinases",
        shared("data/annotation/benchmarkin_curated.tsv.gz"),
    )
    kinases = analysed(
        tmp_path, matrix, "--design", tmp_path / "design.csv", *more, table="statistics/kinase_activities.tsv"
    )
    assert "CDK1" in kinases.query("Score > 0 and `Adjusted.P.Value` < 0.05").Kinase.tolist()
    assert set(pd.read_csv(tmp_path / "statistics/enrichment.tsv", sep="\t").Kind) == {"kinase", "motif"}


def test_shuffled_labels_give_uniform_p_values(tmp_path):
    """Each shuffle takes half of either condition, which is then the batch."""
    matrix, random, p = shared("data/quant/naguider_u2os_nocodazole_dia.csv.gz"), rng(), []
    for _ in range(3):
        labels = np.concatenate([random.permutation(list("xy" * 5)) for _ in range(2)])
        nocodazole_design().rename(columns={"condition": "batch"}).assign(condition=labels).to_csv(
            tmp_path / "d.csv"
        )
        p.extend(analysed(tmp_path, matrix, "--design", tmp_path / "d.csv")["P.Value"])
    assert stats.kstest(p, "uniform").statistic < 0.1
    assert np.mean(np.array(p) < 0.05) < 0.07


def test_names_stay_text_in_every_table(tmp_path):
    runs = ["=a", "+b", "-c", "@d"]
    matrix = pd.DataFrame(rng().lognormal(10, 0.1, (30, 4)), columns=runs).assign(
        Site=[f"=cmd{n}_S1" for n in range(30)]
    )
    matrix.to_csv(tmp_path / "m.csv", index=False)
    pd.DataFrame({"run": runs, "condition": ["=x", "=x", "@y", "@y"]}).to_csv(tmp_path / "d.csv")
    assert len(analysed(tmp_path / "out", tmp_path / "m.csv", "--design", tmp_path / "d.csv")) == 30
    for path in (tmp_path / "out").rglob("*.t[sx][vt]"):
        cells = pd.read_csv(path, sep="\t", header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+@]|-[^\d]").any(), path


def test_a_contrast_is_checked_before_any_search(tmp_path):
    (tmp_path / "d.csv").write_text("run,condition\na,x\nb,y\n")
    for name in ("a.mzML", "b.mzML"):
        (tmp_path / name).touch()
    arguments = (
        "--library",
        tmp_path / "d.csv",
        "--design",
        tmp_path / "d.csv",
        "--contrast",
        "y vs z",
        "--out",
        tmp_path,
    )
    assert (
        "'y vs z' does not name two of the conditions (x, y)"
        in phosdia("run", *tmp_path.glob("*.mzML"), *arguments).stderr
    )


@pytest.mark.integration
def test_a_job_takes_a_formula_and_keeps_its_columns_for_another(small, tmp_path):
    design = pd.read_csv(small.design, sep="\t")[["run", "condition"]].rename(columns={"condition": "drug"})
    design.assign(**{"Age (years)": [31, 40, 35, 52]}).to_csv(tmp_path / "design.csv", index=False)
    job = (
        "run",
        *small.runs,
        *small.flags,
        "--design",
        tmp_path / "design.csv",
        "--threads",
        1,
        "--out",
        tmp_path / "job",
    )
    refused = phosdia(*job, "--formula", "~ drug * age_years")
    assert refused.returncode and "fits the 4 samples exactly" in refused.stderr
    result = phosdia_process(*job, "--formula", "~ drug + age_years", "--min-fold-change", 1.2)
    assert "the slope over age_years" in result.stdout, result.stderr
    tests = pd.read_csv(tmp_path / "job/statistics/site_tests.tsv", sep="\t")
    assert tests.Contrast.unique().tolist() == ["drug[treated]", "age_years"]
    pd.testing.assert_frame_equal(analysed(tmp_path / "again", tmp_path / "job"), tests)
    other = analysed(tmp_path / "other", tmp_path / "job", "--formula", "~ log2(`Age (years)`)")
    assert set(other.Contrast) == {"log2(Age (years))"}
    assert set(analysed(tmp_path / "plain", tmp_path / "job", "--formula", "").Contrast) == {
        "treated vs control"
    }
