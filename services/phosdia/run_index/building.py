"""Sort a run's spilled centroids into the pieces of its index. Memory holds a slab of one piece for each thread."""

import mmap
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import deflate
import numpy as np

from phosdia.formats.runs.scans import Run
from phosdia.kernels import kernel
from phosdia.parallel import thread_map
from phosdia.run_index.coverage import find_coverage, survey_scans
from phosdia.run_index.layout import (
    BIN_SHIFT,
    DTYPES,
    HIGHEST_MZ,
    LOWEST_MZ,
    WITHIN_BIN,
    RunIndex,
    map_index,
    place_columns,
    write_at,
    write_description,
)
from phosdia.run_index.spill import Spilled, spill_parts

# Centroids are sorted in slabs of neighbouring bins, each small enough to stay in the processor's cache.
_SLAB_CENTROIDS = 1 << 17
_LOWEST_BITS, _HIGHEST_BITS = np.array([LOWEST_MZ, HIGHEST_MZ], np.float32).view(np.int32).tolist()


class _Scans(NamedTuple):
    """Some scans' centroids among the spilled values. A positive float32 sorts as its bits do."""

    bits: np.ndarray  # the values as int32
    first: np.ndarray  # by scan, the place of its first m/z
    stop: np.ndarray
    to_height: np.ndarray  # from the place of an m/z to that of its height


@dataclass(frozen=True)
class _Plan:
    scans: _Scans
    by_scan: dict[str, np.ndarray]
    noise: float
    first_bin: int
    bins: int
    places: dict[str, tuple[int, int]]


def index_in_memory(run: Run, source: str, threads: int = 1) -> RunIndex:
    """The index of a run that was read or simulated whole, in a temporary file."""
    with tempfile.TemporaryFile() as spill, tempfile.TemporaryFile() as file:
        write_index(spill_parts([run], spill.fileno()), spill, file, source=source, threads=threads, notes=[])
        return map_index(file, verify=False)


def write_index(
    spilled: Spilled, spill: BinaryIO, file: BinaryIO, *, source: str, threads: int, notes: list[str]
) -> None:
    """`notes` are stored as they stand at the end, so a list that collects what is logged meanwhile will do."""
    run = spilled.headers
    coverage = find_coverage(run, source)
    voltages = sorted({own.faims_v for own in coverage})
    has_values = run.starts[-1] > 0
    values = mmap.mmap(spill.fileno(), 0, access=mmap.ACCESS_READ) if has_values else b""
    bits = np.frombuffer(values, np.int32)
    noise, survey_noise = (_median_floor(spilled.floor[run.level == level]) for level in (2, 1))
    # The MS1 pieces are the largest, so threads begin with them.
    surveys = [survey_scans(run, voltage) for voltage in voltages]
    members = [(numbers, np.zeros(len(numbers)), survey_noise) for numbers in surveys]
    members += [(own.scans, own.shift_mz, noise) for own in coverage]
    plans, offset = [], 0
    for numbers, shift_mz, own_noise in members:
        mz_at = spilled.mz_at[numbers]
        stop = mz_at + np.diff(run.starts)[numbers]
        scans = _Scans(bits, mz_at, stop, spilled.heights_at[numbers] - mz_at)
        first_bin, bins = _trim(scans)
        places, offset = place_columns(offset, len(numbers), bins, int((scans.stop - scans.first).sum()))
        floor = np.where(spilled.floor[numbers] > 0, spilled.floor[numbers] / own_noise, 1.0)
        by_scan = {name: getattr(run, name)[numbers] for name in ("rt_s", "lower_mz", "upper_mz")}
        by_scan |= {"floor": floor, "shift_mz": shift_mz, "number": numbers}
        plans.append(_Plan(scans, by_scan, own_noise, first_bin, bins, places))
    entries = thread_map(lambda plan: _write_piece(plan, file), plans, threads)
    description = {
        "ranges": [(own.lower_mz, own.upper_mz, own.faims_v) for own in coverage],
        "pieces": entries[len(voltages) :],
        "surveys": list(zip(voltages, entries)),
        "noise": noise,
        "notes": notes,
    }
    write_description(file, offset, description)


