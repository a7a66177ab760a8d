"""Decode the three MS-Numpress schemes (Teleman et al. 2014, Mol Cell Proteomics 13:1537).

The reference library has no wheel for many Linux systems, and it aborts the process on a stream that is cut short.
Here such a stream raises ValueError.
"""

import numpy as np

from phosdia.kernels import kernel

_SCALE_BYTES = 8  # The `linear` and `slof` streams begin with their scale, as a big-endian double.
_DIGITS = 8  # hexadecimal digits of a 32-bit integer
_CUT_SHORT = "the numpress stream is cut short"


def decode_numpress(data: bytes | bytearray, scheme: str) -> np.ndarray:
    """The scheme is `linear`, `pic` or `slof`. A damaged scale gives values that are not finite."""
    with np.errstate(all="ignore"):
        return {"linear": _linear, "pic": _positive_integers, "slof": _short_logged_floats}[scheme](data)


def _linear(data: bytes | bytearray) -> np.ndarray:
    """For m/z and times, as the integers y = round(value * scale).

    The first two take four bytes each. Each later one is stored as its distance from the line through the two
    before it, y[i] - (2 y[i-1] - y[i-2]). That is the second difference, which two running sums undo.
    """
    scale, first_two, rest = _scale(data), data[_SCALE_BYTES : _SCALE_BYTES + 8], data[_SCALE_BYTES + 8 :]
    if len(first_two) % 4:
        raise ValueError(_CUT_SHORT)
    start = np.frombuffer(first_two, "<u4").astype(np.int64)
    steps = np.cumsum(np.concatenate([np.diff(start), _packed_integers(rest).view(np.int32)]))
    return np.cumsum(np.concatenate([start[:1], steps])) / scale


def _positive_integers(data: bytes | bytearray) -> np.ndarray:
    """For ion counts, rounded to whole numbers."""
    return _packed_integers(data).astype(np.float64)


def _short_logged_floats(data: bytes | bytearray) -> np.ndarray:
    """For intensities, as round(ln(value + 1) * scale) in two bytes each."""
    scale = _scale(data)
    if len(data) % 2:
        raise ValueError(_CUT_SHORT)
    return np.exp(np.frombuffer(data[_SCALE_BYTES:], "<u2") / scale) - 1


def _scale(data: bytes | bytearray) -> np.float64:
    if len(data) < _SCALE_BYTES:
        raise ValueError(_CUT_SHORT)
    return np.frombuffer(data, ">f8", 1)[0]


def _packed_integers(data: bytes | bytearray) -> np.ndarray:
    octets = np.frombuffer(data, np.uint8)
    integers, is_whole = _unpack(np.column_stack([octets >> 4, octets & 0xF]).ravel())
    if not is_whole:
        raise ValueError(_CUT_SHORT)
    return integers


@kernel
def _unpack(digits: np.ndarray) -> tuple[np.ndarray, bool]:
    """The 32-bit integers in a stream of hexadecimal digits, and whether the last of them is whole.

    Each starts with a digit n. Up to 8, it says that the integer has n leading zeros; above 8, that it has n - 8
    leading f's, as a small negative number does. The other digits follow, the lowest first. A single 0 may fill
    up the last byte.
    """
    integers = np.empty(len(digits), np.uint32)
    count, at = 0, 0
    while at < len(digits) and not (at == len(digits) - 1 and digits[at] == 0):
        head = np.int64(digits[at])
        is_negative = head > _DIGITS
        stored = _DIGITS - (head - _DIGITS if is_negative else head)
        if at + stored >= len(digits):
            return integers[:count], False
        value = -1 << 4 * stored if is_negative else 0
        for place in range(stored):
            value |= np.int64(digits[at + 1 + place]) << 4 * place
        integers[count] = value & 0xFFFFFFFF
        count, at = count + 1, at + 1 + int(stored)
    return integers[:count], True
