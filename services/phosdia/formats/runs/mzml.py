"""A scanner for mzML that looks only at what a search needs."""

import math
import re
from functools import lru_cache

import numpy as np

from phosdia.formats.limits import MAX_GROUP_BYTES, MAX_GROUP_REFERENCES
from phosdia.formats.runs.arrays import Encoding, decode_array
from phosdia.formats.runs.markup import attribute, number
from phosdia.formats.runs.scans import (
    Scan,
    ScanError,
    Selected,
    Unused,
    centroid,
    diagonal_method,
    drift_time,
)

_MS_LEVEL, _MS1_SPECTRUM, _START_TIME, _PROFILE = b"MS:1000511", b"MS:1000579", b"MS:1000016", b"MS:1000128"
_TARGET, _LOWER_OFFSET, _UPPER_OFFSET = b"MS:1000827", b"MS:1000828", b"MS:1000829"
_SELECTED_ION, _FAIMS_VOLTAGE = b"MS:1000744", b"MS:1001581"
_CHARGE, _NEGATIVE, _DRIFT_TIME = b"MS:1000041", b"MS:1000129", b"MS:1002476"
_ARRAYS = {b"MS:1000514": "mz", b"MS:1000515": "intensity"}
_ARRAYS |= dict.fromkeys((b"MS:1002816", b"MS:1003006", b"MS:1003007", b"MS:1003008"), "mobility")
_DRIFT_ARRAYS = (b"MS:1002477", b"MS:1003153")
# The two arrays of ion mobility in general hold drift times if their unit is one of time.
_TIME_UNITS = (b"UO:0000028", b"UO:0000010")
_QUADRUPOLE_ARRAYS = (b"MS:1003157", b"MS:1003158")
_MOBILITY_LIMITS = (b'"ion mobility lower limit"', b'"ion mobility upper limit"')
_TYPES = {b"MS:1000523": "<f8", b"MS:1000521": "<f4", b"MS:1000519": "<i4", b"MS:1000522": "<i8"}
_COMPRESSIONS = {
    b"MS:1002746": (True, "linear"),
    b"MS:1002747": (True, "pic"),
    b"MS:1002748": (True, "slof"),
    b"MS:1002312": (False, "linear"),
    b"MS:1002313": (False, "pic"),
    b"MS:1002314": (False, "slof"),
    b"MS:1000574": (True, None),
    b"MS:1000576": (False, None),
}
_GROUP = re.compile(rb"<referenceableParamGroup(\s[^<>]*)(?<!/)>")
_GROUP_REFERENCE = re.compile(rb"<referenceableParamGroupRef\s[^<>]*>")


