"""A whole job on a cohort from phosdia's own simulator, scored against what was planted. It needs no other data."""

import argparse
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
from harness import WORK, phosdia, show

from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.notation import parse_valid
from phosdia.cli.commands.demo import PLANTED_SPACE
from phosdia.cli.flags import positive
from phosdia.simulation.cohort import simulate_cohort

FOLDER = WORK / "standalone"
INPUT, RESULTS = FOLDER / "input", FOLDER / "results"
# A reported apex is the planted one if it lies within this many peak widths of it, as in the other benchmarks.
PEAK_WIDTHS = 2
# Just enough for a run to be calibrated and localised, so that the search compiles its kernels.
WARM_UP_PROTEINS = 30


def new_job(*, replicates: int, proteins: int, seed: int) -> list[str]:
    """Empty the folder, simulate a cohort into it, and return the arguments that analyse that cohort."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    INPUT.mkdir(parents=True)
    runs = [str(INPUT / name) for name in simulate_cohort(INPUT, replicates, proteins, seed)]
    return [
        "run",
        *runs,
        f"--fasta={INPUT}/proteins.fasta",
        *PLANTED_SPACE,
        f"--design={INPUT}/design.tsv",
        f"--out={RESULTS}",
    ]


def warm_up() -> None:
    """This job's notes, that it is too small to test, would mislead. If it fails, so will the real one, aloud."""
    print("Running a small job, so that the kernels are compiled.", file=sys.stderr)
    arguments = new_job(replicates=1, proteins=WARM_UP_PROTEINS, seed=1)
    subprocess.run(
        [sys.executable, "-m", "phosdia", *arguments, "--passes=1"], capture_output=True, check=False
    )


def judge(report: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """The report's rows, with `is_true` if their backbone elutes there, and `is_right` if that very isomer does."""
    rows = _with_backbones(report.reset_index(drop=True))
    pairs = rows.reset_index(names="row").merge(
        _with_backbones(truth).rename(columns={"FWHM": "width"}),
        on=["Run", "backbone"],
        suffixes=("", ".planted"),
    )
    pairs = pairs[(pairs.RT - pairs["RT.planted"]).abs() <= PEAK_WIDTHS * pairs["width"]]
    same_isomer = pairs[pairs["Modified.Sequence"] == pairs["Modified.Sequence.planted"]]
    return rows.assign(is_true=rows.index.isin(pairs.row), is_right=rows.index.isin(same_isomer.row))


def _with_backbones(table: pd.DataFrame) -> pd.DataFrame:
    peptides = parse_valid(table["Modified.Sequence"].tolist())
    phosphates, acceptors = peptides.phosphate_counts(), peptides.sequences().to_pandas().str.count("[STY]")
    return table.assign(
        backbone=backbone_fingerprints(peptides, table["Precursor.Charge"].to_numpy()),
        has_choice=(phosphates > 0) & (phosphates < acceptors.to_numpy()),
    )


def identification(rows: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """A backbone counts once in each run, and once over the cohort, however many rows it has."""
    runs = truth.Run.nunique()
    in_runs, in_cohort = (rows.groupby(keys).is_true.any() for keys in (["Run", "backbone"], "backbone"))
    return {
        "planted backbones a run": round(len(_with_backbones(truth).groupby(["Run", "backbone"])) / runs),
        "true backbones a run": round(in_runs.sum() / runs),
        "false share in a run, %": 100 * (1 - in_runs.mean()),
        "false share over the cohort, %": 100 * (1 - in_cohort.mean()),
    }


def localisation(rows: pd.DataFrame) -> dict[str, str]:
    """Of the true backbones that have a choice of sites, over all runs."""
    calls = rows[rows.is_true & rows.has_choice]
    accepted = {f"confidence {cut}": calls["PTM.Site.Confidence"] >= cut for cut in (0.75, 0.99)}
    accepted |= {f"an estimated FLR of {rate:.0%}": calls["PTM.Site.FLR"] <= rate for rate in (0.05, 0.01)}
    return {f"wrong isomers at {name}": _wrong(calls.is_right[kept]) for name, kept in accepted.items()}


def _wrong(is_right: pd.Series) -> str:
    wrong = np.count_nonzero(~is_right)
    return f"{wrong:,} of {len(is_right):,} ({wrong / max(len(is_right), 1):.2%})"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Any other flag is passed on to `phosdia run`.", allow_abbrev=False
    )
    parser.add_argument("--proteins", type=positive, default=150, help="in the FASTA; default: 150")
    parser.add_argument("--replicates", type=positive, default=3, help="of two conditions; default: 3")
    parser.add_argument("--seed", type=positive, default=1, help="default: 1")
    size, flags = parser.parse_known_args()

    warm_up()
    cost = phosdia(*new_job(**vars(size)), *flags)
    report, truth = pd.read_parquet(RESULTS / "report.parquet"), pd.read_parquet(INPUT / "truth.parquet")
    if report.empty:
        sys.exit("The job identified nothing. Give more --proteins.")
    rows = judge(report, truth)
    show(
        f"{2 * size.replicates} runs of {size.proteins} proteins (simulated by phosdia, seed {size.seed})",
        identification(rows, truth)
        | localisation(rows)
        | {"time, s": cost.wall_s, "memory, GB": cost.peak_gb},
    )


if __name__ == "__main__":
    main()
