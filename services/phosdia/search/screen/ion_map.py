"""A lane as a picture, by m/z and time, of how surely an ion was seen. A sketch is matched by adding up its ions' rows.

A match takes about a microsecond, since it reads one short stretch of memory for each ion.
Each centroid covers the share

    bell(time) x weight of its mass error x height / (height + HALF_HEIGHT) x MOST_COVER

of what is still blank in the cells around it. So a cell fills up with repeated sightings, and no intense interference
counts for more than one ion. A row's rarity is ln(1 + RARE_BELOW / the share of its scans that hold a centroid).
"""

import math
from typing import NamedTuple

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.indexed_run import Calibration
from phosdia.search.extraction.lanes import Lane, mass_weight, mz_of, scan_of
from phosdia.search.screen import tunables
from phosdia.search.screen.sketches import IONS, Sketches

_FULL = 255
# Nearly all ions of three residues or more that an instrument records lie between these.
_LOWEST_MZ, _HIGHEST_MZ = 200.0, 2000.0
# A bell is cut at so many standard deviations, and is never so narrow that it could fall between two columns.
_BELL_REACH_SIGMAS, _LEAST_BELL_COLUMNS = 2.0, 0.6
# An ion lies this far from the middle of its row on average, so that much of a centroid's error is forgiven.
_ROW_SLACK = 0.25
# The background is the mean of one row in so many.
_BACKGROUND_STEP = 7


class IonMap(NamedTuple):
    """Row r is centred at the m/z _LOWEST_MZ x exp(r x log_step), and column c at `rt_s[c]`."""

    cells: np.ndarray
    rarity: np.ndarray  # by row
    log_step: float
    # By column:
    rt_s: np.ndarray
    irt: np.ndarray  # that elutes then
    background: np.ndarray  # what an ion of unit weight scores by chance


class Matches(NamedTuple):
    """Of each sketch, at its best time. One that cannot elute in the run, or meets nothing, scores minus infinity."""

    rt_s: np.ndarray
    score: np.ndarray
    irt_error: np.ndarray  # in standard deviations


