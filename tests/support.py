"""What several test modules share."""

import contextlib
import hashlib
import io
import logging
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from phosdia.chemistry.masses import STANDARD_RESIDUES
from phosdia.chemistry.notation import format_peptides
from phosdia.cli.main import main
from phosdia.formats.design import plain_design
from phosdia.formats.runs.scans import Scan
from phosdia.formats.runs.writer import write_mzml
from phosdia.library.recipe import recipe_of
from phosdia.quantification.rollup import Quantities
from phosdia.runtime.settings import parse_settings, resolve

SHARED = Path(__file__).resolve().parents[2] / "shared"
TABLES = (
    "report.parquet",
    "sites.parquet",
    "sites.tsv",
    "proteins.tsv",
    "library.parquet",
    "msstats_ptm.csv",
)


def tables_in(folder):
    return {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in TABLES}


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def phosdia(*arguments, **env):
    """Runs the command in this process, which saves the seconds that its imports take.

    The result has `returncode`, `stdout` and `stderr`, as that of `subprocess.run` has.
    """
    words, stdout, stderr = [str(word) for word in arguments], io.StringIO(), io.StringIO()
    on_termination = signal.getsignal(signal.SIGTERM)
    with (
        mock.patch.dict(os.environ, {name: str(value) for name, value in env.items()}),
        # The command sets up its logging only where there is none yet.
        mock.patch.object(logging.root, "handlers", []),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
        pytest.raises(SystemExit) as ending,
    ):
        try:
            main(words)
        finally:
            signal.signal(signal.SIGTERM, on_termination)
    return subprocess.CompletedProcess(words, ending.value.code, stdout.getvalue(), stderr.getvalue())


def phosdia_process(*arguments, **env):
    """Runs the command as a process: for `serve`, for a bucket, and for variables that are read on import."""
    command = [sys.executable, "-m", "phosdia", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, env=os.environ | env)


def write_empty_run(path):
    """DIA, with a few peaks of no peptide."""
    write_mzml(
        [Scan(2, rt_s, np.array([300.0, 400.0]), np.ones(2), 400.0, 900.0) for rt_s in range(20)], path
    )
    return path


def library_settings(**values):
    return recipe_of(resolve(parse_settings({"library": values}, "test")))


@cache
def _fast_predictors():
    from phosdia.prediction.inference import Predictor
    from phosdia.prediction.model import shipped_model

    return [Predictor(shipped_model(task, "fast")) for task in ("spectrum", "irt")]


def predict_fast(peptides, table, model, fragments):
    from phosdia.prediction.libraries import predict_library

    return predict_library(peptides, table, *_fast_predictors(), fragments)


def design_of(conditions, **columns):
    """A letter for each run."""
    design = plain_design([f"run{n}" for n in range(len(conditions))], list(conditions))
    return design.assign(**{name: list(letters) for name, letters in columns.items()})


def nocodazole_design():
    runs = [(f"Phos_{name}_{n}", name) for name in ("Cyc", "Noco") for n in range(1, 11)]
    return pd.DataFrame(runs, columns=["run", "condition"])


def sites_of(logs):
    """Row n is serine 5 of the protein Pn, whose gene is Gn."""
    number = pd.Series(range(len(logs))).astype(str)
    features = pd.DataFrame(
        {"Site": "P" + number + "_S5", "Multiplicity": 1, "Protein": "P" + number, "Gene": "G" + number}
    )
    features = features.assign(
        Position=5, Residue="S", **{"Sequence.Window": "GGGGGGGSGGGGGGG", "All.Sites": features.Site}
    )
    return Quantities(features, [f"run{n}" for n in range(logs.shape[1])], 2**logs)


def texts(peptides):
    return format_peptides(peptides).to_pylist()


def rng(seed=0):
    return np.random.default_rng(seed)


_RESIDUES = [
    *STANDARD_RESIDUES,
    "S(UniMod:21)",
    "T(UniMod:21)",
    "Y(UniMod:21)",
    "M(UniMod:35)",
    "C(UniMod:4)",
]
peptidoforms = st.builds(
    lambda cap, residues: cap + "".join(residues),
    st.sampled_from(["", "", "(UniMod:1)"]),
    st.lists(st.sampled_from(_RESIDUES), min_size=5, max_size=18),
)
