"""alphaDIA on run A1 and on a diaPASEF run. `make benchmark ALPHADIA=1` installs it in a venv of its own."""

import json
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
from harness import (
    ROOT,
    WORK,
    bench_script,
    field_cohort,
    measured,
    phosdia,
    run_parts,
    show,
    simulated_cohort,
    yardstick_s,
)
from search import scored

from phosdia.chemistry.notation import format_peptides, parse_valid
from phosdia.prediction.inference import Predictor
from phosdia.prediction.model import shipped_model


def peptidoform(sequence: str, modifications: str, sites: str) -> str:
    """In ProForma, from alphaDIA's `Phospho@S;Oxidation@M` and `3;5`, where 0 is the N-terminus."""
    parts = ["", *sequence]
    for name, site in zip(filter(None, modifications.split(";")), sites.split(";")):
        parts[int(site)] += f"[{name.partition('@')[0]}]" + "-" * (site == "0")
    return "".join(parts)


def with_its_columns(library: Path, with_mobility: bool) -> Path:
    """alphaDIA needs proteins and genes, under names that it knows. It gets the mobilities that phosdia predicts."""
    table = pd.read_csv(library, sep="\t", dtype=str, keep_default_na=False)
    if with_mobility:
        own = table[["ModifiedPeptide", "PrecursorCharge"]].drop_duplicates()
        peptides, charges = parse_valid(own.ModifiedPeptide.tolist()), own.PrecursorCharge.to_numpy(int)
        table = table.merge(
            own.assign(IonMobility=Predictor(shipped_model("mobility")).mobility(peptides, charges))
        )
    path = WORK / "alphadia_library.tsv"
    table.assign(ProteinName=table.ProteinGroup, Genes=table.ProteinGroup).to_csv(path, sep="\t", index=False)
    return path


def alphadia_on(run: Path, cohort: Path) -> dict[str, Any]:
    out = WORK / "alphadia"
    shutil.rmtree(out, ignore_errors=True)
    settings: dict[str, Any] = {
        "general": {"thread_count": 2, "use_gpu": False, "save_figures": False, "save_library": False},
        "library_prediction": {"enabled": False},  # which would download its models
    }
    if run.is_dir():
        settings["search"] = {"extraction_backend": "python"}  # Its usual one refuses timsTOF runs.
    library = with_its_columns(cohort / "library.tsv", with_mobility=run.is_dir())
    files = ("--file", run, "--library", library, "--output", out)
    cost = measured(ROOT / "build/alphadia/bin/alphadia", *files, "--config-dict", json.dumps(settings))
    found = pd.read_parquet(out / "precursors.parquet").rename(
        columns=lambda name: name.removeprefix("precursor.")
    )
    found = found[(found.qval <= 0.01) & (found.decoy == 0)].fillna({"mods": "", "mod_sites": ""})
    peptides = parse_valid(list(map(peptidoform, found.sequence, found.mods, found.mod_sites)))
    report = pd.DataFrame(
        {
            "Run": "A1",
            "Modified.Sequence": format_peptides(peptides).to_pylist(),
            "Precursor.Charge": found.charge,
            "RT": found["rt.observed"] / 60,
            "Q.Value": found.qval,
            "Precursor.Normalised": found.intensity,
        }
    )
    report.to_parquet(out / "report.parquet")
    pd.read_parquet(cohort / "truth.parquet").query("Run == 'A1'").to_parquet(out / "truth.parquet")
    figures = json.loads(bench_script("score.py", out / "report.parquet", out / "truth.parquet"))
    return figures | vars(cost)


def show_timed(title: str, figures: dict[str, Any]) -> None:
    show(f"{title} (simulated)", figures | {"yardsticks": figures["wall_s"] / yardstick_s()})


def alphadia() -> None:
    cohort = simulated_cohort("default", 6)
    show_timed("alphaDIA on run A1", alphadia_on(cohort / "A1.mzML", cohort))


def timstof() -> None:
    cohort, out = field_cohort("timstof_small", "timstof", share=0.2, gradient_s=200), WORK / "peer_timstof"
    shutil.rmtree(out, ignore_errors=True)
    flags = ("--library", cohort / "library.tsv", "--passes", 1, "--threads", 2, "--out", out)
    cost = phosdia("run", cohort / "A1.d", *flags)
    show_timed("phosdia on a small diaPASEF run", scored(out, cohort) | vars(cost))
    # alphaDIA opens the run's database for writing, so it gets a copy.
    show_timed("alphaDIA on the same", alphadia_on(shutil.copytree(cohort / "A1.d", out / "A1.d"), cohort))


if __name__ == "__main__":
    run_parts(__doc__, {"alphadia": alphadia, "timstof": timstof})
