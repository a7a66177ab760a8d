"""Borrowed peaks, quantities and traces on six field runs, and what the traces cost in a large cohort."""

import importlib
import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import SHARED, WORK, field_cohort, phosdia, run_parts, show

from phosdia.formats.traces import read_traces
from phosdia.runtime.uris import to_path

JOB = WORK / "revisit"
SHOWN = (
    "true_backbones_per_run",
    "false_backbone_share",
    "false_backbone_share_cohort",
    "false_transfer_share",
    "quantified_in_every_run",
    "median_cv",
    "median_ratio_error_of_changed",
    "median_ratio_error_of_faint_changed",
)


def six_runs() -> None:
    cohort = field_cohort("exploris_six", "exploris", runs=6)
    shutil.rmtree(JOB, ignore_errors=True)
    inputs = (*cohort.glob("*.mzML"), "--library", cohort / "library.tsv", "--design", cohort / "design.tsv")
    phosdia("run", *inputs, "--threads", 2, "--store", JOB / "store", "--out", JOB)
    judge(JOB, pd.read_parquet(cohort / "truth.parquet"))
    steps = json.loads((JOB / "job.json").read_text())["steps"]
    seconds = {
        f"{word}_s": sum(step["duration_s"] for name, step in steps.items() if word in name)
        for word in ("search", "revisit", "cohort")
    }
    show("The steps' times", seconds)


def judge(out: Path, truth: pd.DataFrame) -> None:
    sys.path.append(str(SHARED / "bench"))
    scorer, report = importlib.import_module("score"), pd.read_parquet(out / "report.parquet")
    for title, rows in (("Without the borrowed peaks", report[~report.Borrowed]), ("With them", report)):
        figures = scorer.score(rows, truth)
        show(f"{title} (simulated)", {name: figures[name] for name in SHOWN})

    truth = scorer.with_backbone(truth)
    rows = scorer.judge(scorer.with_backbone(report.assign(FWHM=np.nan)), truth)
    borrowed, is_never_real = rows[rows.Borrowed], ~rows.groupby("backbone").real.transform("any")
    amounts = truth[truth.Kind == "planted"].drop_duplicates(["Run", *scorer.PRECURSOR])
    right = rows[rows.exact].merge(amounts[["Run", *scorer.PRECURSOR, "Ions"]])
    traces_bytes = (out / "traces.parquet").stat().st_size
    figures = {
        "borrowed_a_run": len(borrowed) / rows.Run.nunique(),
        "false_among_them": 1 - borrowed.real.mean(),
        "stated": borrowed.groupby("Run")["Borrowed.Q.Value"].max().mean(),
        "false_though_the_donors_are_true": 1 - borrowed.real[~is_never_real].mean(),
        "quantities_within_their_quality": within_quality(right),
        "bytes_a_precursor_and_run": traces_bytes / rows["Precursor.Id"].nunique() / rows.Run.nunique(),
    }
    show("Borrowed peaks, qualities and traces (simulated)", figures)


def within_quality(rows: pd.DataFrame) -> float:
    """Each quantity over its planted amount, against the weighted mean of that in the precursor's other runs."""
    error = np.log(rows["Precursor.Quantity"] / rows.Ions)
    error -= error.groupby(rows.Run).transform("median")
    bound, precursor = -np.log(rows["Quantity.Quality"]), rows["Precursor.Id"]
    weight = bound**-2
    others = weight.groupby(precursor).transform("sum") - weight
    expected = ((weight * error).groupby(precursor).transform("sum") - weight * error) / others
    is_within = (error - expected).abs() < np.sqrt(bound**2 + 1 / others)
    return float(is_within[error.groupby(precursor).transform("count") == rows.Run.nunique()].mean())


def many_runs() -> None:
    if not (JOB / "job.json").exists():
        six_runs()
    for count in (120, 1000):
        command = f"import revisit; revisit.combine_copies(*revisit.outputs(), {count})"
        subprocess.check_call([sys.executable, "-c", command], cwd=Path(__file__).parent)


def outputs() -> tuple[list[tuple[Path, Path]], Path]:
    """The folders of each run's search and revisit, and the library."""
    job = json.loads((JOB / "job.json").read_text())
    folders: list[Any] = [
        [to_path(job["steps"][f"{step} {fate['run']}"]["output_uris"][0]) for step in ("search", "revisit")]
        for fate in job["runs"]
    ]
    return folders, JOB / "focused_library.arrow"


def combine_copies(folders: list[tuple[Path, Path]], library: Path, count: int) -> None:
    """In a process of its own, for the sake of the peak memory. Copies compress well, so sizes say nothing here."""
    from phosdia.formats.fasta import read_fasta
    from phosdia.search.cohort.calls import SearchedRun
    from phosdia.search.cohort.combining import Rules, combine_runs
    from phosdia.search.cohort.revisit_plan import plan_revisits

    runs = {}
    for number in range(count):
        search, revisit = folders[number % len(folders)]
        runs[f"run{number}"] = SearchedRun(search, None, revisit)
    plan, out = (WORK / "copies" / name for name in ("plan", "out"))
    shutil.rmtree(WORK / "copies", ignore_errors=True)
    plan.mkdir(parents=True)
    out.mkdir()

    times_s = [time.process_time()]
    plan_revisits(runs, library, plan, fdr=0.01, pool_sites=True)
    times_s.append(time.process_time())
    combine_runs(
        runs, library, read_fasta([]), Rules(0.01, "retention_time", True, None), out, plan_folder=plan
    )
    times_s.append(time.process_time())
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    ids = pd.read_parquet(out / "traced_ions.parquet", columns=["id"]).id
    started = time.process_time()
    read_traces(out, [ids[len(ids) // 2]])
    figures = dict(zip(("plan_cpu_s", "cohort_cpu_s"), np.diff(times_s).tolist()))
    show(f"{count} runs", figures | {"peak_gb": peak_gb, "reading_cpu_s": time.process_time() - started})
    shutil.rmtree(WORK / "copies")


if __name__ == "__main__":
    run_parts(__doc__, {"six-runs": six_runs, "many-runs": many_runs})
