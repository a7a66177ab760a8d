"""The index file: pieces, then a description in JSON, then that description's length in eight bytes.

A piece holds the scans of one range of precursors, or the MS1 scans. Its centroids are sorted into narrow bins of
m/z and, within a bin, by scan, so that an ion's trace is one short read. They take eight bytes each, and lose
nothing: the bits of a float32 m/z are nearly its logarithm, so the upper 22 name a bin of 61 to 122 ppm, and only
the lowest 10 are stored with the centroid. Its mobility, where the run has any, takes two bytes more.
"""

import json
import math
import mmap
import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import deflate
import numpy as np

VERSION = 2
# Finer bins cost an ion more searches, and coarser ones more centroids to pass over.
BIN_SHIFT = 10
WITHIN_BIN = (1 << BIN_SHIFT) - 1
# No peptide's ion of use lies outside these, and the bins of a stray centroid far beyond them would be many.
LOWEST_MZ, HIGHEST_MZ = 50.0, 6400.0
# Mobilities are stored in steps of this, in 1/K0. It is under a hundredth of a peak's standard deviation.
MOBILITY_STEP = 5e-5
_ALIGNMENT, _LENGTH_BYTES = 64, 8


class Piece(NamedTuple):
    """Bin `first_bin + b` owns the centroids `bin_starts[b]:bin_starts[b + 1]`."""

    # By scan, in order of time:
    rt_s: np.ndarray
    floor: np.ndarray  # the faintest height that the scan records
    lower_mz: np.ndarray  # what it isolated
    upper_mz: np.ndarray
    shift_mz: np.ndarray  # how far a moving window is from its median place
    number: np.ndarray  # its place in the run
    # By bin:
    bin_starts: np.ndarray
    # By centroid:
    keys: np.ndarray  # its scan << BIN_SHIFT | the lowest bits of its m/z
    heights: np.ndarray  # in multiples of the run's noise
    mobilities: np.ndarray  # in MOBILITY_STEPs; empty in a piece without mobility
    first_bin: int


DTYPES = {
    "rt_s": "<f8",
    "floor": "<f4",
    "lower_mz": "<f8",
    "upper_mz": "<f8",
    "shift_mz": "<f8",
    "number": "<i8",
    "bin_starts": "<u4",
    "keys": "<u4",
    "heights": "<f4",
    "mobilities": "<u2",
}


class Range(NamedTuple):
    """The precursors that a piece answers for."""

    lower_mz: float
    upper_mz: float
    faims_v: float
    tier: int = 0  # see `coverage.Coverage`
    lower_mobility: float = 0.0  # in 1/K0; both are 0 without mobility
    upper_mobility: float = 0.0


@dataclass(frozen=True)
class RunIndex:
    """`pieces[i]` belongs to `ranges[i]`. The arrays are mapped, so the system may drop and reread them."""

    ranges: list[Range]
    pieces: list[Piece]
    surveys: dict[float, Piece]  # the MS1 scans, by FAIMS voltage
    noise: float  # the median floor of the MS2 scans, in the file's units
    survey_noise: float  # and of the MS1 scans, whose heights are in multiples of it
    notes: list[str]

    def isolation_range(self) -> tuple[float, float]:
        lowest = min(float(piece.lower_mz.min()) for piece in self.pieces)
        return lowest, max(float(piece.upper_mz.max()) for piece in self.pieces)


class DamagedIndex(Exception):
    """Or one of another version. Either way it is built again."""


class PieceWriter:
    """Threads may write pieces at once. Each reserves its room in the file first."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor, self._end, self._lock = file.fileno(), 0, threading.Lock()

    def write(
        self, whole: dict[str, np.ndarray], slabs: Iterable[dict[str, np.ndarray]], first_bin: int
    ) -> dict[str, Any]:
        """The columns by centroid come in `slabs`. All others are `whole`, as are empty ones. Returns its entry."""
        lengths = {
            name: len(whole[name]) if name in whole else int(whole["bin_starts"][-1]) for name in DTYPES
        }
        offsets = {name: self._reserve(lengths[name] * np.dtype(DTYPES[name]).itemsize) for name in DTYPES}
        places, checksums = (
            {name: (offsets[name], lengths[name]) for name in DTYPES},
            dict.fromkeys(DTYPES, 0),
        )
        for columns in chain([whole], slabs):
            for name, values in columns.items():
                data = np.ascontiguousarray(values, DTYPES[name]).view(np.uint8)
                self._write_at(offsets[name], data.data)
                offsets[name], checksums[name] = (
                    offsets[name] + len(data),
                    deflate.crc32(data, checksums[name]),
                )
        return {"first_bin": first_bin, "places": places, "checksums": checksums}

    def finish(self, **description: Any) -> None:
        text = json.dumps({"version": VERSION, **description}).encode()
        self._write_at(self._end, memoryview(text + len(text).to_bytes(_LENGTH_BYTES, "little")))

    def _reserve(self, size: int) -> int:
        with self._lock:
            offset, self._end = self._end, self._end + math.ceil(size / _ALIGNMENT) * _ALIGNMENT
        return offset

    def _write_at(self, offset: int, data: memoryview) -> None:
        while len(data):
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written


def map_index(file: BinaryIO, verify: bool = True) -> RunIndex:
    """The index stays valid after the file is closed or deleted. `verify` checks each column against its CRC-32."""
    if os.fstat(file.fileno()).st_size <= _LENGTH_BYTES:
        raise DamagedIndex
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def piece(entry: dict[str, Any]) -> Piece:
        columns = {}
        for name, (offset, length) in entry["places"].items():
            columns[name] = np.frombuffer(mapped, DTYPES[name], length, offset)
            if verify and deflate.crc32(columns[name]) != entry["checksums"][name]:
                raise DamagedIndex
        return Piece(**columns, first_bin=entry["first_bin"])

    try:
        text_bytes = int.from_bytes(mapped[-_LENGTH_BYTES:], "little")
        description = json.loads(mapped[-_LENGTH_BYTES - text_bytes : -_LENGTH_BYTES])
        if description["version"] != VERSION:
            raise DamagedIndex
        return RunIndex(
            ranges=[Range(*values) for values in description["ranges"]],
            pieces=[piece(entry) for entry in description["pieces"]],
            surveys={voltage: piece(entry) for voltage, entry in description["surveys"]},
            noise=description["noise"],
            survey_noise=description["survey_noise"],
            notes=description["notes"],
        )
    except (ValueError, KeyError, TypeError):
        raise DamagedIndex from None
