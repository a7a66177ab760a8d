import base64
import re
import shutil
import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rng, shared
from timstof import encode_frame, pack, write_d

from phosdia.errors import InputError
from phosdia.formats.runs.blocks import XmlRun
from phosdia.formats.runs.bruker.calibration import MzCalibration
from phosdia.formats.runs.bruker.folder import BrukerRun
from phosdia.formats.runs.bruker.frames import decode_frame
from phosdia.formats.runs.ion_clouds import CLOUD_SIGMA_MOBILITY, CLOUD_SIGMA_PPM, centroid_clouds
from phosdia.formats.runs.reader import check_runs, has_mobility, isolation_range, read_run
from phosdia.formats.runs.scans import Scan, ScanError, Unused
from phosdia.formats.runs.writer import write_mzml
from phosdia.ragged import owners
from phosdia.run_index.cache import open_index
from phosdia.run_index.layout import MOBILITY_STEP

REAL, CONVERTED = "data/formats/raw/diaPASEF.d", "data/formats/raw/diaPASEF.mzML"


def cycles(windows=((800, 825, 1.0, 1.6), (400, 425, 0.6, 1.0)), count=5):
    """Each scan has one ion, in the middle of its range of mobility."""

    def scan(level, rt_s, lower, upper, low, high):
        ion = (np.array([500.0]), np.array([90.0]))
        return Scan(level, rt_s, *ion, lower, upper, 0.0, True, np.array([(low + high) / 2]), low, high)

    return [
        own
        for cycle in range(count)
        for own in (
            scan(1, cycle + 1, 0, 0, 0.6, 1.6),
            *(scan(2, cycle + 1.1, *window) for window in windows),
        )
    ]


@pytest.fixture
def folder(tmp_path):
    return write_d(cycles(), tmp_path / "run #1 100%?.d")


def edit(folder, statements):
    with closing(sqlite3.connect(folder / "analysis.tdf")) as database:
        database.executescript(statements)


def test_every_event_of_a_real_run_is_where_brukers_library_puts_it():
    """msconvert wrote the mzML through that library."""
    run = BrukerRun(shared(REAL))
    ours = [scan for frame in run.tables.frames for scan in run.scans(frame)]
    text = shared(CONVERTED).read_text()
    arrays = iter(re.findall("<binary>(.*?)</binary>", text))
    assert len(ours) == text.count("<spectrum ") == 9
    for scan in ours:
        mz, intensity, mobility = (
            np.frombuffer(zlib.decompress(base64.b64decode(next(arrays)))) for _ in range(3)
        )
        theirs = np.lexsort((mz, -mobility))
        np.testing.assert_allclose(scan.mz, mz[theirs], rtol=1e-12)
        np.testing.assert_allclose(scan.mobility, mobility[theirs], atol=1e-6)
        np.testing.assert_allclose(scan.intensity, intensity[theirs], rtol=1e-4)


