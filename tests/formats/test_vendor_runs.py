import gzip
import os
import sys

import numpy as np
import opentfraw
import pytest
from raw_files import EXPLORIS, STELLAR, EditedExploris, mixed_run
from support import shared

from phosdia.errors import InputError
from phosdia.formats.runs.reader import check_runs, isolation_range, read_run
from phosdia.formats.runs.scans import Scan
from phosdia.formats.runs.thermo import THERMO_MARK
from phosdia.formats.runs.writer import write_mzml
from phosdia.run_index.coverage import find_coverage
from phosdia.runtime.notes import collect_notes


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    """The only folder on the PATH. Thermo's library is hidden: tests/integration has its tests."""
    monkeypatch.setitem(sys.modules, "fisher_py", None)
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(folder))
    return folder


def test_an_exploris_run_has_the_scans_that_thermos_library_finds(tmp_path):
    """The counts are those of MSRawJava's tests. The HeLa run has the same method."""
    (tmp_path / "run.gz").write_bytes(gzip.compress(shared(EXPLORIS).read_bytes(), 1))
    run, same_method = (
        read_run(tmp_path / "run.gz"),
        read_run(shared("data/dia/hela_orbitrap_staggered.mzML")),
    )
    assert np.bincount(run.level).tolist() == [0, 3, 114]
    assert run.rt_s[-1] == pytest.approx(8.53, abs=0.01)
    for edge in ("lower_mz", "upper_mz"):
        ours, theirs = (np.unique(getattr(own, edge).round(3)) for own in (run, same_method))
        np.testing.assert_allclose(ours, theirs, atol=0.002)
    assert isolation_range(shared(EXPLORIS)) == (run.lower_mz[run.level == 2].min(), run.upper_mz.max())


def test_a_misread_is_refused_under_any_name(tmp_path):
    (tmp_path / "Exploris.mzML").symlink_to(shared(STELLAR))
    with pytest.raises(InputError, match=r"cannot be trusted.*of its 378 scans.*ThermoRawFileParser"):
        read_run(tmp_path / "Exploris.mzML")


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("filter_string", "FTMS - p EI SIM ms4 [95.0000-855.0000]", "not from an electrospray source"),
        ("polarity", "", "no possible polarity"),
        ("ms_level", 0, "no possible polarity or MS level"),
        ("isolation_target_mz", 0.5, "no possible isolation window"),
        ("isolation_width", None, "no possible isolation window"),
        ("retention_time", np.nan, "no possible time"),
        ("retention_time", 50.0, "not in order of time"),
        ("base_peak_mz", 5.0, "lack the base peak"),
    ],
)
def test_each_sign_of_a_misread_is_enough(monkeypatch, column, value, words):
    real = opentfraw.RawFile(str(shared(EXPLORIS)))

    class Misread:
        def __getattr__(self, name):
            return getattr(real, name)

        def scan(self, number):
            return real.scan(number) | ({column: value} if 5 < number <= 15 else {})

    monkeypatch.setattr(opentfraw, "RawFile", lambda path: Misread())
    with pytest.raises(InputError, match=words):
        read_run(shared(EXPLORIS))


def test_scans_that_cannot_be_searched_are_counted_and_faims_voltages_read(tmp_path):
    with collect_notes() as notes:
        run = read_run(mixed_run(tmp_path / "run.raw"))
    assert [note.partition("run.raw: ")[2] for note in notes] == [
        "left out 2 scans, such as scan 5: they are of negative ions.",
        "left out 1 scan, scan 7: they are neither MS1 nor MS2.",
    ]
    assert run.faims_v[:5].tolist() == [0, -45, -65, 0, 0]
    np.testing.assert_array_equal(run.rt_s, np.delete(read_run(shared(EXPLORIS)).rt_s, [4, 5, 6]))


