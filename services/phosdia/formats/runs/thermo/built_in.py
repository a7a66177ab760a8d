"""Read a .raw file with opentfraw, which needs no library of Thermo's.

opentfraw was written without the format's specification, and misreads the scan headers of some instruments.
So all that it says is checked, and a file is refused at the first doubt.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run, Scan
from phosdia.formats.runs.thermo.selection import SCANS_A_PART, RawScan, usable_parts, window_edges
from phosdia.machine.shortage import raise_if_shortage

_CURE = (
    "Install Thermo's own reader (`pip install 'phosdia[thermo]'`, and .NET 8), put ThermoRawFileParser "
    "on the PATH, or convert the file to mzML with msconvert."
)
# The limits below are judgements: wide enough for any real run, and far from what a misread gives.
_BASE_PEAK_TOLERANCE_MZ = 0.1
_MOST_WITHOUT_BASE_PEAK = 0.05
_MOST_BACKWARDS_MIN = 0.1  # Two analysers that work at once write their scans a little out of order.
_ELECTROSPRAY = re.compile(r" [EN]SI ")

Record = dict[str, Any]
"""A scan's header and peaks, as opentfraw gives them."""


class BuiltInRun:
    """`source` is what the user calls the file."""

    def __init__(self, path: Path, source: Path) -> None:
        import opentfraw

        self._source = source
        with self._errors():
            self._file = opentfraw.RawFile(str(path))

    def parts(self, threads: int = 1) -> Iterator[Run]:
        with self._errors():
            other_detectors = sum(not device["is_ms_controller"] for device in self._file.controllers())
        return usable_parts(self._scans(), other_detectors, self._source)

    def window_edges(self) -> list[float]:
        return window_edges(self._scans())

    def _scans(self) -> Iterator[RawScan]:
        total, latest_min, lacking = self._file.num_scans, 0.0, 0
        centred: set[tuple[float, float]] = set()
        for count, number in enumerate(range(self._file.first_scan, self._file.last_scan + 1), 1):
            with self._errors():
                record = self._file.scan(number)
            fault = _sign_of_misreading(record, latest_min) or self._off_centre(record, centred)
            if fault:
                raise self._doubt(f"as read, number {number} of its {total:,} scans {fault}")
            latest_min = record["retention_time"]
            if _lacks_base_peak(record):
                lacking += 1
                if lacking > _MOST_WITHOUT_BASE_PEAK * max(count, min(total, 8 * SCANS_A_PART)):
                    raise self._doubt(f"scans such as {number} lack the base peak that the file states")
            yield _raw_scan(record)

    def _off_centre(self, record: Record, centred: set[tuple[float, float]]) -> str | None:
        """opentfraw does not apply a window's offset as Thermo's library does. Each window is looked up once."""
        if record["ms_level"] != 2 or _window(record) in centred:
            return None
        with self._errors():
            trailer = self._file.scan_parameters(record["scan_number"]) or {}
        if trailer.get("MS2 Isolation Offset:"):
            return "has a window that is off its centre"
        centred.add(_window(record))
        return None

    def _doubt(self, reason: str) -> InputError:
        message = f"{self._source}: the built-in reader cannot be trusted with this file: {reason}. {_CURE}"
        return InputError("UNSUPPORTED_RUN", message)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as reason:
            # A panic in Rust arrives as a BaseException whose class cannot be imported.
            if not isinstance(reason, OSError | ValueError) and type(reason).__name__ != "PanicException":
                raise
            raise_if_shortage(reason)
            what = f"is truncated, damaged or of an unknown version ({reason!s:.150})"
            raise InputError(
                "BAD_RUN", f"{self._source} {what}. Copy it again. If that fails: {_CURE}"
            ) from None


def _sign_of_misreading(record: Record, latest_min: float) -> str | None:
    """A misread header has random fields. The ion source tells it from a true negative or MS3 scan."""
    if not _ELECTROSPRAY.search(record["filter_string"] or ""):
        return "is not from an electrospray source"
    if record["polarity"] not in ("+", "-") or not _is_within(record["ms_level"], 1, 10):
        return "has no possible polarity or MS level"
    if not (_is_within(record["retention_time"], 0, 6000) and _is_within(record["faims_cv"] or 0, -300, 300)):
        return "has no possible time or FAIMS voltage"
    if record["retention_time"] < latest_min - _MOST_BACKWARDS_MIN:
        return "is not in order of time"
    if record["ms_level"] == 2 and not (
        _is_within(record["isolation_target_mz"], 100, 6000)
        and _is_within(record["isolation_width"], 0.1, 3000)
    ):
        return "has no possible isolation window"
    return None


def _is_within(value: float | None, lowest: float, highest: float) -> bool:
    return value is not None and lowest <= value <= highest


def _lacks_base_peak(record: Record) -> bool:
    """The file's index, which is stored apart from the peaks, states each scan's strongest."""
    is_near = np.abs(record["mz"] - record["base_peak_mz"]) < _BASE_PEAK_TOLERANCE_MZ
    return record["base_peak_intensity"] > 0 and not is_near.any()


def _raw_scan(record: Record) -> RawScan:
    is_faims_off = record["extra"].get("opentfraw.faims_voltage_on") == "false"
    lower_mz, upper_mz = _window(record)
    return RawScan(
        number=record["scan_number"],
        is_positive=record["polarity"] == "+",
        is_multiplexed=record["ms_level"] == 2 and _is_filled_several_times(record),
        is_ion_trap=record["analyzer"] == "ITMS",
        scan=Scan(
            level=record["ms_level"],
            rt_s=record["retention_time"] * 60,
            mz=record["mz"],
            intensity=record["intensity"],
            lower_mz=lower_mz,
            upper_mz=upper_mz,
            faims_v=0.0 if is_faims_off else record["faims_cv"] or 0.0,
        ),
    )


def _window(record: Record) -> tuple[float, float]:
    if record["ms_level"] != 2:
        return 0.0, 0.0
    centre, half = record["isolation_target_mz"], record["isolation_width"] / 2
    return centre - half, centre + half


def _is_filled_several_times(record: Record) -> bool:
    """Such a scan lists several injection times, as "IT=20;20", or several precursors in its filter."""
    times = record["extra"].get("opentfraw.multi_inject_info", "")
    precursors = set(re.findall(r" ([\d.]+)@", record["filter_string"]))
    return bool(re.search(r"\d[;,] *\d", times)) or len(precursors) > 1
