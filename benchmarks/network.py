"""What DreamDIA's network adds, with all of its traces and with each group left out."""

import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from harness import WORK, phosdia, run_parts, show, simulated_cohort
from search import HELA, THREE_SPECIES, real_library

from phosdia.dreamdia_network.layout import GROUPS
from phosdia.formats.runs.reader import read_run
from phosdia.parallel import no_progress
from phosdia.run_index.building import index_in_memory
from phosdia.search.dreamdia import deep_scoring
from phosdia.search.dreamdia.matrices import peak_matrices
from phosdia.search.extraction.backbones import group_backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.calibration import calibrate
from phosdia.search.identification.cascade import identify
from phosdia.search.identification.screening import screen


def ablate(path: Path, library: Path) -> None:
    run = read_run(path, 2)
    indexed = IndexedRun(index_in_memory(run, path.name), 2)
    screened = screen(indexed, library, no_progress)
    backbones, table = group_backbones(screened.library)
    expected, figures = calibrate(indexed, backbones, table), {}
    for name, left_out in {
        "no network": None,
        "all traces": slice(0),
        **{f"without {k}": v for k, v in GROUPS.items()},
    }.items():

        def draw(*arguments: Any, left_out: Any = left_out) -> np.ndarray:
            matrices = peak_matrices(*arguments)
            matrices[:, :, left_out] = 0
            return matrices

        started, use = time.monotonic(), deep_scoring.NetworkUse(left_out is not None)
        with mock.patch.object(deep_scoring, "peak_matrices", draw):
            deep = deep_scoring.DeepScorer(indexed, backbones, use)
            peaks = identify(indexed, backbones, table, expected=expected, deep_scoring=deep)
        figures[name] = (
            f"{(peaks.is_best & ~peaks.decoy & (peaks.q <= 0.01)).sum()} in {time.monotonic() - started:.0f} s"
        )
    show(f"Backbones at 1% FDR in {path.stem}", figures)


def simulated() -> None:
    cohort, library = simulated_cohort("default", 6), WORK / "libraries" / "simulated.arrow"
    (WORK / "one_pass.yaml").write_text("search: {passes: 1}")
    phosdia("library", "convert", cohort / "library.tsv", library, "--config", WORK / "one_pass.yaml")
    ablate(cohort / "A1.mzML", library)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "simulated": simulated,
            "hela": lambda: ablate(HELA, real_library("human")),
            "three-species": lambda: ablate(THREE_SPECIES, real_library("three_species")),
        },
    )
