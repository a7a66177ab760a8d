"""What large libraries cost, and the depth and error rates of jobs with two passes."""

import json
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
from harness import SHARED, WORK, phosdia, run_parts, show, simulated_cohort, yardstick_s
from search import scored

SEQUENCES = SHARED / "data" / "sequences"
FASTA = ("--fasta", SEQUENCES / "human.fasta.gz")
SITES = (*FASTA, "--sites", SEQUENCES / "human_phosphosites.tsv.gz")


def emptied(name: str) -> Path:
    shutil.rmtree(WORK / name, ignore_errors=True)
    return WORK / name


def build(title: str, library: Path, *sources: object) -> None:
    cost = phosdia("library", "build", *sources, "--out", library, "--threads", 2)
    show(title, vars(cost) | {"file_gb": library.stat().st_size / 1e9, "yardstick_s": yardstick_s()})


def site_library() -> None:
    build("Human sites", emptied("sites") / "library.arrow", *SITES)


def whole_proteome() -> None:
    out, cohort = emptied("proteome"), simulated_cohort("default", 6)
    build("All human peptides with up to one phosphate", out / "library.arrow", *FASTA)
    cost = phosdia(
        "run",
        cohort / "A1.mzML",
        "--library",
        out / "library.arrow",
        "--passes",
        1,
        "--threads",
        2,
        "--out",
        out,
    )
    show("Run A1 against them (simulated)", scored(out, cohort) | vars(cost))
    (out / "library.arrow").unlink()


def job(name: str, *arguments: object) -> tuple[Path, dict[str, Any]]:
    out = emptied(name)
    cost = phosdia("run", *arguments, "--threads", 2, "--out", out)
    record = json.loads((out / "job.json").read_text())
    steps = pd.Series({name: step["duration_s"] for name, step in record["steps"].items()})
    seconds = (
        steps.groupby(lambda step: step.rpartition(" ")[0] if "search" in step else step)
        .sum()
        .add_suffix("_s")
    )
    return out, record["cohort"].get("entrapment", {}) | vars(cost) | seconds.to_dict()


def cohort_job(title: str, name: str, *sources: object) -> None:
    cohort = simulated_cohort("default", 6)
    sources = sources if "--fasta" in sources else ("--library", cohort / "library.tsv", *sources)
    out, figures = job(name, *sorted(cohort.glob("*.mzML")), "--design", cohort / "design.tsv", *sources)
    show(f"Six runs in two passes, {title} (simulated)", scored(out, cohort) | figures)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "sites": site_library,
            "proteome": whole_proteome,
            "second-pass": lambda: cohort_job("with their library", "second_pass"),
            "no-library": lambda: cohort_job("from the FASTA and the site list", "no_library", *SITES),
            "entrapment": lambda: cohort_job("with entrapments", "cohort_entrapment", "--entrapment"),
        },
    )
