"""Which scans show each range of precursors, when windows overlap, are staggered or move."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phosdia.formats.accounting import counted, listed
from phosdia.formats.runs.acquisition import PAUSE_INTERVALS, Window, dia_windows, note_unused_scans
from phosdia.formats.runs.scans import Run

log = logging.getLogger(__name__)

# Two windows whose scans lie closer than this share of their period sample the same moments.
_SIMULTANEOUS = 0.2
# Edges nearer than this are one edge, stated with other rounding. No quadrupole cuts more sharply.
_SAME_EDGE_MZ = 0.05
# Two windows that share over this part of the narrower one's m/z, and under this part of their joint range of mobility,
# are meant for different precursors of one m/z. Judgements: neighbours overlap by 1 m/z or so, to spare the edges.
_SHARED_MZ, _SHARED_MOBILITY = 0.2, 0.7
# Smaller holes than these cost next to nothing, and get no note.
_SHORTEST_PAUSE_S, _NARROWEST_GAP_MZ = 5.0, 0.25


@dataclass(frozen=True)
class Coverage:
    """The scans, in order of time, that show the precursors from `lower_mz` up to `upper_mz`.

    Where the windows move, that range moves with them: by `shift_mz` at each scan.
    """

    lower_mz: float
    upper_mz: float
    faims_v: float
    tier: int  # windows that are stacked in mobility above one another are in different tiers
    scans: np.ndarray
    shift_mz: np.ndarray


def find_coverage(run: Run, source: str) -> list[Coverage]:
    """Ranges that do not overlap within a FAIMS voltage and tier, by those and m/z. Staggered windows pool their scans.

    Scans that are left out, and ranges or times that the windows miss, get notes.
    """
    windows = dia_windows(run, source)
    note_unused_scans(run, windows, source)
    shift_mz = np.zeros(len(run.rt_s))
    for window in windows:
        centres = (run.lower_mz[window.scans] + run.upper_mz[window.scans]) / 2
        shifts = centres - (window.lower_mz + window.upper_mz) / 2
        shift_mz[window.scans] = np.where(np.abs(shifts) < _SAME_EDGE_MZ, 0.0, shifts)
    coverage: list[Coverage] = []
    for (voltage, tier), alike in sorted(_tiers(windows).items()):
        ranges: list[Coverage] = []
        for lower, upper in pairwise(_edges(alike)):
            scans = _scans_holding((lower + upper) / 2, alike, run.rt_s)
            if ranges and ranges[-1].upper_mz == lower and np.array_equal(ranges[-1].scans, scans):
                lower = ranges.pop().lower_mz
            if len(scans):
                ranges.append(Coverage(lower, upper, voltage, tier, scans, shift_mz[scans]))
        coverage += ranges
    _note_holes(run, coverage, source)
    return coverage


def survey_scans(run: Run, faims_v: float) -> np.ndarray:
    """The MS1 scans at one voltage that are not empty, in order of time."""
    scans = np.flatnonzero((run.level == 1) & (run.faims_v.round(2) == faims_v) & (np.diff(run.starts) > 0))
    return scans[np.argsort(run.rt_s[scans], kind="stable")]


def _tiers(windows: list[Window]) -> dict[tuple[float, int], list[Window]]:
    """The windows by voltage and tier, in order of m/z. Each goes into the first tier that has none stacked on it."""
    tiers: dict[tuple[float, int], list[Window]] = {}
    for window in windows:
        tier = 0
        while window.upper_mobility and any(
            _are_stacked(window, other) for other in tiers.get((window.faims_v, tier), [])
        ):
            tier += 1
        tiers.setdefault((window.faims_v, tier), []).append(window)
    return tiers


def _are_stacked(one: Window, other: Window) -> bool:
    shared_mz = min(one.upper_mz, other.upper_mz) - max(one.lower_mz, other.lower_mz)
    narrower_mz = min(one.upper_mz - one.lower_mz, other.upper_mz - other.lower_mz)
    lower, upper = (
        sorted((one.lower_mobility, other.lower_mobility)),
        sorted((one.upper_mobility, other.upper_mobility)),
    )
    return shared_mz > _SHARED_MZ * narrower_mz and upper[0] - lower[1] < _SHARED_MOBILITY * (
        upper[1] - lower[0]
    )


def _edges(windows: list[Window]) -> list[float]:
    """Where the choice of scans can change: at a window's edge, and in the middle of two neighbours' overlap."""
    middles = {(left.upper_mz + right.lower_mz) / 2 for left, right in pairwise(windows)}
    edges: list[float] = []
    for edge in sorted(middles.union(*((window.lower_mz, window.upper_mz) for window in windows))):
        if not edges or edge - edges[-1] > _SAME_EDGE_MZ:
            edges.append(edge)
    return edges


def _scans_holding(mz: float, windows: list[Window], rt_s: np.ndarray) -> np.ndarray:
    """The most central window's scans, and those of any other that adds new moments."""
    holding = [window for window in windows if window.lower_mz < mz < window.upper_mz]
    scans = np.zeros(0, np.int64)
    for window in sorted(holding, key=lambda w: -min(mz - w.lower_mz, w.upper_mz - mz)):
        added = window.scans
        if len(scans):
            times, known = rt_s[window.scans], rt_s[scans]
            after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
            distance = np.minimum(np.abs(known[after] - times), np.abs(known[after - 1] - times))
            period = np.median(np.diff(times))
            if np.median(distance) < _SIMULTANEOUS * period:
                # It still stands in while the more central window pauses.
                added = added[distance > PAUSE_INTERVALS * period / 2]
        scans = np.concatenate([scans, added])
        scans = scans[np.argsort(rt_s[scans], kind="stable")]
    return scans


def _note_holes(run: Run, coverage: list[Coverage], source: str) -> None:
    """A precursor cannot be found where or while nothing isolates it, and a peak that a hole cuts is too small."""
    first_s, last_s = (
        extreme(run.rt_s[own.scans[end]] for own in coverage) for extreme, end in ((min, 0), (max, -1))
    )
    pauses = []
    for own in coverage:
        times = np.concatenate([[first_s], run.rt_s[own.scans], [last_s]])
        intervals = np.diff(times)
        at = intervals.argmax()
        if intervals[at] > max(PAUSE_INTERVALS * np.percentile(intervals[1:-1], 75), _SHORTEST_PAUSE_S):
            span = f"{times[at] / 60:.1f} to {times[at + 1] / 60:.1f} min"
            pauses.append(f"{own.lower_mz:g} to {own.upper_mz:g} m/z from {span}")
    if pauses:
        log.warning(
            "%s: %s not scanned for a time (%s). Precursors that elute then are missed or measured in part.",
            source,
            counted(len(pauses), "range") + (" is" if len(pauses) == 1 else " are"),
            listed(pauses),
        )
    gaps, reach = [], min(own.lower_mz for own in coverage)
    for own in sorted(coverage, key=lambda own: own.lower_mz):
        if own.lower_mz - reach > _NARROWEST_GAP_MZ:
            gaps.append(f"{reach:g} to {own.lower_mz:g}")
        reach = max(reach, own.upper_mz)
    if gaps:
        log.warning(
            "%s: no window covers m/z %s, so precursors there were not searched.", source, listed(gaps)
        )
