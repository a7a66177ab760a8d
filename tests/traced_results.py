"""A job's folder with traces, made without a search: the results of release 0.1.0, and invented peaks."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.fragments import Fragments
from phosdia.formats import traces

RELEASED = Path(__file__).parent / "released" / "0.1.0" / "results"
# Each precursor has y3 to y6, with these roles and heights.
ROLES, HEIGHTS = ["shared", "shared", "site", "rival"], np.array([1, 0.7, 0.5, 0.02])
SCANS = 9


def traced_results(folder):
    """A run has a peak where it called the precursor, and a twentieth of one elsewhere."""
    shutil.copytree(RELEASED, folder)
    report = pd.read_parquet(folder / "report.parquet")
    found = report.pivot(index="Precursor.Id", columns="Run", values="Precursor.Quantity")
    count, rows, ions = len(found), found.size, len(ROLES)
    kinds = [np.tile(np.uint8(values), count) for values in ([1] * 4, [3, 4, 5, 6], [1] * 4, [0] * 4)]
    mz, expected = (np.tile(np.float32(own), count) for own in ([350, 470, 640, 650], [1, 0.6, 0.6, 0]))
    traces.write_traced_ions(
        folder,
        ids=pa.array(found.index.tolist()),
        rivals=pa.array(["RIVALS(UniMod:21)K2"] * count),
        ions=Fragments(ions * np.arange(count + 1), mz, expected, *kinds),
        roles=np.tile(np.int8([traces.ROLES.index(role) for role in ROLES]), count),
    )
    is_found = found.notna().to_numpy().ravel()
    bells = np.where(is_found, 1000.0, 50.0)[:, None] * np.exp(-0.3 * (np.arange(SCANS) - SCANS // 2) ** 2)
    heights, starts = bells[:, None] * HEIGHTS[:, None], ragged.starts_of(np.full(rows, SCANS))
    first_s, intervals_cs = traces.encode_times(starts, np.tile(600.0 + 2 * np.arange(SCANS), rows))
    columns = {
        "precursor": np.arange(rows) // found.shape[1],
        "run": np.arange(rows) % found.shape[1],
        "status": np.where(is_found, traces.FOUND, traces.ABSENT),
        "apex_s": first_s + 8,
        "start_s": first_s + 3,
        "stop_s": first_s + 13,
        "unit": np.full(rows, 100.0),
        **dict.fromkeys(["first_s", "ms1_first_s"], first_s),
        **dict.fromkeys(["intervals_cs", "ms1_intervals_cs"], intervals_cs),
        "heights": traces.encode_heights(ions * starts, heights.ravel()),
        "areas": traces.encode_heights(ions * np.arange(rows + 1), heights.sum(axis=2).ravel()),
        "ms1_heights": traces.encode_heights(starts, 9 * bells.ravel()),
    }
    traces.write_traces(folder, [pa.table(columns)], found.columns.tolist())
    return folder
