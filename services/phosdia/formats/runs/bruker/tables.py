"""Read `analysis.tdf`, and refuse by name whatever is not a finished diaPASEF run."""

import math
import sqlite3
import statistics
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from phosdia.formats.runs.bruker import DATABASE
from phosdia.formats.runs.bruker.calibration import MzCalibration, TimsCalibration
from phosdia.formats.runs.bruker.frames import COPY_AGAIN
from phosdia.formats.runs.scans import ScanError, diagonal_method

MS1, DIA = 0, 9
_OTHER_METHODS = {2: "MS/MS without PASEF", 8: "ddaPASEF", 10: "prm-PASEF"}
_CONVERT = "Convert it to mzML with msconvert --combineIonMobilitySpectra."
# A mobility peak is about this many scans wide. With shorter windows, the quadrupole moves within a peak.
_FEWEST_SCANS_A_WINDOW = 12
# Ramps of a second, the longest that the instruments offer, have about 10,000 scans.
_MOST_SCANS = 1 << 16


class Frame(NamedTuple):
    """A row of the table Frames."""

    Id: int
    Time: float  # in seconds
    MsMsType: int
    TimsId: int  # where it begins in analysis.tdf_bin
    NumScans: int
    NumPeaks: int
    MzCalibration: int
    T1: float
    T2: float
    TimsCalibration: int
    AccumulationTime: float  # in milliseconds


class Window(NamedTuple):
    """A row of DiaFrameMsMsWindows: what the quadrupole isolates from one mobility scan until before another."""

    ScanNumBegin: int
    ScanNumEnd: int
    IsolationMz: float
    IsolationWidth: float


@dataclass(frozen=True)
class Tables:
    frames: list[Frame]
    negative: set[int]  # the frames of negative ions
    windows: dict[int, list[Window]]  # by frame
    mz_calibrations: dict[int, MzCalibration]
    tims_calibrations: dict[int, TimsCalibration]


def read_tables(folder: Path) -> Tables:
    """SQLite is told that the file cannot change, so it takes no lock and writes no journal beside it."""
    try:
        uri = f"{(folder / DATABASE).absolute().as_uri()}?mode=ro&immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            _check_metadata(dict(_rows(database, "GlobalMetadata", ["Key", "Value"])))
            frames = sorted(_records(database, "Frames", Frame, "Id").values())
            _check_method(frames)
            tables = Tables(
                frames,
                {number for number, sign in _rows(database, "Frames", ["Id", "Polarity"]) if sign == "-"},
                _windows(database),
                _records(database, "MzCalibration", MzCalibration, "Id"),
                _records(database, "TimsCalibration", TimsCalibration, "Id"),
            )
    except (sqlite3.Error, UnicodeError) as reason:
        raise _damaged(str(reason)) from None
    for frame in frames:
        _check_frame(frame, tables)
    return tables


def _damaged(reason: str) -> ScanError:
    return ScanError(f"its {DATABASE} is damaged or cut short ({reason})", COPY_AGAIN)


def _rows(database: sqlite3.Connection, table: str, columns: Sequence[str]) -> list[tuple[Any, ...]]:
    """Of a table only: a view would be the file's own code."""
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?"
    if not database.execute(query, [table]).fetchone():
        raise _damaged(f"it has no table {table}")
    return database.execute(f"SELECT {', '.join(columns)} FROM {table}").fetchall()


def _numbers(database: sqlite3.Connection, table: str, types: dict[str, Any]) -> list[tuple[Any, ...]]:
    """SQLite lets any cell hold anything."""
    rows = _rows(database, table, list(types))
    for (name, kind), values in zip(types.items(), zip(*rows)):
        if not all(isinstance(value, (int, kind)) and math.isfinite(value) for value in values):
            raise _damaged(f"{table}.{name} has a value that is no number of its kind")
    return rows


def _records(database: sqlite3.Connection, table: str, record: Any, key: str) -> dict[int, Any]:
    """A named tuple's fields name the columns."""
    types = {f"{table}.{key}": int} | record.__annotations__
    return {number: record(*values) for number, *values in _numbers(database, table, types)}


def _check_metadata(metadata: dict[str, Any]) -> None:
    if str(metadata.get("ClosedProperly", 1)) != "1":
        raise ScanError(
            "its acquisition is unfinished: it is still running, was cut off, or was copied too early",
            "Copy the folder again when the run has ended. If it was cut off, leave it out.",
            "TRUNCATED_FILE",
        )
    if (compression := str(metadata.get("TimsCompressionType"))) != "2":
        reason = f"its frames have compression type {compression[:20]}, and phosdia reads only type 2"
        raise ScanError(reason, _CONVERT, "UNSUPPORTED_RUN")


def _check_method(frames: list[Frame]) -> None:
    kinds = {frame.MsMsType for frame in frames}
    if DIA not in kinds:
        method = next((name for kind, name in _OTHER_METHODS.items() if kind in kinds), None)
        reason = f"it is a run of {method}, not of diaPASEF" if method else "it has no diaPASEF frames"
        raise ScanError(reason, "Leave it out.", "NOT_DIA")


def _windows(database: sqlite3.Connection) -> dict[int, list[Window]]:
    groups: dict[int, list[Window]] = {}
    types = {"WindowGroup": int} | Window.__annotations__
    for group, *values in sorted(_numbers(database, "DiaFrameMsMsWindows", types)):
        groups.setdefault(group, []).append(Window(*values))
    lengths = [window.ScanNumEnd - window.ScanNumBegin for own in groups.values() for window in own]
    if lengths and statistics.median(lengths) < _FEWEST_SCANS_A_WINDOW:
        raise diagonal_method()
    for group, own in groups.items():
        edges = [0, *(edge for window in own for edge in window[:2])]
        if edges != sorted(edges):
            raise _damaged(f"the windows of group {group} overlap in their mobility scans")
    members = _numbers(database, "DiaFrameMsMsInfo", {"Frame": int, "WindowGroup": int})
    return {frame: groups[group] for frame, group in members if group in groups}


def _check_frame(frame: Frame, tables: Tables) -> None:
    if not 0 < frame.NumScans <= _MOST_SCANS or min(frame.NumPeaks, frame.TimsId) < 0:
        raise _damaged(f"frame {frame.Id} has a size or place that cannot be")
    if frame.MsMsType == DIA and frame.Id not in tables.windows:
        raise _damaged(f"frame {frame.Id} has no isolation windows")
    for what, calibration, known in (
        ("m/z", tables.mz_calibrations.get(frame.MzCalibration), (1, 2)),
        ("mobility", tables.tims_calibrations.get(frame.TimsCalibration), (2,)),
    ):
        if calibration is None or calibration.C1 <= 0:
            raise _damaged(f"frame {frame.Id} has no {what} calibration")
        if calibration.ModelType not in known:
            reason = (
                f"its {what} calibration is of model {calibration.ModelType:g}, which phosdia does not know"
            )
            raise ScanError(reason, _CONVERT, "UNSUPPORTED_RUN")
