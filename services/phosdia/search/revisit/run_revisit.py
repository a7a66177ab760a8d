"""Revisit one run: borrow the faint peaks that the other runs vouch for, and measure and trace every precursor."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.formats import traces
from phosdia.formats.library import Library, read_library
from phosdia.formats.stored import stored_details
from phosdia.parallel import Progress, no_progress
from phosdia.run_index.layout import RunIndex
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.revisit.borrowing import BORROWED_COLUMNS, borrow_peaks
from phosdia.search.revisit.handover import from_json
from phosdia.search.revisit.measuring import Measured, measure_peaks
from phosdia.search.revisit.schemas import (
    DECOY,
    MEASURES,
    MEASURES_FILE,
    REVISIT_CALLS,
    RUN_TRACES,
    SIGNALS,
    TARGET,
    TRACES_FILE,
)
from phosdia.search.revisit.timing import expected_peaks


def revisit_run(
    index: RunIndex,
    plan_path: Path,
    calls_path: Path,
    out: Path,
    *,
    fdr: float,
    borrows: bool,
    threads: int = 1,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the run's MEASURES and RUN_TRACES into `out`, and return the count of its borrowed precursors."""
    plan, run = read_library(plan_path), IndexedRun(index, threads)
    run.apply(from_json(stored_details(calls_path, REVISIT_CALLS.kind)["calibration"]))
    listed, calls = plan.precursors, REVISIT_CALLS.read(calls_path).to_pandas()
    peaks = expected_peaks(plan, calls, run.calibration).assign(precursor=np.arange(len(plan)))

    progress("borrowing", 0.4)
    borrowed = borrow_peaks(run, plan, peaks if borrows else peaks[peaks.is_found], fdr)
    peaks = peaks.reindex(columns=peaks.columns.union(BORROWED_COLUMNS))
    peaks.loc[borrowed.index, BORROWED_COLUMNS] = borrowed
    peaks = peaks.assign(
        is_borrowed=peaks.index.isin(borrowed.index),
        # An isomer that is only another reading of a peak must not take a part of it.
        is_mixed=~peaks.is_alternative | listed.is_partner,
    )

    progress("measuring", 0.7)
    measured = measure_peaks(run, plan, peaks[listed.kind != DECOY])
    for schema, describe, name in ((MEASURES, _measures, MEASURES_FILE), (RUN_TRACES, _traces, TRACES_FILE)):
        schema.write(
            describe(measured, plan, peaks) if measured else pa.schema(schema.columns).empty_table(),
            out / name,
        )
    return {"borrowed_precursors": int((peaks.is_borrowed & (listed.kind == TARGET)).sum())}


def _measures(measured: Measured, plan: Library, peaks: pd.DataFrame) -> pa.Table:
    peaks = peaks.take(measured.precursor)
    columns = {
        name: peaks[name].to_numpy() for name in ("is_borrowed", "expected_mobility", *BORROWED_COLUMNS)
    } | {
        "key": plan.precursors.key.to_numpy()[measured.precursor],
        "aligned_s": (peaks.rt_s - peaks.shift_s).to_numpy(),
        "start_s": measured.traces["start_s"],
        "stop_s": measured.traces["stop_s"],
        "areas": pa.FixedSizeListArray.from_arrays(measured.areas.ravel(), SIGNALS),
        "cosines": pa.FixedSizeListArray.from_arrays(measured.cosines.ravel(), SIGNALS),
    }
    return pa.table(columns).filter((peaks.is_found | peaks.is_borrowed).to_numpy())


def _traces(measured: Measured, plan: Library, peaks: pd.DataFrame) -> pa.Table:
    listed, peaks = plan.precursors.take(measured.precursor), peaks.take(measured.precursor)
    columns = dict(zip(measured.traces.column_names, measured.traces.columns)) | {
        "key": listed.key.to_numpy(),
        "rival_key": listed.rival_key.to_numpy(),
        "status": np.select(
            [peaks.is_found, peaks.is_borrowed], [traces.FOUND, traces.BORROWED], traces.ABSENT
        ),
        "apex_s": peaks.rt_s.to_numpy(),
    }
    return pa.table(columns).filter((listed.kind == TARGET).to_numpy())