class MzmlScanner:
    opening = b"<spectrum"
    closing = b"</spectrum>"
    end_of_scans = b"</spectrumList>"

    def __init__(self, header: bytes) -> None:
        parts = _GROUP.split(header)
        self._groups = {
            attribute(tag, b"id"): rest.partition(b"</referenceableParamGroup>")[0]
            for tag, rest in zip(parts[1::2], parts[2::2])
        }
        if any(len(group) > MAX_GROUP_BYTES for group in self._groups.values()):
            raise ScanError(f"one of its parameter groups holds over {MAX_GROUP_BYTES >> 10} kB")

    @staticmethod
    def name_of(tag: bytes) -> bytes | None:
        return attribute(tag, b"id")

    def parse(self, block: bytes, start: int, stop: int) -> Scan | Unused:
        """The spectrum in `block[start:stop]`."""
        arrays_at = block.find(b"<binaryDataArrayList", start, stop)
        head = self._expand(block[start : stop if arrays_at < 0 else arrays_at])
        level_tag = _parameter(head, _MS_LEVEL)
        level = _level(level_tag) if level_tag else int(_MS1_SPECTRUM in head)
        if level not in (1, 2):
            return Unused.HIGHER_LEVEL
        # Some converters give every scan a drift time of zero or less, to say that it has none.
        if _DRIFT_TIME in head and _value(head, _DRIFT_TIME, "drift time") > 0:
            raise drift_time()
        if _NEGATIVE in head:
            return Unused.NEGATIVE
        if level == 2 and _is_multiplexed(head):
            return Unused.MULTIPLEXED
        count = int(number(attribute(head, b"defaultArrayLength") or b"0", "array length"))
        mz, intensity, mobility = self._peaks(block, stop if arrays_at < 0 else arrays_at + 20, stop, count)
        lower_mz, upper_mz = _window(head) if level == 2 else (0.0, 0.0)
        faims_v = _value(head, _FAIMS_VOLTAGE, "FAIMS voltage") if _FAIMS_VOLTAGE in head else 0.0
        scan = Scan(int(level), _rt_s(head), mz, intensity, lower_mz, upper_mz, faims_v, _PROFILE in head)
        if mobility is None:
            return scan
        lower, upper = sorted(
            _value(head, name, "mobility limit") if name in head else 0.0 for name in _MOBILITY_LIMITS
        )
        # Converters call a timsTOF's ion events centroids, which they are only within one mobility scan.
        return scan._replace(is_profile=True, mobility=mobility, lower_mobility=lower, upper_mobility=upper)

    def parse_selected(self, block: bytes, start: int, stop: int) -> Selected | None:
        """None unless it is MS2."""
        arrays_at = block.find(b"<binaryDataArrayList", start, stop)
        head = self._expand(block[start : stop if arrays_at < 0 else arrays_at])
        if _MS_LEVEL not in head or _value(head, _MS_LEVEL, "MS level") != 2:
            return None
        mz, intensity, mobility = self._peaks(block, stop if arrays_at < 0 else arrays_at + 20, stop, 0)
        if mobility is not None:
            reason = "it has ion mobility, which phosdia reads only in DIA runs"
            raise ScanError(reason, "Convert it to MGF, or sum its mobility away.", "UNSUPPORTED_RUN")
        return Selected(
            (self.name_of(head) or b"").decode(errors="replace"),
            _rt_s(head),
            *(centroid(mz, intensity) if _PROFILE in head else (mz, intensity)),
            _value(head, _SELECTED_ION if _SELECTED_ION in head else _TARGET, "precursor m/z"),
            int(_value(head, _CHARGE, "charge")) if _CHARGE in head else 0,
        )

    def window(self, block: bytes, start: int, stop: int) -> tuple[float, float]:
        """NaN for a spectrum that has none."""
        arrays_at = block.find(b"<binaryDataArrayList", start, stop)
        head = self._expand(block[start : stop if arrays_at < 0 else arrays_at])
        return _window(head) if head.count(b"</precursor>") == 1 else (math.nan, math.nan)

    def _expand(self, text: bytes) -> bytes:
        if not self._groups:
            return text
        if text.count(b"<referenceableParamGroupRef") > MAX_GROUP_REFERENCES:
            raise ScanError(f"it refers to over {MAX_GROUP_REFERENCES} parameter groups")
        return _GROUP_REFERENCE.sub(lambda tag: self._groups.get(attribute(tag[0], b"ref"), b""), text)

    def _peaks(
        self, block: bytes, at: int, stop: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        arrays = {}
        while (at := block.find(b"<binaryDataArray", at, stop)) >= 0:
            described_at = block.find(b">", at, stop)
            binary_at = block.find(b"<binary", described_at, stop)
            text_at = block.find(b">", binary_at, stop) + 1
            at = block.find(b"<", text_at, stop)
            if min(described_at, binary_at, text_at - 1, at) < 0:
                raise ScanError("one of its arrays is incomplete")
            if kind := _array_kind(self._expand(block[described_at:binary_at])):
                if kind[0] in arrays:
                    raise ScanError(f"it has two {kind[0]} arrays")
                arrays[kind[0]] = decode_array(memoryview(block)[text_at:at], kind[1], count)
        mz, intensity = arrays.get("mz", np.zeros(0)), arrays.get("intensity", np.zeros(0))
        if len(mz) != len(intensity) or (count > 0 and not arrays):
            raise ScanError(f"it has {len(mz)} m/z values and {len(intensity)} intensities for {count} peaks")
        if len(arrays.get("mobility", mz)) != len(mz):
            raise ScanError(f"it has {len(mz)} m/z values and {len(arrays['mobility'])} mobilities")
        return mz, intensity, arrays.get("mobility")


def _parameter(head: bytes, accession: bytes) -> bytes:
    at = head.find(accession)
    return b"" if at < 0 else head[head.rfind(b"<", 0, at) : head.find(b">", at)]


def _value(head: bytes, accession: bytes, what: str) -> float:
    return number(attribute(_parameter(head, accession), b"value"), what)


def _rt_s(head: bytes) -> float:
    tag = _parameter(head, _START_TIME)
    value = number(attribute(tag, b"value"), "scan start time")
    if b"UO:0000028" in tag:
        return value / 1000
    return value if b"UO:0000010" in tag or b"second" in tag else value * 60


@lru_cache(64)
def _level(tag: bytes) -> float:
    return number(attribute(tag, b"value"), "MS level")


def _is_multiplexed(head: bytes) -> bool:
    return head.find(b"</precursor>") != head.rfind(b"</precursor>")


def _window(head: bytes) -> tuple[float, float]:
    first = head.find(b"<isolationWindow")
    stated = head[first : head.find(b"</isolationWindow>", first)]
    return _stated_window(stated if _TARGET in stated else head)


# A DIA run repeats a few hundred windows, to the letter.
@lru_cache(2048)
def _stated_window(head: bytes) -> tuple[float, float]:
    if _LOWER_OFFSET not in head or _UPPER_OFFSET not in head:
        return math.nan, math.nan
    centre = _value(head, _TARGET if _TARGET in head else _SELECTED_ION, "isolation target")
    below, above = (
        _value(head, _LOWER_OFFSET, "isolation offset"),
        _value(head, _UPPER_OFFSET, "isolation offset"),
    )
    # Some converters write the window's bounds where its offsets belong, and some give the lower offset a sign.
    # No window reaches from under half its target to over twice it, so these readings are not in doubt.
    if centre / 2 < below <= centre <= above:
        return below, above
    return centre - abs(below), centre + above


@lru_cache(64)
def _array_kind(description: bytes) -> tuple[str, Encoding] | None:
    if any(accession in description for accession in _QUADRUPOLE_ARRAYS):
        raise diagonal_method()
    name = next((name for accession, name in _ARRAYS.items() if accession in description), None)
    if any(mark in description for mark in _DRIFT_ARRAYS + (_TIME_UNITS if name == "mobility" else ())):
        raise drift_time()
    if name is None:
        return None
    dtype = next((dtype for accession, dtype in _TYPES.items() if accession in description), None)
    compression = next(
        (known for accession, known in _COMPRESSIONS.items() if accession in description), None
    )
    if compression is None or (dtype is None and compression[1] is None):
        raise ScanError(
            "its peaks are in an unknown encoding", "Convert it again with zlib or no compression."
        )
    is_zlib = compression[0] or b"MS:1000574" in description
    return name, Encoding(np.dtype(dtype or "<f8"), is_zlib, compression[1])
