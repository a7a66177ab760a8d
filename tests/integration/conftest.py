"""Inputs and finished jobs that many tests read. Each is made once, however many processes run the tests."""

import os

import numpy as np
import pytest
from filelock import FileLock
from support import phosdia, phosdia_process

from phosdia.cli.commands.demo import PLANTED_SPACE
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.parallel import no_progress
from phosdia.simulation.cohort import simulate_cohort


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, fill)` returns a folder that `fill` has filled, here or in another of pytest-xdist's workers."""
    own = tmp_path_factory.getbasetemp()
    root = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def folder_of(name, fill):
        folder, done = root / f"shared_{name}", root / f"shared_{name}.done"
        with FileLock(root / f"shared_{name}.lock"):
            if not done.exists():
                folder.mkdir(exist_ok=True)
                fill(folder)
                done.touch()
        return folder

    return folder_of


def succeeded(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="session")
def simulated(once):
    """A folder of four small runs, with their FASTA, design and truth."""
    return once("simulated", lambda folder: simulate_cohort(folder, 2, 25, 0, no_progress))


@pytest.fixture(scope="session")
def cohort(simulated, once):
    """The results of a job with the default settings on `simulated`, laid out as the demo's are."""

    def run(out):
        (out / "input").symlink_to(simulated)
        inputs = (
            "--fasta",
            simulated / "proteins.fasta",
            "--design",
            simulated / "design.tsv",
            *PLANTED_SPACE,
        )
        # One search at a time, or each would compile the kernels for itself.
        succeeded(
            phosdia_process("run", *sorted(simulated.glob("*.mzML")), *inputs, "--threads", 1, "--out", out)
        )

    return once("cohort", run)


@pytest.fixture(scope="session")
def demo(once):
    """The demo's folder and what it printed. It takes minutes, so a test that uses it is an integration test."""

    def run(folder):
        # With a store of its own, and so without the cache, later tests find every step there.
        places = ("--out", folder / "out", "--store", folder / "out" / "store")
        (folder / "printed").write_text(succeeded(phosdia_process("demo", *places)))

    folder = once("demo", run)
    return folder / "out", (folder / "printed").read_text()


@pytest.fixture(params=["cohort", pytest.param("demo", marks=pytest.mark.integration)])
def results(request):
    """For a test that holds for both jobs: the small cohort's folder, and then the demo's."""
    job = request.getfixturevalue(request.param)
    return job[0] if request.param == "demo" else job


@pytest.fixture(scope="session")
def tuned(library, once):
    """A store that holds the model `mine@1`."""

    def train(folder):
        write_transitions(library.take(np.arange(500)), folder / "library.tsv")
        result = phosdia(
            "train", folder / "library.tsv", "--name", "mine", "--epochs", 2, "--store", folder / "store"
        )
        assert "Stored as mine@1" in result.stdout, result.stderr

    return once("tuned", train) / "store"


@pytest.fixture(scope="session")
def scoring(demo, once):
    """A store that holds the model `scorer@1`, with a scoring network."""

    def train(store):
        runs, library = (
            sorted((demo[0] / "input").glob("control_[12].mzML")),
            demo[0] / "focused_library.arrow",
        )
        result = phosdia("train", *runs, "--scoring", library, "--name", "scorer", "--store", store)
        assert "Stored as scorer@1" in result.stdout, result.stderr

    return once("scoring", train)


@pytest.fixture(scope="session")
def small(simulated, once):
    """Four small runs, their FASTA, design and library, and in `expected` what one pass makes of them."""

    def build(folder):
        sources = ("--fasta", simulated / "proteins.fasta", "--model", "fast")
        succeeded(phosdia("library", "build", *sources, "--out", folder / "library.tsv"))

    class Small:
        runs, library = sorted(simulated.glob("*.mzML")), once("library", build) / "library.tsv"
        fasta, design = simulated / "proteins.fasta", simulated / "design.tsv"
        flags = ("--library", library, "--fasta", fasta, "--passes", 1)

        @property
        def expected(self):
            command = ("run", *self.runs, *self.flags, "--design", self.design, "--out")
            return once("expected", lambda out: succeeded(phosdia_process(*command, out)))

    return Small()
