"""Lists of varying length in one flat array: list i is `values[starts[i]:starts[i + 1]]`."""

import numpy as np


def starts_of(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def owners(starts: np.ndarray) -> np.ndarray:
    """The list that each value belongs to."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def positions(starts: np.ndarray) -> np.ndarray:
    """Each value's position within its list."""
    return np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))


def select(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts of the chosen lists, and the index that gathers their values."""
    first = starts[rows]
    lengths = starts[rows + 1] - first
    chosen = starts_of(lengths)
    return chosen, np.arange(chosen[-1]) + np.repeat(first - chosen[:-1], lengths)


def sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each list's sum, which depends on that list alone; zero for an empty one."""
    totals = np.zeros(len(starts) - 1, np.float64 if values.dtype.kind == "f" else np.int64)
    filled = np.diff(starts) > 0
    if filled.any():
        totals[filled] = np.add.reduceat(values, starts[:-1][filled], dtype=totals.dtype)
    return totals
