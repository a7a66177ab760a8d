"""Decode one frame of `analysis.tdf_bin`.

A frame is its length in bytes and its number of mobility scans, as two 32-bit words, and then a zstd block. That holds
32-bit words too, with all their lowest bytes first, then all their second bytes, and so on. The words are the number of
scans; twice the number of events in each scan but the last; and for each event its step in time of flight
and its intensity.
"""

import struct
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.formats.limits import MAX_ARRAY_BYTES
from phosdia.formats.runs.scans import ScanError

HEADER = struct.Struct("<II")
COPY_AGAIN = "Copy the whole folder again."


class Events(NamedTuple):
    """Mobility scan i owns the events `starts[i]:starts[i + 1]`."""

    starts: np.ndarray
    flight_index: np.ndarray  # in steps of the digitiser
    intensity: np.ndarray


def decode_frame(block: bytes, scans: int, events: int) -> Events:
    """The database says how many `scans` and `events` the frame has."""
    if not events:
        return Events(np.zeros(scans + 1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.uint32))
    if len(block) < HEADER.size or HEADER.unpack_from(block) != (len(block), scans):
        raise ScanError("its header does not agree with the database", COPY_AGAIN)
    words = _words(memoryview(block)[HEADER.size :], scans + 2 * events)
    starts = np.append(ragged.starts_of(words[1:scans] // 2), events)
    if words[0] != scans or starts[-2] > events:
        raise ScanError("its counts of scans and events do not agree with the database", COPY_AGAIN)
    # Within a scan, the index is the running sum of the steps, less one.
    summed = ragged.starts_of(words[scans::2])
    flight_index = summed[1:] - np.repeat(summed[starts[:-1]] + 1, np.diff(starts))
    return Events(starts, flight_index, words[scans + 1 :: 2])


def _words(packed: memoryview, count: int) -> np.ndarray:
    if 4 * count > MAX_ARRAY_BYTES:
        raise ScanError(f"it holds over {MAX_ARRAY_BYTES >> 20} MB", COPY_AGAIN, "FILE_TOO_LARGE")
    try:
        planes = np.frombuffer(pa.Codec("zstd").decompress(packed, 4 * count), np.uint8).reshape(4, count)
    except (OSError, pa.ArrowException) as reason:
        raise ScanError(f"its events cannot be decoded ({reason})", COPY_AGAIN) from None
    words = np.empty((count, 4), np.uint8)
    for place, plane in enumerate(planes):
        words[:, place] = plane
    return words.view("<u4").ravel()
