import numpy as np
import pytest
from support import rng, shared

from phosdia.errors import InputError
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Run, Scan
from phosdia.search.extraction.windows import find_coverage


def coverage(windows):
    peak = np.array([500.0])
    run = Run.from_scans([Scan(2, n / 10, peak, peak, *window) for n, window in enumerate(windows)])
    return {(c.lower_mz, c.upper_mz, c.faims_v): len(c.scans) for c in find_coverage(run, "x.mzML")}


def test_staggered_windows_pool_their_scans():
    found = coverage([(400, 420), (420, 440), (410, 430), (430, 450)] * 5)
    assert found == {
        (400, 410, 0): 5,
        (410, 420, 0): 10,
        (420, 430, 0): 10,
        (430, 440, 0): 10,
        (440, 450, 0): 5,
    }


def test_a_small_overlap_is_split_down_the_middle():
    found = coverage([(400 + 25 * n, 426 + 25 * n) for n in range(12)] * 5)
    assert list(found)[:2] == [(400, 425.5, 0), (425.5, 450.5, 0)]
    assert set(found.values()) == {5}


def test_each_faims_voltage_is_a_window_of_its_own():
    assert coverage([(400, 420, -45), (400, 420, -65)] * 4) == {(400, 420, -65): 4, (400, 420, -45): 4}


def test_dda_is_named_as_such():
    with pytest.raises(InputError, match=r"x\.mzML is not a DIA run.*DDA"):
        coverage([(mz - 1, mz + 1) for mz in rng().uniform(400, 1200, 5000)])


@pytest.mark.parametrize("name", ["small.mzML.gz", "small-zlib-32.mzXML"])
def test_real_dda_files_are_refused(name):
    with pytest.raises(InputError, match="DDA") as caught:
        find_coverage(read_run(shared(f"data/formats/raw/{name}")), name)
    assert caught.value.code == "NOT_DIA"
