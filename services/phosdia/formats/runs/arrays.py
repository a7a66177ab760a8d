"""The base64 arrays of mzML and mzXML."""

import binascii
import re
import zlib
from typing import NamedTuple

import deflate
import numpy as np
import pybase64

from phosdia.formats.limits import MAX_ARRAY_BYTES
from phosdia.formats.runs.scans import ScanError

# In hexadecimal. An integer's first digit says how many of its eight are left out; a zero pads the last byte.
_INTEGERS = "(?:8|[7f].|[6e].{2}|[5d].{3}|[4c].{4}|[3b].{5}|[2a].{6}|[19].{7}|0.{8})*+0?"
_NUMPRESS_LAYOUTS = {
    "linear": f".{{16}}|.{{24}}|.{{32}}{_INTEGERS}",
    "pic": _INTEGERS,
    "slof": ".{16}(?:.{4})*+",
}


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
            return _decode_numpress(data, encoding.numpress)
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


def _decode_numpress(data: bytes | bytearray, scheme: str) -> np.ndarray:
    import pynumpress

    # The library aborts the whole process on a stream that is cut short.
    if not re.fullmatch(_NUMPRESS_LAYOUTS[scheme], data.hex()):
        raise ValueError("the numpress stream is cut short")
    if scheme == "linear" and len(data) == 12:  # one value, which the library refuses
        with np.errstate(all="ignore"):
            return np.frombuffer(data[8:], "<u4") / np.frombuffer(data[:8], ">f8")
    return np.asarray(getattr(pynumpress, f"decode_{scheme}")(np.frombuffer(bytearray(data), np.uint8)))
