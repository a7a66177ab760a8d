import errno
import fcntl
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rng

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run, Scan
from phosdia.formats.runs.writer import write_mzml
from phosdia.run_index import building, cache, layout, spill
from phosdia.run_index.building import index_in_memory
from phosdia.run_index.cache import indexed_range, open_index
from phosdia.run_index.folder import CAP_VARIABLE


def random_scans(seed, cycles=12, most=60):
    random = rng(seed)
    return [
        Scan(
            level,
            1.0 * cycle + n / 4,
            np.sort(random.uniform(60, 3000, size)),
            random.uniform(1, 99, size),
            *window,
        )
        for cycle in range(cycles)
        for n, (level, window) in enumerate([(1, ()), (2, (400, 420)), (2, (420, 440))])
        for size in [random.integers(most)]
    ]


def centroids(piece):
    """Rows of time, m/z and height, in the order of the scans."""
    bins = piece.first_bin + np.repeat(np.arange(len(piece.bin_starts) - 1), np.diff(piece.bin_starts))
    mz = (bins << layout.BIN_SHIFT | piece.keys & layout.WITHIN_BIN).astype(np.int32).view(np.float32)
    scan = piece.keys >> layout.BIN_SHIFT
    assert (np.diff(bins * len(piece.rt_s) + scan) >= 0).all()
    return np.column_stack([piece.rt_s[scan], mz, piece.heights])[np.lexsort((mz, scan))]


def assert_same_index(one, other):
    assert (one.ranges, one.noise, one.notes) == (other.ranges, other.noise, other.notes)
    for ours, theirs in zip([*one.pieces, one.surveys[0]], [*other.pieces, other.surveys[0]], strict=True):
        np.testing.assert_array_equal(centroids(ours), centroids(theirs))


@pytest.fixture
def run(tmp_path):
    write_mzml([*random_scans(1), Scan(2, 13.0, np.ones(1), np.ones(1), 700, 720)], tmp_path / "run.mzML")
    return tmp_path / "run.mzML"


@pytest.fixture
def builds(monkeypatch):
    built, build = [], cache._build
    monkeypatch.setattr(cache, "_build", lambda run, *more: built.append(run.name) or build(run, *more))
    return built


@given(st.integers(0, 1000), st.sampled_from([1, 2, 60]), st.sampled_from([7, 1 << 17]))
def test_the_index_holds_every_centroid_with_its_exact_mz(seed, most, slab):
    scans = random_scans(seed, most=most)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(building, "_SLAB_CENTROIDS", slab)
        index = index_in_memory(Run.from_scans(scans), "run")
    for piece, first in zip(index.pieces, (1, 2), strict=True):
        own = Run.from_scans(scans[first::3])
        held = centroids(piece)
        np.testing.assert_array_equal(held[:, :2].T, [np.repeat(own.rt_s, np.diff(own.starts)), own.mz])
        np.testing.assert_allclose(held[:, 2] * index.noise, own.intensity, rtol=1e-6)


def test_several_processes_read_what_one_does(run, tmp_path, monkeypatch):
    alone = open_index(run, tmp_path / "one", 1)
    monkeypatch.setattr(spill, "_LEAST_BYTES_A_PROCESS", 1000)
    assert len(spill.XmlRun(run, run).stretches(2)) == 2
    assert_same_index(open_index(run, tmp_path / "two", 2), alone)
    run.write_bytes(run.read_bytes()[:-3000])
    with pytest.raises(InputError, match=r"run\.mzML is truncated"):
        open_index(run, tmp_path / "two", 2)
    assert [path.suffix for path in (tmp_path / "two").iterdir()] == [".index"]


def test_one_reading_serves_the_range_and_the_searches_with_its_notes(run, tmp_path, builds):
    assert indexed_range(run, tmp_path / "cache", 1) == (400, 440)
    [note] = open_index(run, tmp_path / "cache", 1).notes
    assert "left out 1 scan" in note
    assert builds == ["run.mzML"]


@pytest.mark.parametrize("harm", ["deleted", "cut", "zeroed", "older"])
def test_an_index_that_is_absent_or_unsound_is_built_again(run, tmp_path, builds, harm):
    sound = open_index(run, tmp_path / "sound", 1)
    open_index(run, tmp_path / "cache", 1)
    [path] = (tmp_path / "cache").iterdir()
    data = path.read_bytes()
    path.unlink()
    middle = len(data) // 2
    damaged = {
        "cut": data[:middle],
        "zeroed": data[:middle] + bytes(4096) + data[middle + 4096 :],
        "older": data.replace(b'{"version": %d' % layout.VERSION, b'{"version": 0'),
    }
    if harm in damaged:
        path.write_bytes(damaged[harm])
    assert_same_index(open_index(run, tmp_path / "cache", 1), sound)
    assert len(builds) == 3


def test_a_replaced_run_gets_a_new_index(run, tmp_path):
    before, status = open_index(run, tmp_path / "cache", 1), run.stat()
    write_mzml(random_scans(2), run)
    os.utime(run, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert open_index(run, tmp_path / "cache", 1).noise != before.noise


def test_the_cache_keeps_the_latest_indexes_that_fit(tmp_path, monkeypatch, builds):
    folder, runs = tmp_path / "cache", [tmp_path / f"{name}.mzML" for name in "abc"]
    for path in runs:
        write_mzml(random_scans(1), path)
    first = open_index(runs[0], folder, 1)
    (folder / "killed.work").mkdir()
    monkeypatch.setenv(CAP_VARIABLE, str(2.5 * next(folder.glob("*.index")).stat().st_size / 1e9))
    for number in (1, 2, 1, 2, 0):
        open_index(runs[number], folder, 1)
    assert builds == ["a.mzML", "b.mzML", "c.mzML", "a.mzML"]
    assert len(list(folder.iterdir())) == 2
    monkeypatch.setenv(CAP_VARIABLE, "0")
    assert_same_index(open_index(runs[1], folder, 1), first)
    assert not list(folder.iterdir())


def test_a_file_system_without_locks_will_do(run, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert open_index(run, tmp_path / "cache", 1).isolation_range() == (400, 440)


def test_staggered_windows_far_apart_in_mz_are_pooled_whole():
    scans = [scan for scan in random_scans(3) if scan.level == 2]
    scans = [
        s._replace(lower_mz=400 + 50 * (n % 2), upper_mz=500 + 50 * (n % 2)) for n, s in enumerate(scans)
    ]
    index, whole = index_in_memory(Run.from_scans(scans), "run"), Run.from_scans(scans)
    assert index.ranges[1][:2] == (450, 500)
    np.testing.assert_array_equal(centroids(index.pieces[1])[:, 1], whole.mz)
    np.testing.assert_allclose(centroids(index.pieces[1])[:, 2] * index.noise, whole.intensity, rtol=1e-6)
