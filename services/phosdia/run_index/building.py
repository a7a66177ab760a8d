"""Sort a run's spilled centroids into the pieces of its index. Memory holds a slab of one piece for each thread."""

import mmap
import os
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.formats.runs.scans import Run
from phosdia.kernels import kernel
from phosdia.parallel import thread_map
from phosdia.run_index.coverage import Coverage, find_coverage, survey_scans
from phosdia.run_index.layout import (
    BIN_SHIFT,
    HIGHEST_MZ,
    LOWEST_MZ,
    MOBILITY_STEP,
    WITHIN_BIN,
    PieceWriter,
    Range,
    RunIndex,
    map_index,
)
from phosdia.run_index.spill import NO_MOBILITY, Spilled, band_file, spill_parts

# Centroids are sorted in slabs of neighbouring bins, each small enough to stay in the processor's cache.
_SLAB_CENTROIDS = 1 << 17
_MOST_STEPS = 65_535
_LOWEST_BITS, _HIGHEST_BITS = np.array([LOWEST_MZ, HIGHEST_MZ], np.float32).view(np.int32).tolist()


class _Scans(NamedTuple):
    """Some scans' centroids among the spilled values. A positive float32 sorts as its bits do."""

    bits: np.ndarray  # the values as int32
    first: np.ndarray  # by scan, the place of its first m/z
    stop: np.ndarray
    to_height: np.ndarray  # from the place of an m/z to that of its height
    to_mobility: np.ndarray  # likewise; empty unless every scan that has centroids has their mobilities


class _Member(NamedTuple):
    """The scans of one piece."""

    numbers: np.ndarray
    shift_mz: np.ndarray
    noise: float


class _Bands:
    """The spilled files. Each is deleted when the last piece that needs it is done."""

    def __init__(self, spilled: Spilled, folder: Path, members: list[_Member]) -> None:
        self._spilled, self._folder, self._lock = spilled, folder, threading.Lock()
        self._counts = np.diff(spilled.headers.starts)
        self._users = Counter(band for own in members for band in set(spilled.band[own.numbers].tolist()))

    @contextmanager
    def scans(self, numbers: np.ndarray) -> Iterator[_Scans]:
        band, counts = self._spilled.band[numbers], self._counts[numbers]
        places = [self._spilled.mz_at[numbers], self._spilled.heights_at[numbers]]
        mobility_at = self._spilled.mobility_at[numbers]
        if counts.any() and (mobility_at[counts > 0] != NO_MOBILITY).all():
            places.append(mobility_at)
        files = {own: self._mapped(own) for own in set(band.tolist())}
        if len(files) == 1:
            bits = files[band[0]]
        else:
            # Staggered or moving windows can lie in several bands, and are copied together.
            rows = [
                files[own][at : at + count]
                for starts in places
                for own, at, count in zip(band, starts, counts)
            ]
            bits = np.frombuffer(b"".join(row.data for row in rows), np.int32)
            places = [ragged.starts_of(counts)[:-1] + array * counts.sum() for array in range(len(places))]
        mz_at = places[0]
        yield _Scans(
            bits=bits,
            first=mz_at,
            stop=mz_at + counts,
            to_height=places[1] - mz_at,
            to_mobility=places[2] - mz_at if len(places) > 2 else mz_at[:0],
        )
        with self._lock:
            self._users.subtract(files.keys())
            unneeded = [own for own in files if not self._users[own]]
        for own in unneeded:
            band_file(self._folder, own).unlink()

    def _mapped(self, band: int) -> np.ndarray:
        with band_file(self._folder, band).open("rb") as file:
            is_filled = os.fstat(file.fileno()).st_size > 0
            return np.frombuffer(
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if is_filled else b"", np.int32
            )


def index_in_memory(run: Run, source: str, threads: int = 1) -> RunIndex:
    """The index of a run that was read or simulated whole, in a temporary file."""
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile() as file:
        write_index(
            spill_parts([run], Path(name)), Path(name), file, source=source, threads=threads, notes=[]
        )
        return map_index(file, verify=False)


def write_index(
    spilled: Spilled, folder: Path, file: BinaryIO, *, source: str, threads: int, notes: list[str]
) -> None:
    """`notes` are stored as they stand at the end, so a list that collects what is logged meanwhile will do."""
    run = spilled.headers
    coverage = find_coverage(run, source)
    voltages = sorted({own.faims_v for own in coverage})
    noise, survey_noise = (_median_floor(spilled.floor[run.level == level]) for level in (2, 1))
    # The MS1 pieces are the largest, so threads begin with them.
    surveys = [survey_scans(run, voltage) for voltage in voltages]
    members = [_Member(numbers, np.zeros(len(numbers)), survey_noise) for numbers in surveys]
    members += [_Member(own.scans, own.shift_mz, noise) for own in coverage]
    bands, pieces = _Bands(spilled, folder, members), PieceWriter(file)

    def write_piece(member: _Member) -> dict[str, Any]:
        floor = spilled.floor[member.numbers]
        by_scan = {name: getattr(run, name)[member.numbers] for name in ("rt_s", "lower_mz", "upper_mz")}
        by_scan["floor"] = np.where(floor > 0, floor / member.noise, 1.0)
        by_scan["shift_mz"], by_scan["number"] = member.shift_mz, member.numbers
        with bands.scans(member.numbers) as scans:
            first_bin, bins = _trim(scans)
            bin_starts = _bin_starts(scans, first_bin, bins)
            slabs = _sorted_slabs(scans, first_bin, bin_starts, member.noise)
            whole = by_scan | {"bin_starts": bin_starts}
            if not len(scans.to_mobility):
                whole["mobilities"] = np.zeros(0)
            return pieces.write(whole, slabs, first_bin)

    entries = thread_map(write_piece, members, threads)
    pieces.finish(
        ranges=[_range(own, run) for own in coverage],
        pieces=entries[len(voltages) :],
        surveys=list(zip(voltages, entries)),
        noise=noise,
        survey_noise=survey_noise,
        notes=notes,
    )


def _range(own: Coverage, run: Run) -> Range:
    mobility = float(run.lower_mobility[own.scans].min()), float(run.upper_mobility[own.scans].max())
    return Range(own.lower_mz, own.upper_mz, own.faims_v, own.tier, *mobility)


def _median_floor(floors: np.ndarray) -> float:
    return float(np.median(floors[floors > 0])) if floors.any() else 1.0


def _sorted_slabs(
    scans: _Scans, first_bin: int, bin_starts: np.ndarray, noise: float
) -> Iterator[dict[str, np.ndarray]]:
    cuts = np.searchsorted(bin_starts, np.arange(0, bin_starts[-1], _SLAB_CENTROIDS))
    for first, stop in pairwise(np.unique(np.append(cuts, len(bin_starts) - 1))):
        columns = _sort_slab(scans, first_bin + first, bin_starts[first : stop + 1], noise)
        yield dict(zip(("keys", "heights", "mobilities"), columns))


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort of the next bins' centroids. Each scan is in order of m/z, and its `first` moves past them."""
    free = (bin_starts[:-1] - bin_starts[0]).astype(np.uint32)
    count = bin_starts[-1] - bin_starts[0]
    keys, heights = np.empty(count, np.uint32), np.empty(count, np.float32)
    mobilities = np.empty(len(keys) if len(scans.to_mobility) else 0, np.uint16)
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
            if len(mobilities):
                mobility = values[np.uint64(at + scans.to_mobility[scan])]
                mobilities[place] = min(mobility * (1 / MOBILITY_STEP) + 0.5, _MOST_STEPS)
            at += 1
        scans.first[scan] = at
    return keys, heights, mobilities
