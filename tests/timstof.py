"""Write scans of ion events as a Bruker `.d` folder, with an instrument whose calibration is easy to invert."""

import sqlite3
import struct
from contextlib import closing
from itertools import groupby

import numpy as np
import pyarrow as pa

SCANS = 1000
# 1/K0 falls evenly from 1.6 by 0.001 a scan, and m/z is (index / 12,500)^2.
TABLES = """
CREATE TABLE GlobalMetadata (Key, Value);
INSERT INTO GlobalMetadata VALUES ('TimsCompressionType', '2'), ('ClosedProperly', '1');
CREATE TABLE MzCalibration (Id, ModelType, DigitizerTimebase, DigitizerDelay, T1, T2, dC1, dC2, C0, C1, C2, C3, C4);
INSERT INTO MzCalibration VALUES (1, 1, 0.2, 0, 25, 25, 20, 0, 0, 160000, 0, 0, 0);
CREATE TABLE TimsCalibration (Id, ModelType, C0, C1, C2, C3, C4, C6, C7);
INSERT INTO TimsCalibration VALUES (1, 2, 0, 1000, 160, 60, 0, 0, 100);
CREATE TABLE Frames (Id, Time, Polarity, MsMsType, TimsId, NumScans, NumPeaks, MzCalibration, T1, T2,
    TimsCalibration, AccumulationTime);
CREATE TABLE DiaFrameMsMsInfo (Frame, WindowGroup);
CREATE TABLE DiaFrameMsMsWindows (WindowGroup, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth);
"""


def scan_at(mobility):
    return np.rint((1.6 - np.asarray(mobility)) * 1000).astype(np.int64)


def encode_frame(scan, index, intensity, scans=SCANS):
    """The events must be in order of scan and index."""
    steps = np.where(np.diff(scan, prepend=-1) > 0, index + 1, np.diff(index, prepend=0))
    counts = 2 * np.bincount(scan, minlength=scans)[:-1]
    return pack(np.concatenate([[scans], counts, np.column_stack([steps, intensity]).ravel()]), scans)


def pack(words, scans):
    planes = np.asarray(words).astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()
    block = pa.Codec("zstd", 1).compress(planes, asbytes=True)
    return struct.pack("<II", len(block) + 8, scans) + block


def write_d(scans, folder):
    """Neighbouring scans of one time are the windows of a frame. Each must state its range of mobility."""
    folder.mkdir()
    with (
        closing(sqlite3.connect(folder / "analysis.tdf")) as db,
        (folder / "analysis.tdf_bin").open("wb") as file,
    ):
        db.executescript(TABLES)
        groups = {}
        for number, (rt_s, own) in enumerate(groupby(scans, lambda scan: scan.rt_s), 1):
            own = list(own)
            mz, height, mobility = (
                np.concatenate([getattr(s, name) for s in own]) for name in ("mz", "intensity", "mobility")
            )
            scan, index = scan_at(mobility), np.rint(12_500 * np.sqrt(mz)).astype(np.int64)
            order = np.lexsort((index, scan))
            frame = (number, float(rt_s), 9 * (own[0].level == 2), file.tell(), SCANS, len(mz))
            db.execute("INSERT INTO Frames VALUES (?, ?, '+', ?, ?, ?, ?, 1, 25, 25, 1, 100)", frame)
            file.write(encode_frame(scan[order], index[order], height[order]))
            if own[0].level == 2:
                group = groups.setdefault(tuple(map(_window, own)), len(groups) + 1)
                db.execute("INSERT INTO DiaFrameMsMsInfo VALUES (?, ?)", (number, group))
        rows = [(group, *window) for windows, group in groups.items() for window in windows]
        db.executemany("INSERT INTO DiaFrameMsMsWindows VALUES (?, ?, ?, ?, ?)", rows)
        db.commit()
    return folder


def _window(scan):
    first, stop = scan_at([scan.upper_mobility, scan.lower_mobility]).tolist()
    return first, stop, (scan.lower_mz + scan.upper_mz) / 2, scan.upper_mz - scan.lower_mz