def paint(lane: Lane, calibration: Calibration) -> IonMap:
    log_step = 1e-6 * tunables.ROW_TOLERANCES * lane.accuracy.tolerance_ppm
    rows = int(math.log(_HIGHEST_MZ / _LOWEST_MZ) / log_step)
    columns = int(np.ptp(lane.rt_s) / (tunables.COLUMN_WIDTHS * calibration.fwhm_s)) + 2
    rt_s = np.linspace(lane.rt_s[0], lane.rt_s[-1] + 1e-3, min(columns, tunables.MOST_MAP_BYTES // rows))
    cells, sightings = np.zeros((rows, len(rt_s)), np.uint8), np.zeros(rows, np.float32)
    least_sigma_s = _LEAST_BELL_COLUMNS * (rt_s[1] - rt_s[0])
    covers = tunables.MOST_COVER * lane.heights / (lane.heights + tunables.HALF_HEIGHT)
    _paint(lane, covers, log_step, rt_s, least_sigma_s, cells, sightings)
    around = np.convolve(sightings, np.full(tunables.RARITY_ROWS, 1 / tunables.RARITY_ROWS), "same")
    share = ((sightings + around) / 2 + 1) / len(lane.rt_s)
    rarity = (np.log1p(tunables.RARE_BELOW / share) / _FULL).astype(np.float32)
    irt = calibration.irt_at(rt_s) if calibration.irt_at else np.zeros_like(rt_s)
    background = _background(cells, rarity, sightings)
    return IonMap(cells, rarity, log_step, rt_s, irt.astype(np.float32), background)


def match(ion_map: IonMap, sketches: Sketches, calibration: Calibration) -> Matches:
    """A time scores sum(weight x (rarity x cell - background)) / sqrt(sum(weight^2)), less its squared iRT error.

    An ion's weight is the root of its strength, which is flat enough to forgive the sketch its errors.
    """
    with np.errstate(divide="ignore"):
        rows = np.log(sketches.mz / np.float32(_LOWEST_MZ)) * np.float32(1 / ion_map.log_step) + np.float32(
            0.5
        )
    out = Matches(*(np.zeros(len(rows), np.float32) for _ in Matches._fields))
    reach = irt_reach(calibration)
    first, stop = (np.searchsorted(ion_map.irt, sketches.irt + own) for own in (-reach, reach))
    _match(
        ion_map,
        np.clip(rows, -1, len(ion_map.rarity)).astype(np.int32),
        np.sqrt(sketches.strength),
        sketches.irt,
        first,
        stop,
        np.float32(1 / calibration.irt_sigma),
        np.float32(tunables.MATCH_IRT_WEIGHT),
        out,
    )
    return out


def irt_reach(calibration: Calibration) -> np.float32:
    return np.float32(tunables.IRT_REACH_SIGMAS * calibration.irt_sigma)


@kernel
def _paint(
    lane: Lane,
    covers: np.ndarray,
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
    for bin_ in range(len(lane.bin_starts) - 1):
        for centroid in range(lane.bin_starts[bin_], lane.bin_starts[bin_ + 1]):
            mz, scan, height = mz_of(lane, bin_, centroid), scan_of(lane, centroid), lane.heights[centroid]
            ppm = lane.ppm_by_scan[scan] + lane.ppm_by_mz[min(int(mz), len(lane.ppm_by_mz) - 1)]
            centre = (math.log(mz / _LOWEST_MZ) - 1e-6 * ppm) / log_step
            cover = covers[centroid]
            for row in range(
                max(math.ceil(centre - reach_rows), 0), min(math.floor(centre + reach_rows) + 1, len(cells))
            ):
                weight = mass_weight(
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
    rows: np.ndarray,
    weights: np.ndarray,
    irts: np.ndarray,
    firsts: np.ndarray,
    stops: np.ndarray,
    per_sigma: np.float32,
    irt_weight: np.float32,
    out: Matches,
) -> None:
    totals, column_s = np.zeros(len(ion_map.rt_s), np.float32), ion_map.rt_s[1] - ion_map.rt_s[0]
    for number, irt in enumerate(irts):
        first, stop = firsts[number], stops[number]
        out.score[number] = -np.inf
        if first == stop or weights[number, 0] == 0:
            continue
        weight_sum = energy = np.float32(0)
        for ion in range(IONS):
            weight_sum, energy = weight_sum + weights[number, ion], energy + weights[number, ion] ** 2
        per_norm = np.float32(1) / np.sqrt(energy)
        _start_totals(
            totals,
            ion_map.irt[first:stop],
            ion_map.background[first:stop],
            irt,
            irt_weight * per_sigma * per_sigma,
            weight_sum * per_norm,
        )
        for ion in range(IONS):
            row = rows[number, ion]
            if 0 <= row < len(ion_map.rarity):
                weight = weights[number, ion] * per_norm * ion_map.rarity[row]
                _add_row(totals, ion_map.cells[row, first:stop], weight)
        best, highest = 0, totals[0]
        for at in range(stop - first):
            if totals[at] > highest:
                best, highest = at, totals[at]
        rt_s = ion_map.rt_s[first + best]
        if 0 < best < stop - first - 1:
            before, after = totals[best - 1], totals[best + 1]
            rt_s += column_s * 0.5 * (after - before) / (2 * highest - before - after + 1e-6)
        out.rt_s[number], out.score[number] = rt_s, highest
        out.irt_error[number] = (irt - ion_map.irt[first + best]) * per_sigma


@leaf_kernel
def _start_totals(
    totals: np.ndarray,
    eluting: np.ndarray,
    background: np.ndarray,
    irt: float,
    irt_weight: np.float32,
    weight_sum: float,
) -> None:
    for at in range(len(eluting)):
        error = eluting[at] - irt
        totals[at] = -irt_weight * error * error - weight_sum * background[at]
