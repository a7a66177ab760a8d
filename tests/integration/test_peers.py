"""Other people's programs read what we write. `make test-peers` installs the Python ones."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import shared

from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.libraries.writer import write_any_library

pytestmark = pytest.mark.peers

PYTHON = Path(__file__).parents[2] / "build" / "peers" / "bin" / "python"
ALPHABASE = """
import json, sys
from alphabase.spectral_library.reader import LibraryReaderBase
reader = LibraryReaderBase()
reader.import_file(sys.argv[1])
print(json.dumps(reader.precursor_df.precursor_mz.tolist()))
"""
MZSPECLIB = """
import json, sys
from psims.controlled_vocabulary import obo_cache
obo_cache.use_remote = False
from pyteomics import proforma
proforma.obo_cache.use_remote = False
from mzspeclib import SpectrumLibrary
spectra = list(SpectrumLibrary(filename=sys.argv[1], format=sys.argv[2]))
print(json.dumps([[s.analytes["1"].peptide.mass if s.analytes else None, len(s.peak_list)] for s in spectra]))
"""


@pytest.fixture(scope="module")
def ours():
    return read_any_library(shared("data/formats/libraries/phospho_spectronaut_library.tsv.gz"))


def neutral_masses(library):
    return ((library.precursors.mz - 1.007276) * library.precursors.charge).tolist()


def read_by(script, *arguments):
    result = subprocess.run([PYTHON, "-c", script, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]
    return json.loads(result.stdout.splitlines()[-1])


@pytest.mark.parametrize("format_", ["tsv", "spectronaut", "openswath"])
def test_alphabase_finds_every_precursor(ours, tmp_path, format_):
    if format_ == "openswath":
        # alphabase drops peptides with OpenMS's own spelling of an N-terminus, .(UniMod:1).
        ours = ours.take(np.flatnonzero(ours.peptides.n_terminal == 0))
    theirs = read_by(ALPHABASE, write_any_library([ours], tmp_path, format_).rename(tmp_path / "table.tsv"))
    assert sorted(theirs) == pytest.approx(sorted(ours.precursors.mz), abs=1e-3)


@pytest.mark.parametrize(("format_", "their_name"), [("mzspeclib", "text"), ("msp", "msp")])
def test_mzspeclib_finds_every_mass_and_peak(ours, tmp_path, format_, their_name):
    masses, peaks = zip(*read_by(MZSPECLIB, write_any_library([ours], tmp_path, format_), their_name))
    assert masses == pytest.approx(neutral_masses(ours), abs=1e-3)
    assert sum(peaks) == len(ours.fragments.mz)


def test_mzspeclib_finds_every_peak_of_sptxt(ours, tmp_path):
    """It passes over SpectraST's FullName line, and so gives no mass for a modified peptide."""
    masses, peaks = zip(*read_by(MZSPECLIB, write_any_library([ours], tmp_path, "sptxt"), "sptxt"))
    assert (len(peaks), sum(peaks)) == (len(ours), len(ours.fragments.mz))
    given = np.flatnonzero([mass is not None for mass in masses])
    assert len(given)
    assert [masses[row] for row in given] == pytest.approx(neutral_masses(ours.take(given)), abs=1e-3)


@pytest.mark.skipif(
    not shutil.which("TargetedFileConverter"), reason="OpenMS is absent; Debian has it as topp"
)
def test_openms_makes_a_pqp_that_holds_the_same(ours, tmp_path):
    table = write_any_library([ours], tmp_path, "openswath").rename(tmp_path / "table.tsv")
    quiet = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON", "OPENMS_HOME_PATH": str(tmp_path)}
    subprocess.run(
        ["TargetedFileConverter", "-in", table, "-out", tmp_path / "library.pqp"], check=True, env=quiet
    )
    theirs = read_any_library(tmp_path / "library.pqp")
    for values in (lambda library: library.precursors.mz, lambda library: pd.Series(library.fragments.mz)):
        assert sorted(values(theirs)) == pytest.approx(sorted(values(ours)), abs=1e-3)
