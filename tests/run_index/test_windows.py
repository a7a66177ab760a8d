import itertools
import re

import numpy as np
import pytest
from support import rng, shared

from phosdia.errors import InputError
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Run, Scan
from phosdia.formats.runs.writer import write_mzml
from phosdia.run_index.coverage import find_coverage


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


CYCLE = [(400 + 20 * n, 420 + 20 * n) for n in range(5)]


def test_edges_that_differ_by_rounding_make_no_range_of_their_own():
    found = coverage([(400, 420.01), (420, 440), (410, 430.02), (430, 450)] * 5)
    assert [round(lower) for lower, _, _ in found] == [400, 410, 420, 430, 440]


@pytest.mark.parametrize("step_mz", [0.002, 0.01, 0.5])
def test_windows_that_move_stay_the_same_windows(step_mz, caplog):
    found = coverage(
        [(lower + n * step_mz, upper + n * step_mz) for n in range(201) for lower, upper in CYCLE]
    )
    assert [lower for lower, _, _ in found] == pytest.approx([lower + 100 * step_mz for lower, _ in CYCLE])
    assert list(found.values()) == [201] * 5
    assert not caplog.text


def test_a_window_that_pauses_or_is_dropped_is_kept_and_named(caplog):
    paused = [
        w
        for n in range(400)
        for w in CYCLE
        if not (w[0] == 420 and 50 <= n < 350) and (w[0] < 480 or n < 100)
    ]
    assert list(coverage(paused).values()) == [400, 100, 400, 400, 100]
    assert "2 ranges are not scanned for a time (420 to 440 m/z from 0.4 to " in caplog.text
    assert "480 to 500 m/z from" in caplog.text


def test_a_gap_between_windows_is_named(caplog):
    coverage([(400, 420), (440, 460)] * 5)
    assert "no window covers m/z 420 to 440" in caplog.text


def test_stray_scans_are_counted(caplog):
    assert (
        list(coverage([*CYCLE * 5, (700, 720), (np.nan, np.nan), (-400, 825), (-400, 825)]).values())
        == [5] * 5
    )
    assert "left out 1 scan, one at 0.04 min: their isolation windows do not recur" in caplog.text
    assert "left out 1 scan, one at 0.04 min: they state no isolation window" in caplog.text
    assert re.search(
        r"left out 2 scans, such as one at .* min: their isolation windows cannot be", caplog.text
    )


def test_windows_that_cannot_be_are_refused():
    with pytest.raises(
        InputError, match=r"x\.mzML states isolation windows that cannot be, such as -400 to 825"
    ):
        coverage([(-400, 825)] * 9)


def rewritten(folder, rewrite):
    """A small mzML whose MS2 scans went through `rewrite(number, text)`."""
    peak, path = np.array([500.0]), folder / "x.mzML"
    write_mzml([Scan(2, n / 10, peak, peak, *window) for n, window in enumerate(CYCLE * 8)], path)
    numbers = itertools.count()
    path.write_text(
        re.sub(r"(?s)<spectrum .*?</spectrum>", lambda m: rewrite(next(numbers), m[0]), path.read_text())
    )
    return {(c.lower_mz, c.upper_mz): len(c.scans) for c in find_coverage(read_run(path), "x.mzML")}


def with_term(scan, accession, value=""):
    return scan.replace("<scanList", f'<cvParam accession="{accession}" value="{value}"/><scanList', 1)


def with_offsets(scan, below, above):
    for accession, value in (("MS:1000828", below), ("MS:1000829", above)):
        scan = re.sub(rf'({accession}" name="[^"]*" value=")[^"]*', rf"\g<1>{value}", scan)
    return scan


def test_bounds_in_place_of_offsets_and_signed_offsets_give_the_true_windows(tmp_path):
    assert rewritten(tmp_path, lambda n, scan: with_offsets(scan, *CYCLE[n % 5])) == dict.fromkeys(CYCLE, 8)
    assert rewritten(tmp_path, lambda n, scan: with_offsets(scan, -10, 10)) == dict.fromkeys(CYCLE, 8)


def test_a_stray_multiplexed_scan_and_negative_scans_are_counted_and_not_searched(tmp_path, caplog):
    def rewrite(number, scan):
        if number == 0:
            return re.sub(r"(?s)<precursor>.*</precursor>", lambda m: 2 * m[0], scan)
        return with_term(scan, "MS:1000129") if number >= 30 else scan

    assert list(rewritten(tmp_path, rewrite).values()) == [5, 6, 6, 6, 6]
    assert "left out 1 scan: they isolate several windows at once" in caplog.text
    assert "left out 10 scans: they are of negative ions" in caplog.text


@pytest.mark.parametrize(
    ("term", "words"),
    [(("MS:1000129",), "negative ions only"), (("MS:1002476", 12.5), r"ion mobility.*drift time")],
)
def test_negative_and_drift_time_runs_are_refused_as_what_they_are(tmp_path, term, words):
    with pytest.raises(InputError, match=words) as caught:
        rewritten(tmp_path, lambda n, scan: with_term(scan, *term))
    assert caught.value.code == "UNSUPPORTED_RUN"
