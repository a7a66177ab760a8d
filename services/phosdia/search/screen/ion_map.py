"""A lane as a picture, by m/z and time, of how surely an ion was seen. A sketch is matched by adding up its ions' rows.

A match takes about a microsecond, since it reads one short stretch of memory for each ion.
Each centroid covers the share

    bell(time) x weight of its mass error x height / (height + HALF_HEIGHT) x MOST_COVER

of what is still blank in the cells around it. So a cell fills up with repeated sightings, and no intense interference
counts for more than one ion. A row's rarity is ln(1 + RARE_BELOW / the share of its scans that hold a centroid).
A lane with mobility has many such pictures, each of the centroids around its gate.
"""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.indexed_run import Calibration
from phosdia.search.extraction.lanes import Lane, mass_weight, mobility_error, mz_of, scan_of
from phosdia.search.extraction.mobility_gate import filled_range
from phosdia.search.screen import tunables
from phosdia.search.screen.sketches import IONS, Sketches
from phosdia.search.screen.tunables import HALF_HEIGHT, MAP_REACH_GATES, MOST_COVER

_FULL = 255
# Nearly all ions of three residues or more that an instrument records lie between these.
_LOWEST_MZ, _HIGHEST_MZ = 200.0, 2000.0
# A bell is cut at so many standard deviations, and is never so narrow that it could fall between two columns.
_BELL_REACH_SIGMAS, _LEAST_BELL_COLUMNS = 2.0, 0.6
# An ion lies this far from the middle of its row on average, so that much of a centroid's error is forgiven.
_ROW_SLACK = 0.25
# The background is the mean of one row in so many.
_BACKGROUND_STEP = 7
# Columns are added up in whole stretches of this many, as the processor does. The arrays have room for that.
_COLUMNS_AT_ONCE = 32


class IonMap(NamedTuple):
    """Row r is centred at the m/z _LOWEST_MZ x exp(r x log_step), and column c at `rt_s[c]`."""

    cells: np.ndarray  # one row after another
    rarity: np.ndarray  # by row
    log_step: float
    # By column:
    rt_s: np.ndarray
    irt: np.ndarray  # that elutes then
    background: np.ndarray  # what an ion of unit weight scores by chance


class Placed(NamedTuple):
    """Sketches as they lie on any of one lane's maps."""

    rows: np.ndarray  # by sketch and ion
    weights: np.ndarray  # likewise, with squares that add up to 1; 0 for an ion outside the map
    weight_sum: np.ndarray
    irt: np.ndarray
    first: np.ndarray  # the columns in which it may elute
    stop: np.ndarray


class Matches(NamedTuple):
    """Of each sketch, at its best time. One that cannot elute in the run, or meets nothing, scores minus infinity."""

    rt_s: np.ndarray
    score: np.ndarray
    irt_error: np.ndarray  # in standard deviations


def map_mobilities(lane: Lane) -> np.ndarray:
    """Where the lane's maps lie. A lane without mobility has one, at NaN."""
    if not len(lane.mobilities):
        return np.array([np.nan])
    step, (lowest, highest) = (
        tunables.MAP_STEP_GATES * lane.gate.accuracy.tolerance,
        filled_range(lane.shares_below),
    )
    return np.arange(lowest, highest, step) + min(step, highest - lowest) / 2


