"""The index file: pieces, then a description in JSON, then that description's length in eight bytes.

A piece holds the scans of one range of precursors, or the MS1 scans. Its centroids are sorted into narrow bins of
m/z and, within a bin, by scan, so that an ion's trace is one short read. They take eight bytes each, and lose
nothing: the bits of a float32 m/z are nearly its logarithm, so the upper 22 name a bin of 61 to 122 ppm, and only
the lowest 10 are stored with the centroid.

A further coordinate of a centroid, such as mobility, is one more column of a piece and a new VERSION.
"""

import json
import mmap
import os
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import deflate
import numpy as np

VERSION = 1
# Finer bins cost an ion more searches, and coarser ones more centroids to pass over.
BIN_SHIFT = 10
WITHIN_BIN = (1 << BIN_SHIFT) - 1
# No peptide's ion of use lies outside these, and the bins of a stray centroid far beyond them would be many.
LOWEST_MZ, HIGHEST_MZ = 50.0, 6400.0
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
}


class Range(NamedTuple):
    """The precursors that a piece answers for."""

    lower_mz: float
    upper_mz: float
    faims_v: float


@dataclass(frozen=True)
class RunIndex:
    """`pieces[i]` belongs to `ranges[i]`. The arrays are mapped, so the system may drop and reread them."""

    ranges: list[Range]
    pieces: list[Piece]
    surveys: dict[float, Piece]  # the MS1 scans, by FAIMS voltage
    noise: float  # the median floor of the MS2 scans, in the file's units
    notes: list[str]

    def isolation_range(self) -> tuple[float, float]:
        lowest = min(float(piece.lower_mz.min()) for piece in self.pieces)
        return lowest, max(float(piece.upper_mz.max()) for piece in self.pieces)


class DamagedIndex(Exception):
    """Or one of another version. Either way it is built again."""


def place_columns(
    offset: int, scans: int, bins: int, centroids: int
) -> tuple[dict[str, tuple[int, int]], int]:
    """The offset and length of each column of a piece that starts at `offset`, and where the next piece starts."""
    lengths = dict.fromkeys(DTYPES, scans) | {"bin_starts": bins + 1, "keys": centroids, "heights": centroids}
    places = {}
    for name, dtype in DTYPES.items():
        places[name] = offset, lengths[name]
        offset += -(-lengths[name] * np.dtype(dtype).itemsize // _ALIGNMENT) * _ALIGNMENT
    return places, offset


def write_at(file: BinaryIO, offset: int, data: Any) -> None:
    """Threads may write different places at once."""
    rest = memoryview(data).cast("B")
    while len(rest):
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written


def write_description(file: BinaryIO, offset: int, description: dict[str, Any]) -> None:
    text = json.dumps({"version": VERSION, **description}).encode()
    write_at(file, offset, text + len(text).to_bytes(_LENGTH_BYTES, "little"))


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
            notes=description["notes"],
        )
    except (ValueError, KeyError, TypeError):
        raise DamagedIndex from None
