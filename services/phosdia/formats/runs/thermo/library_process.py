"""The process in which Thermo's library runs. It writes scans to its standard output for `library.py`.

The stream is a FILE_HEADER, and then for each scan a SCAN_HEADER, its m/z values and its intensities, as
doubles. Isolation windows and FAIMS voltages come from the fields that ThermoRawFileParser takes them from.
It runs as a script, and imports nothing of phosdia's.
"""

import math
import os
import re
import struct
import sys
from enum import IntEnum
from typing import Any, BinaryIO, NamedTuple


class Exit(IntEnum):
    NOT_STARTED = 3
    BAD_FILE = 4
    OUT_OF_MEMORY = 5


class ScanHeader(NamedTuple):
    number: int
    level: int
    peaks: int
    is_positive: bool
    is_multiplexed: bool
    is_ion_trap: bool
    rt_s: float
    lower_mz: float
    upper_mz: float
    faims_v: float


SCAN_HEADER = struct.Struct("=3q3?4d")
FILE_HEADER = struct.Struct("=2q")
"""The counts of scans and of other detectors."""


def load_library(assemblies: str) -> None:
    import pythonnet

    pythonnet.load("coreclr")
    import clr

    for name in ("Data", "RawFileReader"):
        clr.AddReference(f"{assemblies}/ThermoFisher.CommonCore.{name}.dll")


class RawFile:
    def __init__(self, path: str) -> None:
        from ThermoFisher.CommonCore.Data import Business, FilterEnums
        from ThermoFisher.CommonCore.RawFileReader import RawFileReaderAdapter

        self._business, self._enums = Business, FilterEnums
        self._file = file = RawFileReaderAdapter.FileFactory(path)
        if file.IsError or not file.IsOpen:
            raise ValueError(file.FileError.ErrorMessage or "the file cannot be opened")
        if file.InAcquisition:
            raise ValueError("the acquisition has not ended")
        device = Business.Device
        if not file.GetInstrumentCountOfType(device.MS):
            raise ValueError("the file has no mass spectra")
        detectors = (device.MSAnalog, device.Analog, device.UV, device.Pda)
        self.other_detectors = sum(map(file.GetInstrumentCountOfType, detectors))
        file.SelectInstrument(device.MS, 1)
        self.numbers = range(file.RunHeaderEx.FirstSpectrum, file.RunHeaderEx.LastSpectrum + 1)
        self._trailer_fields = {
            field.Label.strip(): place for place, field in enumerate(file.GetTrailerExtraHeaderInformation())
        }

    def packed_scan(self, number: int) -> bytes:
        event = self._file.GetScanEventForScanNumber(number)
        statistics = self._file.GetScanStatsForScanNumber(number)
        level = int(event.MSOrder)
        reactions = [event.GetReaction(place) for place in range(event.MassCount)] if level == 2 else []
        # A second activation of the same ions, as in EThcD, is a reaction too.
        isolations = [reaction for reaction in reactions if not reaction.MultipleActivation]
        lower_mz, upper_mz = self._window(number, isolations) if level == 2 else (0.0, 0.0)
        mz, intensity = self._centroids(number, statistics)
        header = ScanHeader(
            number=number,
            level=level,
            peaks=len(mz) // 8,
            is_positive=event.Polarity != self._enums.PolarityType.Negative,
            is_multiplexed=len({isolation.PrecursorMass for isolation in isolations}) > 1,
            is_ion_trap=event.MassAnalyzer == self._enums.MassAnalyzerType.MassAnalyzerITMS,
            rt_s=statistics.StartTime * 60,
            lower_mz=lower_mz,
            upper_mz=upper_mz,
            faims_v=self._faims_v(number, event),
        )
        return SCAN_HEADER.pack(*header) + mz + intensity

    def _centroids(self, number: int, statistics: Any) -> tuple[bytes, bytes]:
        """The instrument's own centroids, which an Orbitrap stores beside a profile too; else the library's."""
        stream = self._file.GetCentroidStream(number, False)  # Without the calibrant's and flagged peaks.
        if stream is not None and stream.Length:
            return _doubles(stream.Masses), _doubles(stream.Intensities)
        if statistics.IsCentroidScan:
            peaks = self._file.GetSegmentedScanFromScanNumber(number, statistics)
        else:
            profile = self._business.Scan.FromFile(self._file, number)
            peaks = self._business.Scan.ToCentroid(profile).SegmentedScan
        return _doubles(peaks.Positions), _doubles(peaks.Intensities)

    def _window(self, number: int, isolations: list[Any]) -> tuple[float, float]:
        if not isolations:
            return math.nan, math.nan
        width = float(self._trailer(number, "MS2 Isolation Width:") or 0)
        half = (width if width > 0 else isolations[0].IsolationWidth) / 2
        centre = isolations[0].PrecursorMass + isolations[0].IsolationWidthOffset
        return (centre - half, centre + half) if half > 0 else (math.nan, math.nan)

    def _faims_v(self, number: int, event: Any) -> float:
        if str(self._trailer(number, "FAIMS Voltage On:")).strip().lower() in ("true", "on", "yes", "1"):
            return float(self._trailer(number, "FAIMS CV:") or 0)
        if event.CompensationVoltage == self._enums.TriState.On:
            stated = re.search(r"\bcv=(-?[\d.]+)", event.ToString())
            return float(stated[1]) if stated else 0.0
        return 0.0

    def _trailer(self, number: int, label: str) -> Any:
        place = self._trailer_fields.get(label)
        return None if place is None else self._file.GetTrailerExtraValue(number, place)


def _doubles(array: Any) -> bytes:
    return bytes(memoryview(array)) if array is not None and len(array) else b""


def send(file: RawFile, out: BinaryIO, scans_a_part: int, turn: int, turns: int) -> None:
    """Every `turns`-th part. Each is made whole first, so that this process works while others are heard."""
    out.write(FILE_HEADER.pack(len(file.numbers), file.other_detectors))
    out.flush()
    for first in range(turn * scans_a_part, len(file.numbers), turns * scans_a_part):
        out.write(b"".join(map(file.packed_scan, file.numbers[first : first + scans_a_part])))
        out.flush()


def main(assemblies: str, path: str, scans_a_part: str, turn: str, turns: str) -> int:
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever .NET prints must stay out of the stream.
    failure = Exit.NOT_STARTED
    try:
        load_library(assemblies)
        failure = Exit.BAD_FILE
        send(RawFile(path), out, int(scans_a_part), int(turn), int(turns))
    except Exception as error:
        said = str(error).strip().partition("\n")[0] or type(error).__name__
        print(said, file=sys.stderr, flush=True)
        is_memory = re.search("MemoryError|OutOfMemory|Cannot allocate memory", repr(error))
        return Exit.OUT_OF_MEMORY if is_memory else failure
    return 0


if __name__ == "__main__":
    os._exit(main(*sys.argv[1:]))  # Unloading .NET takes time, and gains nothing.
