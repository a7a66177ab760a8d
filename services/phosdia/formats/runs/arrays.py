"""The base64 arrays of mzML and mzXML."""

import binascii
import zlib
from typing import NamedTuple

import deflate
import numpy as np
import pybase64

from phosdia.formats.limits import MAX_ARRAY_BYTES
from phosdia.formats.runs.scans import ScanError


class Encoding(NamedTuple):
    dtype: np.dtype
    is_zlib: bool
    numpress: str | None = None  # linear, pic or slof


def decode_array(text: bytes | memoryview, encoding: Encoding, expected_values: int) -> np.ndarray:
    try:
        data: bytes | bytearray = pybase64.b64decode(text)
        if data and encoding.is_zlib:
            data = _inflate(data, expected_values * encoding.dtype.itemsize)
        if data and encoding.numpress:
            # Numba is slow to import, and most files do not need it.
            from phosdia.formats.runs.numpress import decode_numpress

            return decode_numpress(data, encoding.numpress)
        return np.frombuffer(data, encoding.dtype)
    except (binascii.Error, zlib.error, ValueError) as reason:
        raise ScanError(f"its peaks cannot be decoded ({reason})") from None


def _inflate(data: bytes | bytearray, expected_bytes: int) -> bytes | bytearray:
    """libdeflate is the faster, but must be told the size, which files sometimes misstate."""
    if 0 < expected_bytes <= MAX_ARRAY_BYTES:
        try:
            return deflate.zlib_decompress(data, expected_bytes)
        except deflate.DeflateError:
            pass
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, MAX_ARRAY_BYTES)
    if not inflater.eof:
        raise ValueError(f"the zlib stream is cut short or holds over {MAX_ARRAY_BYTES >> 20} MB")
    return inflated
