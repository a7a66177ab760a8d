"""Centroid a timsTOF's ion events in m/z and mobility at once.

The ions of one species arrive as a cloud of events, spread in both. Events are first summed in cells that are one
standard deviation of a cloud wide and high. Each cell's density is the kernel-weighted intensity around it, and each
cell then joins the nearest one of higher density, if that is near enough: the *quick shift* of Vedaldi and Soatto
(ECCV 2008). Cells that end at the same summit are a centroid, with their summed intensity and their weighted mean
m/z and mobility. A lone event stays a centroid, since a faint fragment is often one ion.
"""

from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel

CLOUD_SIGMA_PPM, CLOUD_SIGMA_MOBILITY = 10.6, 0.006
"""A timsTOF resolves about 40,000 in m/z, and a mobility peak is about 0.014 1/K0 wide at half height."""
HIGHEST_MOBILITY = 3.0
"""In 1/K0. No ramp reaches it."""

# Distances are in standard deviations of a cloud. The density's kernel is 1 - (distance / this)^2.
_KERNEL_REACH = 2.5
# A cell joins one within the short reach. With under so many events around it the long reach holds, within which
# nine in ten pairs of ions of one cloud lie. Between dense clouds it would bridge the valley.
_SHORT_REACH, _LONG_REACH, _FEW_EVENTS = 2.0, 3.0, 6
_COLUMN_BITS = 9
# Within these a cell has a key, and sums stay finite.
_LOWEST_MZ, _HIGHEST_MZ, _HIGHEST_INTENSITY = 1.0, 1e5, 1e20


class _Cells(NamedTuple):
    """In order of their row, which is a step of ln(m/z). Places are weighted means, in standard deviations."""

    row: np.ndarray
    x: np.ndarray  # ln(m/z), from the start of the row
    y: np.ndarray  # mobility
    intensity: np.ndarray
    events: np.ndarray