def _median_floor(floors: np.ndarray) -> float:
    return float(np.median(floors[floors > 0])) if floors.any() else 1.0


def _write_piece(plan: _Plan, file: BinaryIO) -> dict[str, Any]:
    checksums, written = dict.fromkeys(DTYPES, 0), dict.fromkeys(DTYPES, 0)

    def append(name: str, values: np.ndarray) -> None:
        if len(values):
            values = np.ascontiguousarray(values, DTYPES[name])
            write_at(file, plan.places[name][0] + written[name], values)
            checksums[name] = deflate.crc32(values, checksums[name])
            written[name] += values.nbytes

    for name, values in plan.by_scan.items():
        append(name, values)
    bin_starts = _bin_starts(plan.scans, plan.first_bin, plan.bins)
    append("bin_starts", bin_starts)
    cuts = np.searchsorted(bin_starts, np.arange(0, bin_starts[-1], _SLAB_CENTROIDS))
    cuts = np.unique(np.append(cuts, plan.bins))
    for first, stop in pairwise(cuts):
        keys, heights = _sort_slab(
            plan.scans, plan.first_bin + first, bin_starts[first : stop + 1], plan.noise
        )
        append("keys", keys)
        append("heights", heights)
    return {"first_bin": plan.first_bin, "places": plan.places, "checksums": checksums}


@kernel
def _trim(scans: _Scans) -> tuple[int, int]:
    """Narrow each scan to the m/z that an index holds. Returns the first bin that is left, and the number of bins."""
    lowest, highest = _HIGHEST_BITS, _LOWEST_BITS
    for scan in range(len(scans.first)):
        while scans.first[scan] < scans.stop[scan] and scans.bits[scans.first[scan]] < _LOWEST_BITS:
            scans.first[scan] += 1
        while scans.first[scan] < scans.stop[scan] and scans.bits[scans.stop[scan] - 1] > _HIGHEST_BITS:
            scans.stop[scan] -= 1
        if scans.first[scan] < scans.stop[scan]:
            lowest = min(lowest, scans.bits[scans.first[scan]])
            highest = max(highest, scans.bits[scans.stop[scan] - 1])
    return lowest >> BIN_SHIFT, max((highest >> BIN_SHIFT) - (lowest >> BIN_SHIFT) + 1, 1)


@kernel
def _bin_starts(scans: _Scans, first_bin: int, bins: int) -> np.ndarray:
    starts = np.zeros(bins + 1, np.uint32)
    for scan in range(len(scans.first)):
        for bits in scans.bits[scans.first[scan] : scans.stop[scan]]:
            starts[np.uint64((bits >> BIN_SHIFT) - first_bin + 1)] += 1
    for number in range(bins):
        starts[number + 1] += starts[number]
    return starts


@kernel
def _sort_slab(
    scans: _Scans, first_bin: int, bin_starts: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort of the next bins' centroids. Each scan is in order of m/z, and its `first` moves past them."""
    free = (bin_starts[:-1] - bin_starts[0]).astype(np.uint32)
    count = bin_starts[-1] - bin_starts[0]
    keys, heights = np.empty(count, np.uint32), np.empty(count, np.float32)
    values, stop_bits = scans.bits.view(np.float32), (first_bin + len(free)) << BIN_SHIFT
    per_noise = np.float32(1 / noise)
    for scan in range(len(scans.first)):
        at, stop, to_height = scans.first[scan], scans.stop[scan], scans.to_height[scan]
        while at < stop and scans.bits[np.uint64(at)] < stop_bits:
            bits = scans.bits[np.uint64(at)]
            own_bin = np.uint64((bits >> BIN_SHIFT) - first_bin)
            place = free[own_bin]
            free[own_bin] = place + 1
            keys[place] = (scan << BIN_SHIFT) | (bits & WITHIN_BIN)
            heights[place] = values[np.uint64(at + to_height)] * per_noise
            at += 1
        scans.first[scan] = at
    return keys, heights
