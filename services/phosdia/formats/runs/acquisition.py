"""Group a run's scans by isolation window, and check that they make a DIA run. No cycle is assumed."""

from dataclasses import dataclass

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.runs.scans import Run, Unused, multiplexed, uncombined_mobility

MIN_SCANS_A_WINDOW = 3
# No method comes back to a window more seldom than this, since it could not follow a peak. DDA does.
_LONGEST_CYCLE_S = 20.0
# A window that moves is the same window while its edges step by under this share of its width from scan to scan.
_LONGEST_STEP = 0.1
# DDA picks a precursor at nearly one m/z for some cycles too, so moving windows must last for this many scans.
_FEWEST_TO_FOLLOW = 20
# No quadrupole isolates above this, so a window that reaches further was misstated.
_HIGHEST_MZ = 20_000.0
# A frame that is written as a spectrum for each mobility scan repeats each window's time hundreds of times.
_MOSTLY_REPEATS = 0.9
# A window pauses where it has no scan for this many of its usual intervals. A few dropped scans do no harm.
PAUSE_INTERVALS = 5.0
_BOUNDS = ("lower_mz", "upper_mz", "faims_v", "lower_mobility", "upper_mobility")


@dataclass(frozen=True)
class Window:
    """The scans, in order of time, that isolate one range of precursors. The bounds of one that moves are medians."""

    lower_mz: float
    upper_mz: float
    faims_v: float
    lower_mobility: float  # both are 0 where the run does not say
    upper_mobility: float
    scans: np.ndarray


def dia_windows(run: Run, source: str) -> list[Window]:
    """In order of m/z. It needs only the scans' headers."""
    scans = _isolating_scans(run, source)
    windows = _group(run, scans, _same_bounds(run, scans))
    if sum(_repeats(run.rt_s[window.scans]) for window in windows) > _MOSTLY_REPEATS * len(scans):
        raise uncombined_mobility().at(source)
    if not _are_steady(run, windows, len(scans)):
        followed = _group(run, scans, _follow_moving_windows(run, scans))
        if sum(len(own.scans) for own in followed if len(own.scans) >= _FEWEST_TO_FOLLOW) >= len(scans) / 2:
            windows = followed
    regular = [window for window in windows if _is_sampled_regularly(run.rt_s[window.scans])]
    if sum(len(window.scans) for window in regular) < len(scans) / 2:
        raise InputError(
            "NOT_DIA",
            f"{source} is not a DIA run, or is too short to search: its {len(scans):,} MS2 scans use "
            f"{len(windows):,} isolation windows, most of which do not recur regularly, as in DDA. Leave it out.",
        )
    return sorted(regular, key=lambda window: (window.lower_mz, window.upper_mz, window.faims_v))


def note_unused_scans(run: Run, windows: list[Window], source: str) -> None:
    """Account for every scan of the file that is in none of the `windows`, MS1 aside."""
    for reason, count in run.unused.items():
        note_left_out(source, count, "scan", reason)
    is_left = run.level == 2
    for window in windows:
        is_left[window.scans] = False
    is_stated, is_possible = run.upper_mz > run.lower_mz, _is_possible(run)
    other_voltage = (run.level == 1) & ~np.isin(run.faims_v, [window.faims_v for window in windows])
    for is_unused, reason in (
        (is_left & ~is_stated, "they state no isolation window, or one of no width"),
        (is_left & is_stated & ~is_possible, "their isolation windows cannot be"),
        (is_left & is_possible, "their isolation windows do not recur regularly"),
        (other_voltage, "they are MS1 scans at a FAIMS voltage that no window has"),
    ):
        first = f"one at {run.rt_s[is_unused.argmax()] / 60:.2f} min"
        note_left_out(source, int(is_unused.sum()), "scan", reason, first)


def refuse_multiplexed(run: Run, source: object) -> None:
    """A stray multiplexed scan is left out. Where they are the majority, they are the method."""
    if run.unused[Unused.MULTIPLEXED] > (run.level == 2).sum():
        raise multiplexed().at(source)


