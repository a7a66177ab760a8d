"""Lists of varying length in one flat array: list i is `values[starts[i]:starts[i + 1]]`."""

from collections.abc import Iterator, Sequence

import numpy as np

Lists = tuple[np.ndarray, Sequence[np.ndarray]]
"""Starts, and some flat arrays that share them."""

# Work on this many peptides or spectra stays in the processor's cache, and needs no fresh memory.
LISTS_AT_ONCE = 4096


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


def gather(rows: np.ndarray, sources: Sequence[Lists]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The lists `rows` of the first source, then the same of the next: their starts, and each flat array."""
    rows = np.asarray(rows)
    chosen = starts_of(np.concatenate([starts[rows + 1] - starts[rows] for starts, _ in sources]))
    gathered = [np.empty(chosen[-1], np.result_type(*alike)) for alike in zip(*(own for _, own in sources))]
    done, (first_starts, first_arrays) = 0, sources[0]
    for number, (starts, arrays) in enumerate(sources):
        open_ = []
        for target, values, first_values in zip(gathered, arrays, first_arrays):
            # Decoys share most arrays with their targets, and copying in order is far quicker than gathering.
            if number and starts is first_starts and values is first_values:
                target[done : done + chosen[len(rows)]] = target[: chosen[len(rows)]]
            else:
                open_.append((target, values))
        for piece in pieces(len(rows)):
            _, index = select(starts, rows[piece])
            for target, values in open_:
                target[done : done + len(index)] = values.take(index)
            done += len(index)
    return chosen, gathered


def pieces(count: int) -> Iterator[slice]:
    """Slices that cover `count` lists. There is always one, so that results can be concatenated."""
    return (
        slice(first, min(first + LISTS_AT_ONCE, count)) for first in range(0, max(count, 1), LISTS_AT_ONCE)
    )


def sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each list's sum, which depends on that list alone; zero for an empty one."""
    totals = np.zeros(len(starts) - 1, np.float64 if values.dtype.kind == "f" else np.int64)
    filled = np.diff(starts) > 0
    if filled.any():
        totals[filled] = np.add.reduceat(values, starts[:-1][filled], dtype=totals.dtype)
    return totals
