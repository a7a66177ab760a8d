"""Choose the scans of a .raw file that the search can use, and account for the rest. Both readers do it so."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.runs.scans import Run, Scan, multiplexed

log = logging.getLogger(__name__)

SCANS_A_PART = 250
"""About a million peaks, if each scan has 4,000."""
_NEGATIVE = "they are of negative ions"
_OTHER_LEVEL = "they are neither MS1 nor MS2"
_MULTIPLEXED = "they were filled from several isolation windows (MSX)"


class RawScan(NamedTuple):
    """A scan, with what decides whether it is used."""

    number: int
    is_positive: bool
    is_multiplexed: bool
    is_ion_trap: bool
    scan: Scan


def usable_parts(scans: Iterable[RawScan], other_detectors: int, source: Path) -> Iterator[Run]:
    """The positive MS1 and MS2 scans, a few at a time. The notes follow the last part."""
    left_out: Counter[str] = Counter()
    first_left_out: dict[str, int] = {}
    used = used_ms2 = ion_trap_ms2 = 0
    remaining = iter(scans)
    while batch := list(islice(remaining, SCANS_A_PART)):
        part = []
        for raw in batch:
            if reason := _why_unusable(raw):
                left_out[reason] += 1
                first_left_out.setdefault(reason, raw.number)
            else:
                part.append(raw.scan)
                used_ms2 += raw.scan.level == 2
                ion_trap_ms2 += raw.scan.level == 2 and raw.is_ion_trap
        # A stray multiplexed scan is left out. Where they are the majority, they are the method.
        if left_out[_MULTIPLEXED] > max(used_ms2, SCANS_A_PART / 10):
            raise multiplexed().at(f"{source}, scan {first_left_out[_MULTIPLEXED]}")
        used += len(part)
        yield Run.from_scans(part)
    if left_out and not used:
        reason = left_out.most_common(1)[0][0]
        raise InputError("UNSUPPORTED_RUN", f"{source} has no scans to search: {reason}. Leave it out.")
    for reason, count in left_out.items():
        note_left_out(source, count, "scan", reason, f"scan {first_left_out[reason]}")
    note_left_out(
        source, other_detectors, "other detector", "only the mass spectrometer's scans are searched"
    )
    if ion_trap_ms2:
        log.warning(
            "%s has %s from an ion trap. The search is built for high resolution, and will find little in them.",
            *(source, counted(ion_trap_ms2, "MS2 scan")),
        )


def window_edges(scans: Iterable[RawScan]) -> list[float]:
    used = (raw.scan for raw in scans if raw.scan.level == 2 and not _why_unusable(raw))
    return sorted({edge for scan in used for edge in (scan.lower_mz, scan.upper_mz) if edge > 0})


def _why_unusable(raw: RawScan) -> str | None:
    if not raw.is_positive:
        return _NEGATIVE
    if raw.scan.level not in (1, 2):
        return _OTHER_LEVEL
    return _MULTIPLEXED if raw.is_multiplexed else None
