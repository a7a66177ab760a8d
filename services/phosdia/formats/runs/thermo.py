"""Thermo .raw: through ThermoRawFileParser, which has the maker's library, or else through opentfraw.

opentfraw was written without the format's specification, and misreads the scan headers of some instruments.
So all that it says is checked, and a file is refused at the first doubt.
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run, Scan
from phosdia.parallel import chunks

THERMO_MARK = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_CONVERTERS = ("ThermoRawFileParser", "ThermoRawFileParser.sh", "thermorawfileparser")
_CURE = "Put ThermoRawFileParser on the PATH, or convert the file to mzML with msconvert."
_SCANS_A_PART = 2000
_BASE_PEAK_TOLERANCE_MZ, _MOST_WITHOUT_BASE_PEAK = 0.1, 0.05

Header = dict[str, Any]


def find_converter() -> str | None:
    return next(filter(None, map(shutil.which, _CONVERTERS)), None)


@contextmanager
def converted(converter: str, path: Path, source: Path) -> Iterator[Path]:
    """A temporary mzML file, centroided by the maker's library."""
    with tempfile.TemporaryDirectory(prefix="phosdia-") as folder:
        mzml = Path(folder) / "run.mzML"
        command = [converter, f"-i={path.resolve()}", f"-b={mzml}", "-f=1"]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
            )
        except OSError as reason:
            done = subprocess.CompletedProcess(command, 1, "", str(reason))
        if done.returncode or not mzml.is_file():
            said = f"{done.stdout}\n{done.stderr}".strip().splitlines() or [f"exit code {done.returncode}"]
            line = next((line for line in said if "ERROR" in line), said[-1])
            raise InputError(
                "BAD_RUN",
                f"{source}: {converter} failed ({line[:200]}). Copy the file again, check that the converter "
                f"runs and that {tempfile.gettempdir()} has room, or convert the file with msconvert.",
            )
        yield mzml


def _is_within(value: float | None, lowest: float, highest: float) -> bool:
    return value is not None and lowest <= value <= highest


def _is_filled_once(header: Header) -> bool:
    times = header["extra"].get("opentfraw.multi_inject_info", "")
    return not re.search(r"\d[;,] *\d", times) and (header["filter_string"] or "").count("@") <= 1


# What no run of peptides has, or what could hide multiplexed windows.
_FAULTS: dict[str, Callable[[Header], bool]] = {
    "are not of positive ions": lambda scan: scan["polarity"] != "+",
    "are neither MS1 nor MS2": lambda scan: scan["ms_level"] not in (1, 2),
    "have no possible time or FAIMS voltage": lambda scan: (
        not (_is_within(scan["retention_time"], 0, 6000) and _is_within(scan["faims_cv"] or 0, -300, 300))
    ),
    "have no possible isolation window": lambda scan: (
        scan["ms_level"] == 2
        and not (
            _is_within(scan["isolation_target_mz"], 100, 6000)
            and _is_within(scan["isolation_width"], 0.1, 3000)
        )
    ),
    "were filled several times, perhaps from several windows (MSX)": lambda scan: (
        scan["ms_level"] == 2 and not _is_filled_once(scan)
    ),
}


class ThermoRun:
    """The built-in reader. `source` is what the user calls the file."""

    def __init__(self, path: Path, source: Path) -> None:
        import opentfraw

        self._source = source
        with self._errors():
            self._file = opentfraw.RawFile(str(path))
            table = self._file.scan_table()
        self._headers = [dict(zip(table, values)) for values in zip(*table.values())]
        for fault, is_faulty in _FAULTS.items():
            if faulty := [header["scan_number"] for header in self._headers if is_faulty(header)]:
                count = f"{len(faulty):,} of its {len(self._headers):,} scans"
                raise self._doubt(f"as read, {count} {fault}, such as scan {faulty[0]}")
        if (np.diff(table["retention_time"]) < -0.1).any():
            raise self._doubt("as read, its scans are not in order of time")
        with self._errors():
            for number in {_window(header): header["scan_number"] for header in self._headers}.values():
                if (self._file.scan_parameters(number) or {}).get("MS2 Isolation Offset:"):
                    raise self._doubt(f"the window of scan {number} is off its centre")

    def parts(self, threads: int = 1) -> Iterator[Run]:
        for rows in chunks(len(self._headers), _SCANS_A_PART):
            headers = self._headers[rows]
            with self._errors():
                scans = [self._scan(header) for header in headers]
            lacking = [own["scan_number"] for own, scan in zip(headers, scans) if _lacks_base_peak(own, scan)]
            if len(lacking) > _MOST_WITHOUT_BASE_PEAK * len(scans):
                raise self._doubt(f"scans such as {lacking[0]} lack the base peak that the file states")
            yield Run.from_scans(scans)

    def window_edges(self) -> list[float]:
        return [edge for header in self._headers if header["ms_level"] == 2 for edge in _window(header)]

    def _scan(self, header: Header) -> Scan:
        mz, intensity = self._file.peaks(header["scan_number"])
        rt_s, faims_v = header["retention_time"] * 60, header["faims_cv"] or 0.0
        if header["extra"].get("opentfraw.faims_voltage_on") == "false":
            faims_v = 0.0
        return Scan(header["ms_level"], rt_s, mz, intensity, *_window(header), faims_v)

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
            what = f"is truncated, damaged or of an unknown version ({reason!s:.150})"
            raise InputError(
                "BAD_RUN", f"{self._source} {what}. Copy it again. If that fails: {_CURE}"
            ) from None


def _window(header: Header) -> tuple[float, float]:
    if header["ms_level"] != 2:
        return 0.0, 0.0
    centre, half = header["isolation_target_mz"], header["isolation_width"] / 2
    return centre - half, centre + half


def _lacks_base_peak(header: Header, scan: Scan) -> bool:
    """The file's index, which is stored apart from the peaks, states each scan's strongest."""
    is_near = np.abs(scan.mz - header["base_peak_mz"]) < _BASE_PEAK_TOLERANCE_MZ
    return header["base_peak_intensity"] > 0 and not is_near.any()
