"""Gather the traces of the runs' revisits by precursor, so that one site is read from all runs at once."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.formats.library import read_library
from phosdia.formats.traces import ABSENT, BORROWED, FOUND, IONS_FILE, write_traces
from phosdia.search.cohort.calls import SearchedRun, with_columns
from phosdia.search.cohort.revisits import none_of, rows_of
from phosdia.search.cohort.spill import Spill
from phosdia.search.revisit.schemas import (
    PLAN_FILE,
    REVISIT_CALLS,
    RUN_TRACES,
    TARGET,
    TRACES_FILE,
    calls_file,
)

_ROWS_AT_ONCE = 200_000


def gather_traces(
    runs: Sequence[SearchedRun], names: Sequence[str], plan_folder: Path, scratch: Path, out: Path
) -> None:
    """Write the two files of `formats.traces`, with a row for every precursor in every run."""
    listed = read_library(plan_folder / PLAN_FILE).precursors
    listed = listed[listed.kind == TARGET]
    precursors_a_part = max(_ROWS_AT_ONCE // len(runs), 1)
    spill = Spill(scratch / "traces", len(listed) // precursors_a_part + 1)
    for number, run in enumerate(runs):
        table = _of_run(run, listed, REVISIT_CALLS.read(plan_folder / calls_file(number)))
        table = with_columns(table, run=np.full(len(table), number, np.int32))
        spill.add(table, table["precursor"].to_numpy() // precursors_a_part)
    shutil.copyfile(plan_folder / IONS_FILE, out / IONS_FILE)
    write_traces(
        out, (part.sort_by([("precursor", "ascending"), ("run", "ascending")]) for part in spill), names
    )


def _of_run(run: SearchedRun, listed: pd.DataFrame, calls: pa.Table) -> pa.Table:
    """A row for each of the `listed`. One that the revisit lacks has no scans.

    A kept revisit may be of an earlier plan. Its traces then hold only if they are of the same ions.
    """
    traced = RUN_TRACES.read(run.revisit / TRACES_FILE) if run.revisit else none_of(RUN_TRACES)
    row = rows_of(pa.array(listed.key), traced["key"].to_pandas())
    is_borrowed = np.append(traced["status"].to_numpy() == BORROWED, False)[row]
    is_traced = (row >= 0) & (
        np.append(traced["rival_key"], np.uint64(0))[row] == listed.rival_key.to_numpy()
    )
    rows = traced.drop_columns(["key", "rival_key"]).take(pa.array(row, mask=~is_traced))
    nothing = {pa.large_binary(): b"", pa.large_list(pa.int32()): [], pa.float32(): np.nan, pa.int8(): 0}
    rows = pa.table(
        [own.fill_null(pa.scalar(nothing[own.type], own.type)) for own in rows.columns], rows.schema.names
    )

    found_s = calls.to_pandas().set_index("precursor").rt_s.reindex(listed.index)
    return with_columns(
        rows,
        precursor=listed.index.to_numpy(np.int32),
        status=np.select([found_s.notna(), is_borrowed], [FOUND, BORROWED], ABSENT).astype(np.int8),
        apex_s=found_s.fillna(rows["apex_s"].to_pandas()).fillna(listed.aligned_s).to_numpy(np.float32),
    )