def paint(lane: Lane, calibration: Calibration) -> IonMap:
    log_step = 1e-6 * tunables.ROW_TOLERANCES * lane.accuracy.tolerance_ppm
    rows = int(math.log(_HIGHEST_MZ / _LOWEST_MZ) / log_step)
    columns = int(np.ptp(lane.rt_s) / (tunables.COLUMN_WIDTHS * calibration.fwhm_s)) + 2
    rt_s = np.linspace(lane.rt_s[0], lane.rt_s[-1] + 1e-3, min(columns, tunables.MOST_MAP_BYTES // rows))
    room, sightings = np.zeros(rows * len(rt_s) + _COLUMNS_AT_ONCE, np.uint8), np.zeros(rows, np.float32)
    cells = room[:-_COLUMNS_AT_ONCE].reshape(rows, -1)
    least_sigma_s = _LEAST_BELL_COLUMNS * (rt_s[1] - rt_s[0])
    _paint(lane, log_step, rt_s, least_sigma_s, cells, sightings)
    around = np.convolve(sightings, np.full(tunables.RARITY_ROWS, 1 / tunables.RARITY_ROWS), "same")
    share = ((sightings + around) / 2 + 1) / len(lane.rt_s)
    rarity = (np.log1p(tunables.RARE_BELOW / share) / _FULL).astype(np.float32)
    irt = calibration.irt_at(rt_s) if calibration.irt_at else np.zeros_like(rt_s)
    background = _background(cells, rarity, sightings)
    irt, background = (np.pad(own.astype(np.float32), (0, _COLUMNS_AT_ONCE)) for own in (irt, background))
    return IonMap(room, rarity, log_step, rt_s, irt, background)


def place(ion_map: IonMap, sketches: Sketches, calibration: Calibration) -> Placed:
    """An ion's weight is the root of its strength, which is flat enough to forgive the sketch its errors."""
    with np.errstate(divide="ignore"):
        rows = np.log(sketches.mz / np.float32(_LOWEST_MZ)) * np.float32(1 / ion_map.log_step)
    rows = np.clip(rows + np.float32(0.5), -1, len(ion_map.rarity)).astype(np.int32)
    weights, reach = np.sqrt(sketches.strength), irt_reach(calibration)
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), np.float32(1e-9))
    eluting, is_inside = ion_map.irt[: len(ion_map.rt_s)], (rows >= 0) & (rows < len(ion_map.rarity))
    first, stop = (np.searchsorted(eluting, sketches.irt + own) for own in (-reach, reach))
    return Placed(
        rows=rows * is_inside,
        weights=weights * is_inside,
        weight_sum=weights.sum(axis=1),
        irt=sketches.irt,
        first=first,
        stop=np.where(weights[:, 0] > 0, stop, first),
    )


def match(
    ion_map: IonMap, placed: Placed, calibration: Calibration, handicaps: np.ndarray, best: Matches
) -> np.ndarray:
    """Improve the `best` matches by this map's, less their `handicaps`. Returns which were improved.

    A time scores sum(weight x (rarity x cell - background)) / sqrt(sum(weight^2)), less its squared iRT error.
    """
    per_sigma, irt_weight = np.float32(1 / calibration.irt_sigma), np.float32(tunables.MATCH_IRT_WEIGHT)
    return _match(ion_map, placed, per_sigma, irt_weight, handicaps.astype(np.float32), best)


def irt_reach(calibration: Calibration) -> np.float32:
    return np.float32(tunables.IRT_REACH_SIGMAS * calibration.irt_sigma)


@kernel
def _paint(
    lane: Lane,
    log_step: float,
    rt_s: np.ndarray,
    least_sigma_s: float,
    cells: np.ndarray,
    sightings: np.ndarray,
) -> None:
    column_s, reach_rows = rt_s[1] - rt_s[0], 1e-6 * lane.accuracy.tolerance_ppm / log_step
    # By scan, the first column that its bell reaches, and the bell from there on.
    sigmas = np.maximum(lane.sigma_s, least_sigma_s)
    width = min(int(2 * _BELL_REACH_SIGMAS * sigmas.max() / column_s) + 1, len(rt_s))
    firsts, bells = np.zeros(len(sigmas), np.int64), np.zeros((len(sigmas), width), np.float32)
    for scan, sigma_s in enumerate(sigmas):
        centre = (lane.rt_s[scan] - rt_s[0]) / column_s
        firsts[scan] = min(max(int(centre - width / 2 + 1), 0), len(rt_s) - width)
        for at in range(width):
            bells[scan, at] = math.exp(-0.5 * ((rt_s[firsts[scan] + at] - lane.rt_s[scan]) / sigma_s) ** 2)
    per_reach = 1 / (MAP_REACH_GATES * lane.gate.accuracy.tolerance)
    for bin_ in range(len(lane.bin_starts) - 1):
        for centroid in range(lane.bin_starts[bin_], lane.bin_starts[bin_ + 1]):
            off_gate = mobility_error(lane, centroid) * per_reach
            if abs(off_gate) >= 1:
                continue
            mz, scan, height = mz_of(lane, bin_, centroid), scan_of(lane, centroid), lane.heights[centroid]
            ppm = lane.ppm_by_scan[scan] + lane.ppm_by_mz[min(int(mz), len(lane.ppm_by_mz) - 1)]
            centre = (math.log(mz / _LOWEST_MZ) - 1e-6 * ppm) / log_step
            cover = np.float32(MOST_COVER) * height / (height + np.float32(HALF_HEIGHT))
            for row in range(
                max(math.ceil(centre - reach_rows), 0), min(math.floor(centre + reach_rows) + 1, len(cells))
            ):
                weight = (1 - off_gate * off_gate) * mass_weight(
                    lane.accuracy, 1e6 * log_step * max(abs(row - centre) - _ROW_SLACK, 0.0), height
                )
                sightings[row] += weight
                for at in range(width):
                    cell = cells[row, firsts[scan] + at]
                    cells[row, firsts[scan] + at] = cell + int(
                        (_FULL - cell) * cover * weight * bells[scan, at]
                    )


