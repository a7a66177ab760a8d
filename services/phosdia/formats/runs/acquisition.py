"""Group a run's scans by isolation window, and check that they make a DIA run. No cycle is assumed."""

from dataclasses import dataclass

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run

MIN_SCANS_A_WINDOW = 3


@dataclass(frozen=True)
class Coverage:
    """The scans, in order of time, that show the precursors from `lower_mz` up to `upper_mz`."""

    lower_mz: float
    upper_mz: float
    faims_v: float
    scans: np.ndarray


def dia_windows(run: Run, source: str) -> list[Coverage]:
    fragment_scans = np.flatnonzero(run.level == 2)
    if not len(fragment_scans):
        raise InputError("NOT_DIA", f"{source} has no MS2 scans. Convert the raw file with all MS levels.")
    scans = fragment_scans[run.upper_mz[fragment_scans] > run.lower_mz[fragment_scans]]
    if len(scans) < len(fragment_scans) / 2:
        raise InputError(
            "NOT_DIA",
            f"{source} gives no isolation width for its MS2 scans. If it is a DDA run, leave it out; "
            "if it is DIA, convert the raw file to mzML with a current msconvert.",
        )
    scans = scans[np.argsort(run.rt_s[scans], kind="stable")]
    keys = np.column_stack([run.lower_mz[scans], run.upper_mz[scans], run.faims_v[scans]]).round(2)
    bounds, window, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    members = np.split(scans[np.argsort(window, kind="stable")], np.cumsum(counts)[:-1])
    windows = [
        Coverage(lower, upper, voltage, own)
        for (lower, upper, voltage), own in zip(bounds.tolist(), members)
        if _is_sampled_regularly(run.rt_s[own])
    ]
    if sum(len(window.scans) for window in windows) < len(scans) / 2:
        raise InputError(
            "NOT_DIA",
            f"{source} is not a DIA run, or is too short to search: its {len(scans):,} MS2 scans use "
            f"{len(bounds):,} isolation windows, most of which do not recur regularly, as in DDA. Leave it out.",
        )
    return windows


def _is_sampled_regularly(rt_s: np.ndarray) -> bool:
    """DDA may pick one m/z several times too, but in bursts or after long exclusions."""
    if len(rt_s) < MIN_SCANS_A_WINDOW:
        return False
    return 0 < (rt_s[-1] - rt_s[0]) / (len(rt_s) - 1) < min(20.0, 3 * np.percentile(np.diff(rt_s), 75))
