import numpy as np
import pytest
from support import phosdia

from phosdia.formats.libraries.dialects import write_transitions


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
