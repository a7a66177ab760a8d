import numpy as np
import pyarrow as pa
import pytest
from support import rng

from phosdia import ragged
from phosdia.chemistry.fragments import Fragments
from phosdia.errors import InputError
from phosdia.formats import stored, traces

RUNS, IDS = ["a", "b", "c"], [f"PEPS(UniMod:21)T{'K' * number}2" for number in range(7)]
UNIT = 250.0


def write(folder, ids=IDS):
    """Each precursor has two ions. Returns the times and heights by row; every fifth row has no scans."""
    random, count, rows = rng(), len(ids), len(ids) * len(RUNS)
    kinds = [np.tile(np.array(values, np.uint8), count) for values in ([1, 0], [4, 3], [1, 2], [0, 1])]
    mz, expected = np.arange(2 * count, dtype=np.float32), np.tile(np.float32([1, 0]), count)
    traces.write_traced_ions(
        folder,
        ids=pa.array(ids, pa.string()),
        rivals=pa.array(["rival"] * count, pa.string()),
        ions=Fragments(2 * np.arange(count + 1), mz, expected, *kinds),
        roles=np.tile(np.int8([traces.SITE, traces.RIVAL]), count),
    )
    starts = ragged.starts_of(np.arange(rows) % 5 * 3)
    times_s = 5000 + np.cumsum(random.uniform(0.5, 3, starts[-1]))
    heights = np.exp(random.uniform(0, 15, 2 * starts[-1])) * (random.random(2 * starts[-1]) < 0.7)
    first_s, intervals_cs = traces.encode_times(starts, times_s)
    table = pa.table(
        {
            "precursor": np.arange(rows) // len(RUNS),
            "run": np.arange(rows) % len(RUNS),
            "status": np.arange(rows) % 3,
            **dict.fromkeys(["apex_s", "start_s", "stop_s", "first_s", "ms1_first_s"], first_s),
            "unit": np.full(rows, UNIT),
            **dict.fromkeys(["intervals_cs", "ms1_intervals_cs"], intervals_cs),
            "heights": traces.encode_heights(2 * starts, heights),
            "ms1_heights": traces.encode_heights(starts, np.full(starts[-1], 8.0)),
            "areas": traces.encode_heights(2 * np.arange(rows + 1), np.tile([16.0, 0], rows)),
        }
    )
    traces.write_traces(folder, [table[:10], table[10:]], RUNS)
    return np.split(times_s, starts[1:-1]), np.split(UNIT * heights, 2 * starts[1:-1])


def test_traces_come_back_within_their_stated_rounding(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "_ROWS_A_GROUP", 4)
    assert not traces.has_traces(tmp_path)
    times_s, heights = write(tmp_path)
    found = traces.read_traces(tmp_path, [IDS[5], "UNKNOWN2", IDS[1], IDS[3]])
    assert traces.has_traces(tmp_path) and found.keys() == {IDS[1], IDS[3], IDS[5]}
    for name, own in found.items():
        assert own.ions.label.tolist() == ["y4+1", "b3+2-H3PO4"]
        assert own.ions.role.tolist() == ["site", "rival"]
        assert [(run.run, run.status) for run in own.runs] == list(zip(RUNS, traces.STATUSES))
        for row, run in enumerate(own.runs, len(RUNS) * IDS.index(name)):
            assert run.times_s == pytest.approx(times_s[row], abs=0.01)
            assert run.heights.ravel() == pytest.approx(heights[row], rel=0.045)
            assert run.areas.tolist() == [16 * UNIT, 0]
            assert run.ms1_heights.tolist() == [8 * UNIT] * len(run.times_s)
    assert [run.run for run in traces.read_traces(tmp_path, IDS[:1], ["c", "z"])[IDS[0]].runs] == ["c"]


def test_a_job_that_found_nothing_has_no_traces_to_read(tmp_path):
    write(tmp_path, ids=[])
    assert traces.read_traces(tmp_path, IDS) == {}


def test_traces_of_a_newer_version_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setitem(stored.VERSIONS, "traces", stored.VERSIONS["traces"] + 1)
        write(tmp_path)
    with pytest.raises(InputError, match="newer phosdia"):
        traces.read_traces(tmp_path, IDS)
