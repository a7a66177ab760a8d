"""A `.d` folder as a run. An MS1 frame is one scan of it, and so is each isolation window of a diaPASEF frame."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.limits import MAX_SCAN_BYTES
from phosdia.formats.runs.bruker import DATABASE, FRAMES
from phosdia.formats.runs.bruker.frames import COPY_AGAIN, HEADER, Events, decode_frame
from phosdia.formats.runs.bruker.tables import DIA, MS1, Frame, Window, read_tables
from phosdia.formats.runs.scans import Run, Scan, ScanError, Unused
from phosdia.parallel import thread_map

# Intensities are scaled to this accumulation time, as Bruker's library scales them.
_USUAL_ACCUMULATION_MS = 100.0
# Each thread decodes this many frames before any are handed on.
_FRAMES_A_THREAD = 16


def is_bruker(path: Path) -> bool:
    return (path / DATABASE).exists() or (path / FRAMES).exists()


class BrukerRun:
    """Opening it checks the database, and that the last frame is whole. Nothing is ever written into the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for name in (DATABASE, FRAMES):
            if not (folder / name).is_file():
                raise InputError("TRUNCATED_FILE", f"{folder} has no {name}. {COPY_AGAIN}")
            if not os.access(folder / name, os.R_OK):
                raise InputError("BAD_RUN", f"{folder / name} cannot be read. Check its permissions.")
        try:
            self.tables = read_tables(folder)
        except ScanError as error:
            raise error.at(folder) from None
        self.events(max(self.tables.frames, key=lambda frame: (frame.NumPeaks > 0, frame.TimsId)))

    def parts(self, threads: int = 1) -> Iterator[Run]:
        frames = iter(self.tables.frames)
        while batch := list(islice(frames, _FRAMES_A_THREAD * threads)):
            yield from thread_map(lambda frame: Run.from_scans(self.scans(frame)), batch, threads)

    def headers(self) -> Run:
        """Every scan, with no centroids."""
        return Run.from_scans([scan for frame in self.tables.frames for scan in self._scans(frame, None)])

    def window_edges(self) -> list[float]:
        windows = {window for own in self.tables.windows.values() for window in own}
        return [edge for window in windows for edge in _bounds(window)]

    def scans(self, frame: Frame) -> list[Scan | Unused]:
        """With their ion events. Those recorded between two windows, as the quadrupole moves, are in none."""
        return self._scans(frame, self.events(frame))

    def events(self, frame: Frame) -> Events:
        try:
            with (self._folder / FRAMES).open("rb", buffering=0) as file:
                return decode_frame(_block(file, frame), frame.NumScans, frame.NumPeaks)
        except ScanError as error:
            raise error.at(f"{self._folder}, frame {frame.Id}") from None

    def _scans(self, frame: Frame, events: Events | None) -> list[Scan | Unused]:
        if frame.Id in self.tables.negative:
            return [Unused.NEGATIVE]
        if frame.MsMsType not in (MS1, DIA):
            return [Unused.NOT_DIAPASEF]
        starts, flight_index, intensity = events or decode_frame(b"", frame.NumScans, 0)
        # A calibration that cannot be gives values that are not finite, and centroiding drops those.
        with np.errstate(all="ignore"):
            mz = self.tables.mz_calibrations[frame.MzCalibration].mz(flight_index, frame.T1, frame.T2)
            by_scan = self.tables.tims_calibrations[frame.TimsCalibration].mobility(np.arange(len(starts)))
            mobility = np.repeat(by_scan[:-1].astype(np.float32), np.diff(starts))
            scale = _USUAL_ACCUMULATION_MS / frame.AccumulationTime if frame.AccumulationTime > 0 else 1.0
            intensity = intensity.astype(np.float32) * np.float32(scale)
        whole = [Window(0, frame.NumScans, 0.0, 0.0)]
        scans: list[Scan | Unused] = []
        for window in self.tables.windows[frame.Id] if frame.MsMsType == DIA else whole:
            first, stop = (min(scan, frame.NumScans) for scan in window[:2])
            own = slice(starts[first], starts[stop])
            scans.append(
                Scan(
                    1 if frame.MsMsType == MS1 else 2,
                    frame.Time,
                    mz[own],
                    intensity[own],
                    *_bounds(window),
                    is_profile=True,
                    mobility=mobility[own],
                    lower_mobility=by_scan[stop],
                    upper_mobility=by_scan[first],
                )
            )
        return scans


def _bounds(window: Window) -> tuple[float, float]:
    return window.IsolationMz - window.IsolationWidth / 2, window.IsolationMz + window.IsolationWidth / 2


def _block(file: BinaryIO, frame: Frame) -> bytes:
    if not frame.NumPeaks:
        return b""
    size, length = os.fstat(file.fileno()).st_size, HEADER.size
    if frame.TimsId + length <= size:
        length = HEADER.unpack(os.pread(file.fileno(), HEADER.size, frame.TimsId))[0]
    if frame.TimsId + length > size:
        reason = f"{FRAMES} is truncated: it stops after {size:,} bytes, before this frame ends"
        raise ScanError(reason, COPY_AGAIN, "TRUNCATED_FILE")
    return os.pread(file.fileno(), min(length, MAX_SCAN_BYTES), frame.TimsId)