def test_a_stray_multiplexed_scan_is_counted_and_a_multiplexed_method_refused(tmp_path):
    edited = EditedExploris()
    edited.filled_twice(9)
    with collect_notes() as notes:
        assert len(read_run(edited.save(tmp_path / "run.raw")).level) == 116
    assert "1 scan, scan 9: they were filled from several isolation windows (MSX)" in notes[0]
    for scan in range(2, 118):
        edited.filled_twice(scan)
    with pytest.raises(InputError, match=r"run\.raw, scan 2: .*MSX.*demultiplex"):
        read_run(edited.save(tmp_path / "run.raw"))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda run: run.off_centre(8, 1.5), "window"),
        (lambda run: (run.negative(8), run.electron_impact(8)), "not from an electrospray source"),
    ],
)
def test_one_scan_that_the_built_in_reader_may_misread_refuses_the_file(tmp_path, edit, words):
    edit(edited := EditedExploris())
    with pytest.raises(InputError, match=rf"number 8 of its 117 scans .*{words}.*phosdia\[thermo\]"):
        read_run(edited.save(tmp_path / "run.raw"))


def test_a_cut_raw_file_is_named(tmp_path):
    (tmp_path / "cut.raw").write_bytes(shared(EXPLORIS).read_bytes()[:1_500_000])
    with pytest.raises(InputError, match=r"cut\.raw is truncated"):
        read_run(tmp_path / "cut.raw")


def with_converter(programs, script):
    """A stand-in that takes ThermoRawFileParser's documented options, and a file for it."""
    start = "import sys, shutil\ngiven = dict(word.split('=', 1) for word in sys.argv[1:])\n"
    (programs / "ThermoRawFileParser").write_text(f"#!{sys.executable} -S\n{start}{script}")
    (programs / "ThermoRawFileParser").chmod(0o755)
    (raw := programs.parent / "-a run é.raw").write_bytes(THERMO_MARK)
    return raw


def test_an_installed_converter_is_preferred_and_leaves_nothing(programs, tmp_path):
    script = "assert given['-f'] == '1'\nshutil.copy(given['-i'] + '.mzML', given['-b'])\n"
    raw = with_converter(programs, script + "open(given['-i'] + '.log', 'w').write(given['-b'])")
    write_mzml([Scan(2, 1.0, np.array([200.0]), np.array([5.0]), 400, 425)], raw.with_suffix(".raw.mzML"))
    check_runs([raw])
    assert not raw.with_suffix(".raw.log").exists()
    assert read_run(raw).mz.tolist() == [200]
    assert not os.path.lexists(raw.with_suffix(".raw.log").read_text())


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("print('ERROR RAW file is still being acquired\\nINFO done')", "failed .ERROR RAW file is still"),
        ("open(given['-b'], 'w').write('<mzML>'); sys.exit(3)", "failed .exit code 3"),
        ("open(given['-b'], 'w').write('<mzML>')", "is truncated"),
    ],
)
def test_a_converters_failure_names_the_raw_file(programs, script, words):
    with pytest.raises(InputError, match=rf"run é\.raw.*{words}"):
        read_run(with_converter(programs, script))


FATES = {
    "Exploris_DIA_16mzst.raw": "too short to search",
    "Stellar_DIA_4mz.raw": "cannot be trusted.*ThermoRawFileParser",
    "diaPASEF.d": "too short to search",
    "diaPASEF.mzML": "too short to search",
    "dia_msx_multiplexed.mzML": "MSX.*demultiplex",
    "dia_qe_overlap_profile.mzML": None,
    "small-numpressLS.mzML": "DDA.*[Ll]eave it out",
    "small-zlib-32.mzXML": "DDA.*[Ll]eave it out",
    "small.mzML.gz": "DDA.*[Ll]eave it out",
}


@pytest.mark.parametrize(("name", "words"), FATES.items())
def test_every_sample_is_searchable_or_refused_before_any_work(name, words):
    path = shared(f"data/formats/raw/{name}")
    if words is None:
        check_runs([path])
        assert find_coverage(read_run(path), name)
        return
    for attempt in (lambda: check_runs([path]), lambda: find_coverage(read_run(path), name)):
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            attempt()


def test_a_job_goes_ahead_if_any_run_is_sound():
    dda, dia = shared("data/formats/raw/small-zlib-32.mzXML"), shared("data/dia/three_species_ttof6600.mzXML")
    check_runs([dda, dia])
    with pytest.raises(InputError, match="No other of the 2 runs") as caught:
        check_runs([dda, shared(STELLAR)])
    assert caught.value.code == "NOT_DIA"
