"""Group a run's scans by isolation window, and check that they make a DIA run. No cycle is assumed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run

MIN_SCANS_A_WINDOW = 3
# Two windows whose scans lie closer than this share of their period sample the same moments.
_SIMULTANEOUS = 0.2


@dataclass(frozen=True)
class Coverage:
    """The scans, in order of time, that show the precursors from `lower_mz` up to `upper_mz`."""

    lower_mz: float
    upper_mz: float
    faims_v: float
    scans: np.ndarray


def find_coverage(run: Run, source: str) -> list[Coverage]:
    """Ranges that do not overlap within a FAIMS voltage. Staggered windows pool their scans."""
    windows = _windows(run, source)
    coverage: list[Coverage] = []
    for voltage in sorted({window.faims_v for window in windows}):
        alike = [window for window in windows if window.faims_v == voltage]
        edges = {edge for window in alike for edge in (window.lower_mz, window.upper_mz)}
        middles = {(left.upper_mz + right.lower_mz) / 2 for left, right in pairwise(alike)}
        for lower, upper in pairwise(sorted(edges | middles)):
            scans = _scans_holding((lower + upper) / 2, alike, run.rt_s)
            if coverage and coverage[-1].upper_mz == lower and np.array_equal(coverage[-1].scans, scans):
                lower = coverage.pop().lower_mz
            if len(scans):
                coverage.append(Coverage(lower, upper, voltage, scans))
    return coverage


def shared_scans(coverage: list[Coverage], number: int) -> np.ndarray:
    """The share of one range's scans that each range has too. Those that have any are its neighbours."""
    shares, scans = np.zeros(len(coverage)), coverage[number].scans
    for onwards in (range(number, len(coverage)), range(number - 1, -1, -1)):
        for other in onwards:
            shares[other] = np.isin(scans, coverage[other].scans).mean()
            if not shares[other]:
                break
    return shares


def survey_scans(run: Run, faims_v: float) -> np.ndarray:
    scans = np.flatnonzero((run.level == 1) & (run.faims_v == faims_v) & (np.diff(run.starts) > 0))
    return scans[np.argsort(run.rt_s[scans], kind="stable")]


def _windows(run: Run, source: str) -> list[Coverage]:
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


def _scans_holding(mz: float, windows: list[Coverage], rt_s: np.ndarray) -> np.ndarray:
    """The most central window's scans, and those of any other that adds new moments."""
    holding = [window for window in windows if window.lower_mz < mz < window.upper_mz]
    scans = np.zeros(0, np.int64)
    for window in sorted(holding, key=lambda w: -min(mz - w.lower_mz, w.upper_mz - mz)):
        if len(scans):
            times, known = rt_s[window.scans], rt_s[scans]
            after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
            distance = np.minimum(np.abs(known[after] - times), np.abs(known[after - 1] - times))
            if np.median(distance) < _SIMULTANEOUS * np.median(np.diff(times)):
                continue
        scans = np.concatenate([scans, window.scans])
        scans = scans[np.argsort(rt_s[scans], kind="stable")]
    return scans
