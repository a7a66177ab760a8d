from types import SimpleNamespace

import numpy as np
import pytest
from support import phosdia

from phosdia.formats.libraries.dialects import write_transitions
from phosdia.parallel import no_progress
from phosdia.simulation.cohort import simulate_cohort


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder and what it printed."""
    out = tmp_path_factory.mktemp("demo")
    result = phosdia("demo", "--out", out)
    assert result.returncode == 0, result.stderr
    return out, result.stdout


@pytest.fixture(scope="session")
def tuned(library, tmp_path_factory):
    """A store that holds the model `mine@1`."""
    folder = tmp_path_factory.mktemp("tuned")
    write_transitions(library.take(np.arange(500)), folder / "library.tsv")
    result = phosdia(
        "train", folder / "library.tsv", "--name", "mine", "--epochs", 2, "--store", folder / "store"
    )
    assert "Stored as mine@1" in result.stdout, result.stderr
    return folder / "store"


@pytest.fixture(scope="session")
def scoring(demo, tmp_path_factory):
    """A store that holds the model `scorer@1`, with a scoring network."""
    store, runs = tmp_path_factory.mktemp("scoring"), sorted((demo[0] / "input").glob("control_[12].mzML"))
    result = phosdia(
        "train", *runs, "--scoring", demo[0] / "focused_library.arrow", "--name", "scorer", "--store", store
    )
    assert "Stored as scorer@1" in result.stdout, result.stderr
    return store


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Four small runs, their FASTA, design and library, and in `expected` what one pass makes of them."""
    folder = tmp_path_factory.mktemp("small")
    simulate_cohort(folder, 2, 25, 0, no_progress)
    runs, library = sorted(folder.glob("*.mzML")), folder / "library.tsv"
    result = phosdia(
        "library", "build", "--fasta", folder / "proteins.fasta", "--model", "fast", "--out", library
    )
    assert result.returncode == 0, result.stderr
    flags = ("--library", library, "--fasta", folder / "proteins.fasta", "--passes", 1)
    result = phosdia("run", *runs, *flags, "--design", folder / "design.tsv", "--out", folder / "expected")
    assert result.returncode == 0, result.stderr
    return SimpleNamespace(
        runs=runs,
        library=library,
        flags=flags,
        fasta=folder / "proteins.fasta",
        design=folder / "design.tsv",
        expected=folder / "expected",
    )
