"""The search's depth, error rates and cost: on the simulated cohort, other instruments, and two real runs."""

import importlib
import json
import shutil
import statistics
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import SHARED, WORK, bench_script, phosdia, run_parts, show, simulated_cohort, yardstick_s

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.masses import is_one_of
from phosdia.formats.fasta import read_fasta
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.library import Library, read_shards, write_shards
from phosdia.formats.runs.reader import read_run
from phosdia.search.run_search import search_run

REAL, SEQUENCES = SHARED / "data" / "dia", SHARED / "data" / "sequences"
HELA, THREE_SPECIES = REAL / "hela_orbitrap_staggered.mzML", REAL / "three_species_ttof6600.mzXML"
HUMAN = ("--preset", "proteome", "--peptides", SEQUENCES / "pan_human_peptides.csv")
FOREIGN = (SEQUENCES / "yeast.fasta.gz", SEQUENCES / "ecoli_ups1.fasta.gz")
REAL_LIBRARIES = {
    "human": [],
    "three_species": ["--model=fast", *(f"--fasta={path}" for path in FOREIGN)],
    "entrapment": ["--model=fast", "--entrapment"],
}
DEPTH, DEAMIDATION = ("true_backbones_per_run", "false_backbone_share"), 7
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
    files = [next(cohort.glob(f"{run}.*")) for run in runs]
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
    truth = truth.assign(Kind=truth.get("Kind", "planted"))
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


def blank_in_cohort() -> None:
    cohort, out = simulated_cohort("default", 6), WORK / "with_blank"
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    (out / "blank.mzML").symlink_to(simulated_cohort("instrument8", 1, 8, **INSTRUMENTS["blank"]) / "A1.mzML")
    phosdia("run", cohort / "A1.mzML", out / "blank.mzML", "--library", cohort / "library.tsv", "--out", out)
    counts = pd.read_parquet(out / "report.parquet").Run.value_counts()
    show(
        "Precursors of a blank beside A1, in two passes (simulated)",
        counts.reindex(["A1", "blank"], fill_value=0).to_dict(),
    )


def deamidated_twins() -> None:
    """DreamDIA's test: a twin 0.984 Da heavier nearly fits the isotope peaks of a planted peptide."""
    cohort, twins = simulated_cohort("default", 6), WORK / "twins.parquet"
    library, planted = read_any_library(cohort / "library.tsv"), pd.read_parquet(cohort / "truth.parquet")
    library = library.take(
        np.flatnonzero(
            library.peptides.sequences()
            .to_pandas()
            .isin(set(planted["Modified.Sequence"].str.replace(r"\(.*?\)", "", regex=True)))
        )
    )
    places = np.flatnonzero(is_one_of(library.peptides.residues, "NQ"))
    rows, firsts = np.unique(ragged.owners(library.peptides.starts)[places], return_index=True)
    modifications = library.peptides.modifications.copy()
    modifications[places[firsts]] = DEAMIDATION
    library = library.take(rows).moved_to(replace(library.peptides, modifications=modifications).take(rows))
    charges = library.precursors.charge.to_numpy()
    write_transitions(
        replace(library, precursors=library.precursors.assign(mz=library.peptides.mz(charges))), twins
    )
    figures = search_simulated(cohort, ["A1"], "twins", "--library", twins)
    reported = pd.read_parquet(WORK / "twins" / "report.parquet")["Modified.Sequence"].str.contains(
        f"UniMod:{DEAMIDATION})", regex=False
    )
    counts = {
        "twin_backbones": len(np.unique(backbone_fingerprints(library.peptides, charges))),
        "twins_reported": reported.sum(),
    }
    show(
        "Run A1 with deamidated twins in its library (simulated)",
        counts | {name: figures[name] for name in DEPTH},
    )


def real_library(name: str) -> Path:
    """Kept until `make clean`, because predicting it takes minutes."""
    path = WORK / "libraries" / f"{name}.arrow"
    if not path.exists():
        phosdia("library", "build", *HUMAN, *REAL_LIBRARIES[name], "--out", path)
    return path


def search_real(run: Path, library: str, passes: int = 1) -> tuple[pd.DataFrame, dict[str, Any]]:
    out = WORK / "real"
    shutil.rmtree(out, ignore_errors=True)
    phosdia(
        "run",
        run,
        "--preset",
        "proteome",
        "--library",
        real_library(library),
        "--passes",
        passes,
        "--out",
        out,
    )
    report = pd.read_parquet(out / "report.parquet")
    comet = pd.read_csv(run.with_suffix(".comet.tsv"), sep="\t").query("q <= 0.01")
    ours = set(zip(report["Stripped.Sequence"].str.replace("I", "L"), report["Precursor.Charge"]))
    shared = ours & set(zip(comet.plain_peptide.str.replace("I", "L"), comet.charge))
    bounds = json.loads((out / "job.json").read_text())["cohort"].get("entrapment", {})
    return report, {"precursors": len(report), "of_comets": f"{len(shared)} of {len(comet)}"} | bounds


def last_digits() -> None:
    """Another CPU predicts slightly other values. Here a library's are moved by 1%, and by 0.15 iRT."""
    for run, name in ((HELA, "human"), (THREE_SPECIES, "three_species")):
        counts, moved = [], WORK / "libraries" / "moved.arrow"
        for seed in range(4):
            write_shards(_moved(read_shards(real_library(name)), np.random.default_rng(seed)), moved)
            counts.append(search_run(read_run(run), moved, run.name, threads=2).summary["backbones"])
        moved.unlink()
        show(f"{run.stem} with four slightly different libraries (real)", {"backbones": counts})


def _moved(shards: Iterable[Library], random: np.random.Generator) -> Iterator[Library]:
    for shard in shards:
        intensity = shard.fragments.intensity * random.lognormal(0, 0.01, len(shard.fragments.mz))
        irt = shard.precursors.irt + random.normal(0, 0.15, len(shard))
        fragments = replace(shard.fragments, intensity=intensity.astype(np.float32))
        yield Library(shard.peptides, shard.precursors.assign(irt=irt.astype(np.float32)), fragments)


def real_runs() -> None:
    show("HeLa (real)", search_real(HELA, "human")[1])
    show("Three species (real)", search_real(THREE_SPECIES, "three_species")[1])
    report, figures = search_real(HELA, "three_species")
    human = "|".join(read_fasta([SEQUENCES / "human.fasta.gz"]).sequence).replace("I", "L")
    is_human = np.array([own.replace("I", "L") in human for own in report["Stripped.Sequence"]])
    show("HeLa with yeast and E. coli in its library (real)", figures | {"foreign": (~is_human).sum()})
    for run in (HELA, THREE_SPECIES):
        for passes in (1, 2):
            show(
                f"{run.stem} with paired entrapments, {passes} passes (real)",
                search_real(run, "entrapment", passes)[1],
            )


PARTS = {
    "a1": single_run,
    "cohort": whole_cohort,
    "real": real_runs,
    "last-digits": last_digits,
    "instruments": other_instruments,
    "blank": blank_in_cohort,
    "twins": deamidated_twins,
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
