"""The traces of called peaks, kept so that a report can show them when the runs are out of reach."""

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.fragments import Fragments, pack_kinds
from phosdia.kernels import kernel
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.evidence import MAX_SCANS, bell_at
from phosdia.search.extraction.lanes import RAW, SIGNAL, TRACE_ROWS, Lane, extract, gated

# So many ions are drawn, over a span this much wider than the one that is measured, to show the baseline.
_TRACES, _WIDER = 6, 1.5


def draw_chromatograms(peaks: AcceptedPeaks, peak: np.ndarray, calls: pa.Table, ions: Fragments) -> pa.Table:
    """`calls` are of the sorted `peak`. Each gets the scans' times, then its strongest ions' traces in a row."""
    run = peaks.run
    rt_s, mobility, drawn = calls["rt_s"].to_numpy().copy(), peaks.mobility[peak], ions.strongest(_TRACES)

    def draw(lane: int, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _traces(
            run.lanes[lane], rt_s[part], mobility[part], drawn.starts[part.start : part.stop + 1], drawn.mz
        )

    scans, times_s, heights = map(np.concatenate, zip(*run.by_lane(peaks.lanes[peak], draw)))
    listed = {"kinds": pack_kinds(ions), "mz": ions.mz, "expected": ions.intensity}
    return pa.table(
        {
            **{name: calls[name] for name in ("precursor", "score", "areas")},
            **{name: pa.LargeListArray.from_arrays(ions.starts, values) for name, values in listed.items()},
            "times_s": pa.LargeListArray.from_arrays(ragged.starts_of(scans), times_s),
            "traces": pa.LargeListArray.from_arrays(
                ragged.starts_of(scans * np.diff(drawn.starts)), heights * np.float32(run.noise)
            ),
        }
    )


@kernel
def _traces(
    whole_lane: Lane, rt_s: np.ndarray, mobility: np.ndarray, starts: np.ndarray, mz: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    scans, times_s = np.zeros(len(rt_s), np.int64), np.empty(len(rt_s) * MAX_SCANS, np.float32)
    heights, timed, filled = np.empty(len(times_s) * _TRACES, np.float32), 0, 0
    for number in range(len(rt_s)):
        lane = gated(whole_lane, mobility[number])
        elution = bell_at(lane, rt_s[number], _WIDER, profile)
        scans[number] = elution.scans
        for at in range(elution.scans):
            times_s[timed + at] = lane.rt_s[elution.first + at]
        timed += elution.scans
        for ion in range(starts[number], starts[number + 1]):
            extract(lane, mz[ion], elution.first, elution.scans, trace)
            for at in range(elution.scans):
                heights[filled + at] = trace[RAW, at] if trace[SIGNAL, at] > 0 else 0.0
            filled += elution.scans
    return scans, times_s[:timed], heights[:filled]