def _isolating_scans(run: Run, source: str) -> np.ndarray:
    """The MS2 scans with a usable window, in order of time. A run that mostly has others is refused with the cause."""
    is_fragment_scan = run.level == 2
    refuse_multiplexed(run, source)
    if not is_fragment_scan.any():
        if run.unused[Unused.NEGATIVE]:
            reason = "has MS2 scans of negative ions only, and phosdia searches positive ones. Leave it out."
            raise InputError("UNSUPPORTED_RUN", f"{source} {reason}")
        raise InputError("NOT_DIA", f"{source} has no MS2 scans. Convert the raw file with all MS levels.")
    is_stated = is_fragment_scan & (run.upper_mz > run.lower_mz)
    if is_stated.sum() < is_fragment_scan.sum() / 2:
        raise InputError(
            "NOT_DIA",
            f"{source} gives no isolation width for its MS2 scans. If it is a DDA run, leave it out; "
            "if it is DIA, convert the raw file to mzML with a current msconvert.",
        )
    scans = np.flatnonzero(is_stated & _is_possible(run))
    if len(scans) < is_stated.sum() / 2:
        odd = (is_stated & ~_is_possible(run)).argmax()
        raise InputError(
            "BAD_RUN",
            f"{source} states isolation windows that cannot be, such as {run.lower_mz[odd]:g} to "
            f"{run.upper_mz[odd]:g} m/z at {run.rt_s[odd] / 60:.2f} min. "
            "Convert the raw file to mzML with a current msconvert.",
        )
    return scans[np.argsort(run.rt_s[scans], kind="stable")]


def _is_possible(run: Run) -> np.ndarray:
    return (run.lower_mz > 0) & (run.lower_mz < run.upper_mz) & (run.upper_mz < _HIGHEST_MZ)


def _same_bounds(run: Run, scans: np.ndarray) -> np.ndarray:
    """A number for each scan, shared by those with the same bounds and voltage to two decimals."""
    numbers = np.zeros(len(scans), np.int64)
    for name in _BOUNDS:
        distinct, places = np.unique(getattr(run, name)[scans].round(2), return_inverse=True)
        numbers = numbers * len(distinct) + places
    return numbers


def _group(run: Run, scans: np.ndarray, numbers: np.ndarray) -> list[Window]:
    order = np.argsort(numbers, kind="stable")

    def middle(values: np.ndarray) -> float:
        return round(float(np.sort(values)[len(values) // 2]), 2)

    return [
        Window(**{name: middle(getattr(run, name)[own]) for name in _BOUNDS}, scans=own)
        for own in np.split(scans[order], np.flatnonzero(np.diff(numbers[order])) + 1)
    ]


def _repeats(rt_s: np.ndarray) -> int:
    """How many of a window's scans have the time of the one before. A file that gives no times has none."""
    return int(((np.diff(rt_s) == 0) & (rt_s[1:] > 0)).sum())


def _are_steady(run: Run, windows: list[Window], scans: int) -> bool:
    """Whether nearly all scans are of windows that stay put through most of the run."""
    first_s, last_s = np.array([run.rt_s[window.scans[[0, -1]]] for window in windows]).T
    counts = np.array([len(window.scans) for window in windows])
    is_lasting = (last_s - first_s > (last_s.max() - first_s.min()) / 2) & (counts >= MIN_SCANS_A_WINDOW)
    return counts[is_lasting].sum() >= 0.999 * scans


def _follow_moving_windows(run: Run, scans: np.ndarray) -> np.ndarray:
    """A window's number for each scan. A scan continues the window whose latest scan is nearest in its bounds.

    The nearest must be a short step away. One that was last scanned with the same bounds is found by lookup.
    """
    bounds = np.column_stack([run.lower_mz[scans], run.upper_mz[scans], run.faims_v[scans]]).round(2)
    latest, count = np.empty_like(bounds), 0
    by_bounds: dict[tuple[float, ...], int] = {}
    numbers = np.empty(len(scans), np.int64)
    for at, (lower, upper, voltage) in enumerate(bounds.tolist()):
        number = by_bounds.get((lower, upper, voltage))
        if number is None:
            steps = np.maximum(np.abs(latest[:count, 0] - lower), np.abs(latest[:count, 1] - upper))
            steps[latest[:count, 2] != voltage] = np.inf
            if count and steps.min() < _LONGEST_STEP * (upper - lower):
                number = int(steps.argmin())
                del by_bounds[tuple(latest[number].tolist())]
            else:
                number, count = count, count + 1
            latest[number], by_bounds[lower, upper, voltage] = bounds[at], number
        numbers[at] = number
    return numbers


def _is_sampled_regularly(rt_s: np.ndarray) -> bool:
    """DDA may pick one m/z several times too, but in bursts or after long exclusions.

    A window of DIA may pause, but then has long stretches of even intervals between its pauses.
    """
    if len(rt_s) < MIN_SCANS_A_WINDOW:
        return False
    intervals = np.diff(rt_s)
    usual = np.percentile(intervals, 75)
    is_pause = intervals > PAUSE_INTERVALS * usual
    if is_pause.mean() < 0.05:
        intervals = intervals[~is_pause]
    return 0 < intervals.mean() < min(_LONGEST_CYCLE_S, 3 * usual)
