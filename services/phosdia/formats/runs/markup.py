"""Just enough XML for the fast readers. Nothing here resolves an entity."""

import math
import re
from functools import cache

from phosdia.formats.runs.scans import ScanError


@cache
def _attribute_pattern(name: bytes) -> re.Pattern[bytes]:
    return re.compile(name + rb"""(?<=\s""" + name + rb""")\s*=\s*["']([^"']*)["']""")


def attribute(tag: bytes, name: bytes) -> bytes | None:
    found = _attribute_pattern(name).search(tag)
    return found[1] if found else None


def number(text: bytes | None, what: str) -> float:
    try:
        value = float(text or b"")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ScanError(f"its {what} is missing or not a number")
    return value
