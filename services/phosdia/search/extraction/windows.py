"""Which scans show each range of precursors, when windows overlap or are staggered."""

from itertools import pairwise

import numpy as np

from phosdia.formats.runs.acquisition import Coverage, dia_windows
from phosdia.formats.runs.scans import Run

# Two windows whose scans lie closer than this share of their period sample the same moments.
_SIMULTANEOUS = 0.2


def find_coverage(run: Run, source: str) -> list[Coverage]:
    """Ranges that do not overlap within a FAIMS voltage. Staggered windows pool their scans."""
    windows = dia_windows(run, source)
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
