"""The search's depth, error rates and cost: on the simulated cohort, other instruments, and two real runs."""

import importlib
import json
import shutil
import statistics
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from harness import SHARED, WORK, bench_script, phosdia, run_parts, show, simulated_cohort, yardstick_s

REAL, SEQUENCES = SHARED / "data" / "dia", SHARED / "data" / "sequences"
HELA, THREE_SPECIES = REAL / "hela_orbitrap_staggered.mzML", REAL / "three_species_ttof6600.mzXML"
HUMAN = ("--preset", "proteome", "--peptides", SEQUENCES / "pan_human_peptides.csv")
FOREIGN = (SEQUENCES / "yeast.fasta.gz", SEQUENCES / "ecoli_ups1.fasta.gz")
INSTRUMENTS: dict[str, dict[str, Any]] = {
    "staggered windows": {"staggered": True},
    "4 m/z windows": {"window_mz": 4, "windows": 200, "noise_peaks": 60},
    "10 ppm scatter": {"ppm_scatter": 10},
    "15 ppm offset": {"ppm_offset": 15},
    "four times the noise": {"noise_peaks": 1000},
    "peaks of 15 s": {"fwhm_s": 15},
    "blank": {"median_ions": 0.001},
}


def search_simulated(cohort: Path, runs: list[str], name: str, *more: object) -> dict[str, Any]:
    """With an empty store, and scored against the truth."""
    out = WORK / name
    shutil.rmtree(out, ignore_errors=True)
    files = [cohort / f"{run}.mzML" for run in runs]
    cost = phosdia(
        "run", *files, "--library", cohort / "library.tsv", "--passes", 1, "--threads", 2, "--out", out, *more
    )
    return scored(out, cohort) | vars(cost)


def scored(out: Path, cohort: Path) -> dict[str, Any]:
    truth, runs = (
        pd.read_parquet(cohort / "truth.parquet"),
        json.loads((out / "job.json").read_text())["runs"],
    )
    truth[truth.Run.isin([fate["run"] for fate in runs])].to_parquet(out / "truth.parquet")
    if not (rows := len(pd.read_parquet(out / "report.parquet"))):
        return {"rows": 0}
    figures = json.loads(bench_script("score.py", out / "report.parquet", out / "truth.parquet"))
    return figures | localisation(out) | {"rows": rows}


def localisation(out: Path) -> dict[str, Any]:
    """The job's own error rates beside the true ones, and how the isomers of mixed peaks fare."""
    sys.path.append(str(SHARED / "bench"))
    scorer = importlib.import_module("score")
    report, truth = pd.read_parquet(out / "report.parquet"), pd.read_parquet(out / "truth.parquet")
    rows = scorer.judge(scorer.with_backbone(report.assign(FWHM=float("nan"))), scorer.with_backbone(truth))
    calls, figures = rows[rows.ambiguous & rows.real], {}
    for rate in (0.01, 0.05):
        accepted = calls[calls["PTM.Site.FLR"] <= rate]
        figures[f"true_flr_at_estimated_{rate}"] = f"{1 - accepted.exact.mean():.4f} of {len(accepted)}"
    mixed = calls[calls["PTM.Isomer.Share"] < 1]
    figures["right_isomers_of_mixed_peaks"] = f"{mixed.exact.sum()} of {len(mixed)}"
    of_mixed = rows[rows["Precursor.Id"].isin(mixed["Precursor.Id"])]
    return figures | {
        f"mixed_{name}": value for name, value in scorer.quantification(of_mixed, truth).items()
    }


def single_run() -> None:
    cohort = simulated_cohort("default", 6)
    search_simulated(cohort, ["A1"], "a1")  # Compiles the kernels.
    before = yardstick_s()
    repeats = [search_simulated(cohort, ["A1"], "a1") for _ in range(3)]
    yardstick = (before + yardstick_s()) / 2
    wall_s = statistics.median(figures["wall_s"] for figures in repeats)
    steps = json.loads((WORK / "a1" / "job.json").read_text())["steps"]
    timings = {"wall_s": wall_s, "yardstick_s": yardstick, "yardsticks": wall_s / yardstick}
    show(
        "Run A1 (simulated)",
        repeats[-1] | timings | {f"{name}_s": s["duration_s"] for name, s in steps.items()},
    )


def whole_cohort() -> None:
    cohort = simulated_cohort("default", 6)
    runs = pd.read_csv(cohort / "design.tsv", sep="\t").run.tolist()
    show("Six runs (simulated)", search_simulated(cohort, runs, "cohort", "--design", cohort / "design.tsv"))


def other_instruments() -> None:
    for seed, (name, settings) in enumerate(INSTRUMENTS.items(), 2):
        cohort = simulated_cohort(f"instrument{seed}", 1, seed, **settings)
        show(f"One run with {name} (simulated, seed {seed})", search_simulated(cohort, ["A1"], "instrument"))


def search_real(run: Path, name: str, *sources: object) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The store is shared and kept, because predicting the libraries takes minutes."""
    phosdia("run", run, *sources, "--passes", 1, "--out", WORK / name, "--store", WORK / "store")
    report = pd.read_parquet(WORK / name / "report.parquet")
    comet = pd.read_csv(run.with_suffix(".comet.tsv"), sep="\t").query("q <= 0.01")
    ours = set(zip(report["Stripped.Sequence"].str.replace("I", "L"), report["Precursor.Charge"]))
    shared = ours & set(zip(comet.plain_peptide.str.replace("I", "L"), comet.charge))
    return report, {"precursors": len(report), "of_comets": f"{len(shared)} of {len(comet)}"}


def real_runs() -> None:
    show("HeLa (real)", search_real(HELA, "hela", *HUMAN)[1])
    show(
        "Three species (real)",
        search_real(THREE_SPECIES, "three_species", *HUMAN, *(f"--fasta={path}" for path in FOREIGN))[1],
    )
    figures = search_real(HELA, "entrapment", *HUMAN, *(f"--foreign={path}" for path in FOREIGN))[1]
    bounds = json.loads((WORK / "entrapment" / "job.json").read_text())["cohort"]["entrapment"]
    show("HeLa with yeast and E. coli as entrapment (real)", figures | bounds)


PARTS = {"a1": single_run, "cohort": whole_cohort, "real": real_runs, "instruments": other_instruments}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