def centroid_clouds(
    mz: np.ndarray, intensity: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centroids' m/z, intensity and mobility, in order of m/z. Events that cannot be are dropped."""
    with np.errstate(all="ignore"):
        x = np.log(mz, dtype=np.float64) * (1e6 / CLOUD_SIGMA_PPM)
        y = mobility.astype(np.float32) * np.float32(1 / CLOUD_SIGMA_MOBILITY)
        intensity = intensity.astype(np.float32)
    cells = _sum_in_cells(np.sort(_cell_keys(x, y, intensity)), x, y, intensity)
    x, y, intensity = _sum_by_summit(cells, _uphill_neighbours(cells))
    return np.exp(x * (CLOUD_SIGMA_PPM / 1e6)), intensity, y * np.float32(CLOUD_SIGMA_MOBILITY)


@kernel
def _cell_keys(x: np.ndarray, y: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Each event's row and column in the upper half of a number, and its own place in the lower half."""
    keys, count = np.empty(len(x), np.int64), 0
    lowest, highest = np.log(_LOWEST_MZ) * 1e6 / CLOUD_SIGMA_PPM, np.log(_HIGHEST_MZ) * 1e6 / CLOUD_SIGMA_PPM
    for event in range(len(x)):
        is_placed = lowest < x[event] < highest and 0 < y[event] < HIGHEST_MOBILITY / CLOUD_SIGMA_MOBILITY
        if is_placed and 0 < intensity[event] < _HIGHEST_INTENSITY:
            keys[count] = (int(x[event]) << _COLUMN_BITS | int(y[event])) << 32 | event
            count += 1
    return keys[:count]


@kernel
def _sum_in_cells(keys: np.ndarray, x: np.ndarray, y: np.ndarray, intensity: np.ndarray) -> _Cells:
    row, sums = np.empty(len(keys), np.int32), np.zeros((4, len(keys)), np.float32)
    cell, last = -1, -1
    for key in keys:
        event = np.uint32(key)
        cell, last = cell + (key >> 32 != last), key >> 32
        at, weight = np.uint64(cell), intensity[event]
        row[at] = last >> _COLUMN_BITS
        sums[0, at] += weight * (x[event] - row[at])
        sums[1, at] += weight * y[event]
        sums[2, at] += weight
        sums[3, at] += 1
    count = cell + 1
    for cell in range(count):
        sums[0, cell] /= sums[2, cell]
        sums[1, cell] /= sums[2, cell]
    return _Cells(row[:count], sums[0, :count], sums[1, :count], sums[2, :count], sums[3, :count])


@leaf_kernel
def _squared_distance(cells: _Cells, one: int, other: int) -> float:
    along_mz = np.float32(cells.row[other] - cells.row[one]) + cells.x[other] - cells.x[one]
    return along_mz * along_mz + (cells.y[other] - cells.y[one]) ** 2


@kernel
def _near_pairs(cells: _Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each two cells within the long reach, and their squared distance. They are listed without a branch."""
    count, found, stop = len(cells.row), 0, 0
    pairs, squares = np.empty((2 * count, 2), np.uint32), np.empty(2 * count, np.float32)
    for one in range(count):
        while stop < count and cells.row[stop] - cells.row[one] <= _LONG_REACH:
            stop += 1
        if found + stop - one > len(squares):
            pairs, squares = np.concatenate((pairs, pairs)), np.concatenate((squares, squares))
        for other in range(np.uint64(one + 1), np.uint64(stop)):
            at, square = np.uint64(found), _squared_distance(cells, np.uint64(one), other)  # type: ignore[arg-type]
            pairs[at, 0], pairs[at, 1], squares[at] = one, other, square
            found += square < _LONG_REACH**2
    return pairs[:found], squares[:found]


@kernel
def _uphill_neighbours(cells: _Cells) -> np.ndarray:
    """For each cell the one that it joins, which is itself at a summit."""
    pairs, squares = _near_pairs(cells)
    density, events = cells.intensity.copy(), cells.events.copy()
    for pair, square in enumerate(squares):
        one, other, weight = pairs[pair, 0], pairs[pair, 1], max(1 - square / _KERNEL_REACH**2, 0.0)
        density[one] += weight * cells.intensity[other]
        density[other] += weight * cells.intensity[one]
        events[one] += cells.events[other]
        events[other] += cells.events[one]
    uphill, nearest = np.empty(len(density), np.uint32), np.empty(len(density), np.float32)
    for cell in range(len(density)):
        uphill[cell], nearest[cell] = cell, (_LONG_REACH if events[cell] < _FEW_EVENTS else _SHORT_REACH) ** 2
    for pair, square in enumerate(squares):
        one, other = pairs[pair, 0], pairs[pair, 1]
        lower = one if density[one] < density[other] else other
        is_nearer = square < nearest[lower]
        uphill[lower] = one + other - lower if is_nearer else uphill[lower]
        nearest[lower] = min(square, nearest[lower])
    return uphill


@kernel
def _sum_by_summit(cells: _Cells, uphill: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each summit's x, y and intensity, in order of x."""
    sums = np.zeros((len(uphill), 3))
    for cell in range(len(uphill)):
        summit = uphill[cell]
        while uphill[summit] != summit:
            summit = uphill[summit]
        uphill[cell], weight = summit, np.float64(cells.intensity[cell])
        sums[summit, 0] += weight * (cells.row[cell] + np.float64(cells.x[cell]))
        sums[summit, 1] += weight * cells.y[cell]
        sums[summit, 2] += weight
    x, y, intensity = np.empty(len(sums)), np.empty(len(sums), np.float32), np.empty(len(sums), np.float32)
    count = 0
    for summit in range(len(sums)):
        total = sums[summit, 2]
        if total > 0:
            # The summits are nearly in order already.
            at = count
            own_x = sums[summit, 0] / total
            while at > 0 and x[at - 1] > own_x:
                x[at] = x[at - 1]
                y[at] = y[at - 1]
                intensity[at] = intensity[at - 1]
                at -= 1
            x[at], y[at], intensity[at] = own_x, sums[summit, 1] / total, total
            count += 1
    return x[:count], y[:count], intensity[:count]