def test_a_real_folder_and_its_mzml_give_one_run():
    ours, theirs = read_run(shared(REAL), threads=2), read_run(shared(CONVERTED))
    for name in ("level", "rt_s", "lower_mz", "upper_mz", "starts", "upper_mobility"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    # The two scale intensities with other rounding, which decides a few ties between neighbouring clouds.
    places = [
        np.array([run.mz, run.mobility])[:, np.lexsort((run.mobility, run.mz, owners(run.starts)))]
        for run in (ours, theirs)
    ]
    assert np.isclose(*places, rtol=1e-6).mean() > 0.999
    assert isolation_range(shared(REAL)) == isolation_range(shared(CONVERTED)) == (400, 901)
    assert has_mobility(shared(REAL)) and has_mobility(shared(CONVERTED))


def test_a_folder_is_read_and_indexed_with_its_mobilities_and_left_untouched(folder, tmp_path):
    edit(folder, "PRAGMA journal_mode = WAL; UPDATE Frames SET AccumulationTime = 50")
    before = folder.stat().st_mtime_ns, {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    check_runs([folder])
    run, index = read_run(folder), open_index(folder, tmp_path / "cache", 2)
    np.testing.assert_allclose(run.mz, 500, rtol=4e-6)
    np.testing.assert_allclose(run.intensity, 180)
    np.testing.assert_allclose(index.ranges, [(400, 425, 0, 0, 0.6, 1.0), (800, 825, 0, 0, 1.0, 1.6)])
    for piece, mobility in zip([*index.pieces, index.surveys[0]], (0.8, 1.3, 1.1), strict=True):
        np.testing.assert_allclose(piece.mobilities * MOBILITY_STEP, [mobility] * 5)
    assert before == (folder.stat().st_mtime_ns, {path: path.stat().st_mtime_ns for path in folder.iterdir()})


def test_windows_of_one_mz_that_are_stacked_in_mobility_get_lanes_of_their_own(tmp_path):
    folder = write_d(cycles([(600, 625, 1.0, 1.6), (600, 625, 0.6, 1.0)]), tmp_path / "run.d")
    ranges = open_index(folder, tmp_path / "cache", 1).ranges
    np.testing.assert_allclose(ranges, [(600, 625, 0, 0, 0.6, 1.0), (600, 625, 0, 1, 1.0, 1.6)])


def test_frames_of_other_methods_or_polarity_are_counted(folder):
    edit(folder, "UPDATE Frames SET MsMsType = 8 WHERE Id = 2; UPDATE Frames SET Polarity = '-' WHERE Id = 3")
    assert read_run(folder).unused == {Unused.NOT_DIAPASEF: 1, Unused.NEGATIVE: 1}


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("UPDATE Frames SET MsMsType = 8 WHERE MsMsType = 9; DROP TABLE DiaFrameMsMsInfo", "ddaPASEF"),
        ("DELETE FROM Frames", "no diaPASEF frames"),
        ("UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'ClosedProperly'", "unfinished"),
        ("UPDATE GlobalMetadata SET Value = '1' WHERE Key = 'TimsCompressionType'", "compression type 1"),
        ("UPDATE DiaFrameMsMsWindows SET ScanNumEnd = ScanNumBegin + 1", "diagonal"),
        ("UPDATE DiaFrameMsMsWindows SET ScanNumBegin = 0", "overlap"),
        ("UPDATE TimsCalibration SET ModelType = 7", "mobility calibration is of model 7"),
        ("DELETE FROM MzCalibration", "no m/z calibration"),
        ("DELETE FROM DiaFrameMsMsInfo WHERE Frame = 4", "frame 4 has no isolation windows"),
        ("UPDATE Frames SET Time = NULL WHERE Id = 2", "Frames.Time"),
        ("ALTER TABLE Frames RENAME TO F; CREATE VIEW Frames AS SELECT * FROM F", "no table Frames"),
    ],
)
def test_what_cannot_be_searched_is_refused_by_name_before_any_work(folder, statements, words):
    edit(folder, statements)
    with pytest.raises(InputError, match=f"run #1.*{words}"):
        check_runs([folder])


