"""alphaDIA on run A1, beside search.py's figures. `make benchmark ALPHADIA=1` installs it in a venv of its own."""

import json
import shutil
from pathlib import Path

import pandas as pd
from harness import ROOT, WORK, bench_script, measured, run_parts, show, simulated_cohort, yardstick_s

from phosdia.chemistry.notation import format_peptides, parse_valid


def peptidoform(sequence: str, modifications: str, sites: str) -> str:
    """In ProForma, from alphaDIA's `Phospho@S;Oxidation@M` and `3;5`, where 0 is the N-terminus."""
    parts = ["", *sequence]
    for name, site in zip(filter(None, modifications.split(";")), sites.split(";")):
        parts[int(site)] += f"[{name.partition('@')[0]}]" + "-" * (site == "0")
    return "".join(parts)


def with_its_columns(library: Path) -> Path:
    """alphaDIA needs proteins and genes, under names that it knows."""
    table = pd.read_csv(library, sep="\t", dtype=str, keep_default_na=False)
    path = WORK / "alphadia_library.tsv"
    table.assign(ProteinName=table.ProteinGroup, Genes=table.ProteinGroup).to_csv(path, sep="\t", index=False)
    return path


def alphadia() -> None:
    cohort, out = simulated_cohort("default", 6), WORK / "alphadia"
    shutil.rmtree(out, ignore_errors=True)
    settings = {
        "general": {"thread_count": 2, "use_gpu": False, "save_figures": False, "save_library": False}
    }
    library = with_its_columns(cohort / "library.tsv")
    files = ("--file", cohort / "A1.mzML", "--library", library, "--output", out)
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
    show("alphaDIA on run A1 (simulated)", figures | vars(cost) | {"yardsticks": cost.wall_s / yardstick_s()})


if __name__ == "__main__":
    run_parts(__doc__, {"alphadia": alphadia})
