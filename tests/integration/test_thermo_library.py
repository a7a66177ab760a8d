"""Thermo's own library reads the samples, and referees the built-in reader. `make test-peers` installs it."""

import gzip
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import opentfraw
import psutil
import pytest
from raw_files import EXPLORIS, STELLAR, EditedExploris, mixed_run
from support import shared

from phosdia.errors import InputError
from phosdia.formats.runs.reader import check_runs, isolation_range, read_run
from phosdia.formats.runs.scans import Run
from phosdia.formats.runs.thermo import library
from phosdia.formats.runs.thermo.built_in import BuiltInRun
from phosdia.runtime.notes import collect_notes

pytestmark = pytest.mark.peers

INSTALLED = Path(__file__).parents[2] / "build" / "thermo"


@pytest.fixture(autouse=True)
def thermos_library(monkeypatch):
    monkeypatch.syspath_prepend(INSTALLED / "python")
    monkeypatch.setenv("PYTHONPATH", str(INSTALLED / "python"), prepend=os.pathsep)
    monkeypatch.setenv("DOTNET_ROOT", str(INSTALLED / "dotnet" / "lib" / "dotnet"))
    assert library.find_library(), "Run `make test-peers`."


def assert_same(one, other):
    for name, values in vars(one).items():
        np.testing.assert_array_equal(values, getattr(other, name), name)


@pytest.mark.parametrize("is_mixed", [False, True])
def test_the_built_in_reader_gives_every_number_and_note_that_thermos_does(tmp_path, is_mixed):
    path = mixed_run(tmp_path / "mixed.raw") if is_mixed else shared(EXPLORIS)
    with collect_notes() as thermos_notes:
        thermos = read_run(path)
    with collect_notes() as notes:
        assert_same(thermos, Run.concatenate(list(BuiltInRun(path, path).parts())))
    assert notes == thermos_notes
    assert (len(notes), len(thermos.level)) == ((2, 114) if is_mixed else (0, 117))


def test_it_reads_the_stellar_run_whose_headers_the_built_in_reader_gets_wrong():
    path = shared(STELLAR)
    with collect_notes() as notes:
        run = read_run(path)
    assert np.bincount(run.level).tolist() == [0, 3, 375]
    assert set((run.upper_mz - run.lower_mz)[run.level == 2].round(6)) == {4.0}
    assert "375 MS2 scans from an ion trap" in notes[0]
    assert isolation_range(path) == (run.lower_mz[run.level == 2].min(), run.upper_mz.max())
    other = opentfraw.RawFile(str(path))
    assert other.scan_table()["ms_level"] != run.level.tolist()
    mz = np.concatenate([other.peaks(number)[0] for number in range(1, 379)], dtype=np.float32)
    np.testing.assert_array_equal(run.mz, mz)


def test_a_window_may_be_off_its_centre(tmp_path):
    edited = EditedExploris()
    edited.off_centre(2, 1.5)
    run = read_run(edited.save(tmp_path / "run.raw"))
    assert (run.lower_mz[1], run.upper_mz[1]) == pytest.approx((401.9356, 417.9356))


def test_several_processes_give_what_one_does_and_none_is_left(monkeypatch, tmp_path):
    (path := tmp_path / "-a run é.gz").write_bytes(gzip.compress(shared(STELLAR).read_bytes(), 1))
    monkeypatch.setattr(library, "_BYTES_A_PROCESS", 1)
    monkeypatch.setattr(library, "SCANS_A_PART", 50)
    before = psutil.Process().children()
    assert_same(read_run(path, threads=3), read_run(shared(STELLAR)))
    check_runs([shared(STELLAR)])
    assert psutil.Process().children() == before


@pytest.mark.parametrize("name", ["-a run é.RAW", "a\\b.raw", "run.mzML"])
def test_any_name_and_a_link_will_do(tmp_path, name):
    (tmp_path / name).write_bytes(shared(EXPLORIS).read_bytes())
    (tmp_path / "link.raw").symlink_to(name)
    assert len(read_run(tmp_path / "link.raw").level) == 117


@pytest.mark.parametrize("kept", [100, 1_500_000, 2_080_000])
def test_a_cut_file_is_named(tmp_path, kept):
    (tmp_path / "cut.raw").write_bytes(shared(EXPLORIS).read_bytes()[:kept])
    with pytest.raises(InputError, match=r"cut\.raw is truncated.*Thermo's reader says"):
        read_run(tmp_path / "cut.raw")


def test_without_dotnet_the_built_in_reader_steps_in_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("DOTNET_ROOT", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with collect_notes() as notes:
        assert len(read_run(shared(EXPLORIS)).level) == 117
    assert ".NET 8 or later was not found" in notes[0]


def test_a_broken_dotnet_is_not_blamed_on_the_file(monkeypatch, tmp_path):
    (tmp_path / "shared" / "Microsoft.NETCore.App" / "8.0.0").mkdir(parents=True)
    monkeypatch.setenv("DOTNET_ROOT", str(tmp_path))
    with pytest.raises(InputError, match="Thermo's reader did not start"):
        read_run(shared(EXPLORIS))


@pytest.mark.parametrize(("gigabytes", "outcome"), [(8, "117"), (2, "MemoryError")])
def test_under_a_limit_on_addresses_it_reads_or_lacks_memory(gigabytes, outcome):
    script = "import sys, pathlib, phosdia.formats.runs.reader as r; print(len(r.read_run(pathlib.Path(sys.argv[1])).level))"  # noqa: E501
    done = subprocess.run(
        [sys.executable, "-c", script, shared(EXPLORIS)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (gigabytes << 30,) * 2),
        capture_output=True,
        text=True,
    )
    assert (done.stdout + done.stderr).splitlines()[-1].startswith(outcome)