@kernel
def _background(cells: np.ndarray, rarity: np.ndarray, sightings: np.ndarray) -> np.ndarray:
    """The mean over the rows that hold a centroid, which are much the rows on which a peptide's ion can fall."""
    totals, count = np.zeros(cells.shape[1], np.float32), 0
    for row in range(0, len(cells), _BACKGROUND_STEP):
        if sightings[row] > 0:
            _add_row(totals, cells[row], rarity[row])
            count += 1
    return totals / np.float32(max(count, 1))


@leaf_kernel
def _add_row(totals: np.ndarray, cells: np.ndarray, weight: float) -> None:
    for at in range(len(cells)):
        totals[at] += weight * np.float32(cells[at])


@kernel
def _match(
    ion_map: IonMap,
    placed: Placed,
    per_sigma: np.float32,
    irt_weight: np.float32,
    handicaps: np.ndarray,
    out: Matches,
) -> np.ndarray:
    columns, is_improved = len(ion_map.rt_s), np.zeros(len(handicaps), np.bool_)
    room, column_s = np.zeros(columns + _COLUMNS_AT_ONCE, np.float32), ion_map.rt_s[1] - ion_map.rt_s[0]
    for number, irt in enumerate(placed.irt):
        first, count = placed.first[number], placed.stop[number] - placed.first[number]
        if not count:
            continue
        totals = room[: (count + _COLUMNS_AT_ONCE - 1) // _COLUMNS_AT_ONCE * _COLUMNS_AT_ONCE]
        per_square = irt_weight * per_sigma * per_sigma
        _start_totals(
            totals,
            count,
            ion_map.irt[first:],
            ion_map.background[first:],
            irt,
            per_square,
            placed.weight_sum[number],
        )
        for ion in range(0, IONS, 4):
            _add_four_rows(totals, ion_map, first, placed.rows[number, ion:], placed.weights[number, ion:])
        if not _count_above(totals, out.score[number] + handicaps[number]):
            continue
        best, highest = 0, totals[0]
        for at in range(count):
            if totals[at] > highest:
                best, highest = at, totals[at]
        rt_s = ion_map.rt_s[first + best]
        if 0 < best < count - 1:
            before, after = totals[best - 1], totals[best + 1]
            rt_s += column_s * 0.5 * (after - before) / (2 * highest - before - after + 1e-6)
        out.rt_s[number], out.score[number], is_improved[number] = rt_s, highest - handicaps[number], True
        out.irt_error[number] = (irt - ion_map.irt[first + best]) * per_sigma
    return is_improved


@leaf_kernel
def _start_totals(
    totals: np.ndarray,
    count: int,
    eluting: np.ndarray,
    background: np.ndarray,
    irt: float,
    irt_weight: np.float32,
    weight_sum: float,
) -> None:
    """Those from `count` on only fill the last stretch up."""
    for at in range(len(totals)):
        error = eluting[at] - irt
        start = -irt_weight * error * error - weight_sum * background[at]
        totals[at] = start if np.int32(at) < np.int32(count) else np.float32(-np.inf)


@leaf_kernel
def _add_four_rows(
    totals: np.ndarray, ion_map: IonMap, first: int, rows: np.ndarray, weights: np.ndarray
) -> None:
    """Together, so that the processor waits for their memory at once."""
    cells, rarity, columns = ion_map.cells, ion_map.rarity, len(ion_map.rt_s)
    a, a_weight = cells[rows[0] * columns + first :], weights[0] * rarity[rows[0]]
    b, b_weight = cells[rows[1] * columns + first :], weights[1] * rarity[rows[1]]
    c, c_weight = cells[rows[2] * columns + first :], weights[2] * rarity[rows[2]]
    d, d_weight = cells[rows[3] * columns + first :], weights[3] * rarity[rows[3]]
    for at in range(len(totals)):
        totals[at] += a_weight * a[at] + b_weight * b[at] + c_weight * c[at] + d_weight * d[at]


@leaf_kernel
def _count_above(totals: np.ndarray, least: float) -> int:
    count = np.int32(0)
    for at in range(len(totals)):
        count = np.int32(count + (totals[at] > least))
    return count  # type: ignore[return-value]
