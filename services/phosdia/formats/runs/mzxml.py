"""A scanner for mzXML. Scans may nest, so each one is read from its opening tag to the end of its peaks."""

import math
import re

import numpy as np

from phosdia.formats.runs.arrays import Encoding, decode_array
from phosdia.formats.runs.markup import attribute, number
from phosdia.formats.runs.scans import Scan, ScanError, Unused, uncombined_mobility

_DURATION = re.compile(rb"PT(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")
_PRECURSOR = re.compile(rb"<precursorMz([^<>]*)>([^<]*)<")


class MzxmlScanner:
    opening = b"<scan"
    closing = b"</scan>"
    end_of_scans = b"</msRun>"

    def __init__(self, header: bytes) -> None:
        self._centroided = attribute(header, b"centroided")

    @staticmethod
    def name_of(tag: bytes) -> bytes | None:
        return attribute(tag, b"num")

    def parse(self, block: bytes, start: int, stop: int) -> Scan | Unused:
        """The scan that opens at `start`."""
        peaks_at = block.find(b"<peaks", start, stop)
        head = block[start : stop if peaks_at < 0 else peaks_at]
        level = number(attribute(head, b"msLevel"), "MS level")
        if level not in (1, 2):
            return Unused.HIGHER_LEVEL
        if number(attribute(head, b"ionMobility") or b"0", "ion mobility") > 0:
            raise uncombined_mobility()
        if attribute(head, b"polarity") == b"-":
            return Unused.NEGATIVE
        if level == 2 and head.count(b"<precursorMz") > 1:
            return Unused.MULTIPLEXED
        count = int(number(attribute(head, b"peaksCount") or b"0", "peak count"))
        pairs = _peaks(block, peaks_at, stop, count) if count else np.zeros(0)
        lower_mz, upper_mz = _window(head) if level == 2 else (0.0, 0.0)
        faims_v = number(attribute(head, b"compensationVoltage") or b"0", "FAIMS voltage")
        is_profile = (attribute(head, b"centroided") or self._centroided) in (b"0", b"false")
        return Scan(int(level), _rt_s(head), pairs[::2], pairs[1::2], lower_mz, upper_mz, faims_v, is_profile)

    @staticmethod
    def window(block: bytes, start: int, stop: int) -> tuple[float, float]:
        """NaN for a scan that has none."""
        return _window(block[start : max(block.find(b"<peaks", start, stop), start)])


def _peaks(block: bytes, at: int, stop: int, count: int) -> np.ndarray:
    text_at = block.find(b">", at, stop) + 1
    text_end = block.find(b"<", text_at, stop)
    if min(at, text_at - 1, text_end) < 0:
        raise ScanError("its peaks are missing")
    tag = block[at:text_at]
    if attribute(tag, b"contentType") not in (None, b"m/z-int"):
        raise ScanError("its peaks are not m/z-intensity pairs", "Convert the raw file to mzML.")
    dtype = np.dtype(">f8" if attribute(tag, b"precision") == b"64" else ">f4")
    encoding = Encoding(dtype, attribute(tag, b"compressionType") == b"zlib")
    pairs = decode_array(memoryview(block)[text_at:text_end], encoding, 2 * count)
    if len(pairs) % 2:
        raise ScanError("its last peak has no intensity")
    return pairs


def _rt_s(head: bytes) -> float:
    found = _DURATION.fullmatch(attribute(head, b"retentionTime") or b"")
    if not found:
        raise ScanError("its retention time is missing or not a duration")
    return sum(
        number(part or b"0", "retention time") * unit for part, unit in zip(found.groups(), (3600, 60, 1))
    )


def _window(head: bytes) -> tuple[float, float]:
    precursors = _PRECURSOR.findall(head)
    width = attribute(precursors[0][0], b"windowWideness") if len(precursors) == 1 else None
    if width is None:
        return math.nan, math.nan
    centre, half = number(precursors[0][1], "precursor m/z"), number(width, "window width") / 2
    return centre - half, centre + half
