"""Write scans of ion events as a Bruker `.d` folder, with an instrument whose calibration is easy to invert."""

import sqlite3
import struct
from contextlib import closing
from itertools import groupby

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.formats.runs.scans import Scan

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


def usual_mobility(analytes, random):
    line = 0.5 + analytes.mz.to_numpy() / np.where(analytes.charge == 2, 1500, 1900)
    return line + random.normal(0, 0.02, len(analytes))


def acquire_events(sample, mobility, random, gradient_s=150.0, most_ions=12):
    """Ten windows of 80 m/z, two to a frame, ion by ion. A strong peak has `most_ions` at its apex."""
    analytes, cycles = sample.analytes, np.arange(1.0, gradient_s, 1.5)
    apex_s, mz = gradient_s * analytes.retention.to_numpy(), analytes.mz.to_numpy()
    ions = np.minimum(analytes.ions.to_numpy(), most_ions)

    def record(level, times_s, owner, ion_mz, heights, window):
        shape = np.exp(-0.5 * ((times_s[:, None] - apex_s[owner]) / 2.0) ** 2)
        scans = []
        for rt_s, counts in zip(times_s, random.poisson(shape * heights)):
            ion = np.repeat(np.arange(len(counts)), counts)
            own_mz = np.append(
                ion_mz[ion] * random.normal(1 + 4e-6, 1e-5, len(ion)), random.uniform(150, 1500, 200)
            )
            at = np.append(random.normal(mobility[owner[ion]], 0.006), random.uniform(0.6, 1.6, 200))
            seen = (window[2] + 0.001 < at) & (at < window[3])
            events = own_mz[seen], random.integers(20, 100, seen.sum())
            scans.append(Scan(level, rt_s, *events, *window[:2], 0.0, True, at[seen], *window[2:]))
        return scans

    scans = record(1, cycles, np.arange(len(mz)), mz, 2 * ions, (0.0, 0.0, 0.6, 1.6))
    owners = ragged.owners(sample.spectra.starts)
    for group, lower in enumerate(range(400, 800, 80), 1):
        split = round(0.62 + lower / 1500, 3)
        for window in ((lower + 400, lower + 480, split, 1.6), (lower, lower + 80, 0.6, split)):
            own = (window[0] <= mz[owners]) & (mz[owners] < window[1])
            heights = ions[owners[own]] * sample.spectra.intensity[own]
            scans += record(2, cycles + 0.2 * group, owners[own], sample.spectra.mz[own], heights, window)
    return sorted(scans, key=lambda scan: scan.rt_s)
