import atexit
import os
import shutil
import tempfile
from pathlib import Path

# The tests run on all cores at once, where BLAS's own threads only spin. It reads these when NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import pytest
from hypothesis import settings
from support import rng

from phosdia.formats.library import Library
from phosdia.simulation.sample import invent_proteins, invent_sample

# No test may reach a developer's own server or bucket.
for name in [name for name in os.environ if name.startswith(("PHOSDIA_", "AWS_"))]:
    del os.environ[name]
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# Nor may any reach their cache. This one serves the fixtures that outlast a test.
os.environ["XDG_CACHE_HOME"] = _CACHES = tempfile.mkdtemp(prefix="phosdia-test-cache-")
# Matplotlib's list of fonts is no part of that cache, and is made once. Reports that are compared bear one date.
os.environ["MPLCONFIGDIR"], os.environ["SOURCE_DATE_EPOCH"] = f"{_CACHES}/matplotlib", "1700000000"
atexit.register(shutil.rmtree, _CACHES, ignore_errors=True)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

FINISHED_JOBS = {"cohort", "demo", "results", "small"}  # fixtures of integration/conftest.py


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "demo" in item.fixturenames:
            item.add_marker(pytest.mark.integration)
    result = yield
    # One worker starts with the shared jobs, and so compiles the search. The others meanwhile take the files that
    # need neither, in place of waiting or of compiling the same code.
    searching = {item.path for item in items if searches(item)}
    items.sort(key=lambda item: (item.path.name != "test_command.py", item.path in searching))
    return result


def searches(item):
    folder = item.path.parent.name
    return folder == "search" or (folder == "integration" and not FINISHED_JOBS.isdisjoint(item.fixturenames))


@pytest.fixture(autouse=True)
def cache_home(monkeypatch):
    """Each test starts with an empty cache, so that none depends on those before it."""
    with tempfile.TemporaryDirectory(dir=_CACHES, ignore_cleanup_errors=True) as folder:
        monkeypatch.setenv("XDG_CACHE_HOME", folder)
        yield Path(folder)


@pytest.fixture(scope="session")
def proteins():
    return invent_proteins(120, rng(1))


@pytest.fixture(scope="session")
def sample(proteins):
    return invent_sample(proteins, rng(2))


@pytest.fixture(scope="session")
def library(sample):
    """The sample's own precursors and spectra, with one isomer of each."""
    analytes = sample.analytes
    precursors = pd.DataFrame(
        {
            "charge": analytes.charge.astype("uint8"),
            "mz": analytes.mz,
            "irt": (100 * analytes.retention + rng(3).normal(0, 1.5, len(analytes))).astype("float32"),
            "proteins": [f"P{number // 12}" for number in range(len(analytes))],
            "genes": "",
        }
    )
    return Library(sample.peptides, precursors, sample.spectra)
