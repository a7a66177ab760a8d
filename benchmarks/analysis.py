"""The statistics on public data: known ratios, a known treatment, and kinases that are known to move."""

import pandas as pd
from harness import SHARED, WORK, phosdia, run_parts, show
from scipy import stats

QUANT, ANNOTATION = SHARED / "data" / "quant", SHARED / "data" / "annotation"
KINASES = ("--kinases", ANNOTATION / "benchmarkin_curated.tsv.gz")


def analysed(name: str, table: str, *arguments: object) -> pd.DataFrame:
    phosdia("stats", *arguments, "--out", WORK / name)
    return pd.read_csv(WORK / name / "statistics" / table, sep="\t")


def yeast_ratios() -> None:
    report = QUANT / "bekkerjensen_yeast_hela_spectronaut.tsv.gz"
    tests = analysed(
        "yeast", "site_tests.tsv", report, *(f"--contrast=Y{n} vs Y100" for n in (25, 50, 150, 200))
    )
    human = pd.read_csv(report, sep="\t").query("`PG.ProteinNames`.str.contains('HUMAN')")["PG.ProteinGroups"]
    is_human = tests.Site.str.partition("_")[0].isin(human.str.split(";").str[0])
    medians = tests.groupby([is_human, "Condition"])["Log2.Fold.Change"].median()
    show("Yeast over human sites, against Y100", (2 ** (medians[False] - medians[True])).to_dict())


def nocodazole() -> None:
    runs = [
        (f"Phos_{short}_{n}", name)
        for short, name in (("Cyc", "cycling"), ("Noco", "nocodazole"))
        for n in range(1, 11)
    ]
    WORK.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(runs, columns=["run", "condition"]).to_csv(WORK / "nocodazole.csv", index=False)
    fasta = ("--fasta", SHARED / "data/sequences/human.fasta.gz")
    matrix, design = QUANT / "naguider_u2os_nocodazole_dia.csv.gz", ("--design", WORK / "nocodazole.csv")
    kinases = analysed("nocodazole", "kinase_activities.tsv", matrix, *design, *KINASES, *fasta)
    show(
        "Kinases under nocodazole, by z-score",
        kinases[kinases["Adjusted.P.Value"] <= 0.05].set_index("Kinase").Score.to_dict(),
    )


def perturbations() -> None:
    """Each expected kinase against all other scores of the perturbations, turned in the expected direction."""
    scores = analysed(
        "hernandez",
        "kinase_activities.tsv",
        QUANT / "hernandez_benchmark_logfc.tsv.gz",
        "--fold-changes",
        *KINASES,
    )
    truth = pd.read_csv(QUANT / "hernandez_benchmark_truth.tsv.gz", sep="\t").drop_duplicates(
        ["id", "target"]
    )
    expected = scores.merge(truth, "left", left_on=["Condition", "Kinase"], right_on=["id", "target"]).sign
    turned = scores.Score * expected.fillna(scores.Condition.map(truth.groupby("id").sign.first()))
    true, others = turned[expected.notna()], turned[expected.isna()].dropna()
    auroc = stats.mannwhitneyu(true, others).statistic / len(true) / len(others)
    show(
        "Hernandez-Armenta's perturbations",
        {"auroc": auroc, "expected_and_scored": f"{len(true)} of {len(truth)}"},
    )


if __name__ == "__main__":
    run_parts(__doc__, {"yeast": yeast_ratios, "nocodazole": nocodazole, "perturbations": perturbations})