@pytest.mark.parametrize("name", ["analysis.tdf", "analysis.tdf_bin"])
def test_a_folder_that_was_copied_in_part_is_refused(folder, name):
    with pytest.raises(InputError, match="Name its folder"):
        check_runs([folder / name])
    whole = (folder / name).read_bytes()
    for length in (len(whole) - 5000 if len(whole) > 5000 else len(whole) - 1, len(whole) // 2, 0, None):
        (folder / name).unlink() if length is None else (folder / name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"run #1.*{name}.*Copy the whole folder again"):
            check_runs([folder])


@given(st.integers(0, 10_000), st.integers(1, 40), st.integers(1, 200))
def test_a_frame_decodes_to_the_events_that_were_put_in(seed, scans, events):
    random = rng(seed)
    scan, index = np.divmod(np.sort(random.integers(scans * 400_000, size=events)), 400_000)
    intensity = random.integers(1 << 32, size=events)
    decoded = decode_frame(encode_frame(scan, index, intensity, scans), scans, events)
    np.testing.assert_array_equal(np.repeat(np.arange(scans), np.diff(decoded.starts)), scan)
    np.testing.assert_array_equal([decoded.flight_index, decoded.intensity], [index, intensity])


@given(st.data())
def test_any_frame_gives_sound_events_or_our_error(data):
    scans, events = data.draw(st.integers(1, 4)), data.draw(st.integers(1, 6))
    word = st.integers(0, 8) | st.integers(0, (1 << 32) - 1)
    count = scans + 2 * events - 1 + data.draw(st.sampled_from([0, 0, 0, -1, 2]))
    block = bytearray(pack([scans, *data.draw(st.lists(word, min_size=count, max_size=count))], scans))
    for at, value in data.draw(
        st.lists(st.tuples(st.integers(0, len(block) - 1), st.integers(0, 255)), max_size=2)
    ):
        block[at] = value
    try:
        decoded = decode_frame(
            bytes(block[: data.draw(st.none() | st.integers(0, len(block)))]), scans, events
        )
    except ScanError:
        return
    assert len(decoded.starts) == scans + 1 and (np.diff(decoded.starts) >= 0).all()
    assert decoded.starts[-1] == len(decoded.flight_index) == len(decoded.intensity) == events


def test_damage_anywhere_in_a_folder_gives_a_sound_run_or_our_error(folder, tmp_path):
    random, refused = rng(3), 0
    for trial in range(60):
        copy = shutil.copytree(folder, tmp_path / f"{trial}.d")
        path = copy / ("analysis.tdf", "analysis.tdf_bin")[trial % 2]
        data = np.frombuffer(path.read_bytes(), np.uint8).copy()
        data[random.choice(np.flatnonzero(data), 2)] = random.integers(256, size=2)
        path.write_bytes(data.tobytes())
        try:
            run = read_run(copy)
        except InputError:
            refused += 1
        else:
            assert (
                len(run.mobility) == len(run.mz) and np.isfinite([run.mz, run.intensity, run.mobility]).all()
            )
    assert 0 < refused < 60


def test_the_mz_calibration_solves_its_equation():
    own = MzCalibration(1, 0.2, 24833, 25.7, 28.4, 27, -3, 320.5, 157992, 0.002, 4e-5, -0.07)
    index, k = np.array([0, 200_000, 396_000]), 1 + (27 * (25.7 - 26) - 3 * (28.4 - 29)) / 1e6
    s = np.sqrt(own.mz(index, 26, 29) - 0.07)
    flight = 320.5 + 1e6 * s / np.sqrt(157992 * k) + 0.002 / k * s**2 + 4e-5 * s**3
    np.testing.assert_allclose(flight, index * 0.2 + 24833, rtol=1e-9)


def test_clouds_of_ions_become_one_centroid_each_and_a_lone_ion_stays():
    random = rng(1)
    mz, mobility, ions = np.array([(700, 1.0, 200), (700, 1.03, 100), (700.04, 1.0, 300), (900, 0.8, 1)]).T
    cloud = np.repeat(np.arange(4), ions.astype(int))
    events = (
        mz[cloud] * (1 + 1e-6 * random.normal(0, CLOUD_SIGMA_PPM, len(cloud))),
        np.ones(len(cloud)),
        random.normal(mobility[cloud], CLOUD_SIGMA_MOBILITY),
    )
    found = np.column_stack(centroid_clouds(*events))
    assert (np.diff(found[:, 0]) >= 0).all() and found[:, 1].sum() == ions.sum()
    assert found[-1, 1] == 1 and (found[:, 1] > 3).sum() == 3
    for own_mz, own_mobility, count in zip(mz[:3], mobility, ions):
        (near,) = found[
            (np.abs(found[:, 0] / own_mz - 1) < 3e-6) & (np.abs(found[:, 2] - own_mobility) < 0.002)
        ]
        assert near[1] == pytest.approx(count, rel=0.05)


def test_mzml_whose_mobility_was_summed_away_is_a_plain_run(tmp_path):
    text = re.sub(
        r"(?s)<binaryDataArray arrayLength=.*?</binaryDataArray>", "", shared(CONVERTED).read_text()
    )
    (tmp_path / "run.mzML").write_text(text)
    run = read_run(tmp_path / "run.mzML")
    assert "MS:1002815" in text and np.diff(run.starts)[0] == 205_921
    assert not has_mobility(tmp_path / "run.mzML") and not run.upper_mobility.any()


@pytest.mark.parametrize(("accession", "words"), [("MS:1003157", "diagonal"), ("MS:1002477", "drift time")])
def test_mzml_with_other_kinds_of_mobility_is_refused(tmp_path, accession, words):
    (tmp_path / "run.mzML").write_text(shared(CONVERTED).read_text().replace("MS:1003006", accession))
    with pytest.raises(InputError, match=words):
        list(XmlRun(tmp_path / "run.mzML", tmp_path / "run.mzML").parts())


def test_mzml_with_a_spectrum_for_each_mobility_scan_is_refused_with_the_cure(tmp_path):
    write_mzml(
        [scan._replace(is_profile=False) for scan in cycles() for _ in range(30)], tmp_path / "run.mzML"
    )
    with pytest.raises(InputError, match="--combineIonMobilitySpectra"):
        check_runs([tmp_path / "run.mzML"])
