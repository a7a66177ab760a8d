"""The Thermo samples, and copies of the Exploris one in which some scans are of kinds that no sample has."""

import re
import struct
import zlib

from support import shared

EXPLORIS, STELLAR = "data/formats/raw/Exploris_DIA_16mzst.raw", "data/formats/raw/Stellar_DIA_4mz.raw"

# Places in that file, which Thermo's library confirms in tests/integration/test_thermo_library.py.
_EVENT_OF_SCAN_5, _EVENT_BYTES = 1_935_805, 272
_POLARITY, _MS_LEVEL, _ION_SOURCE, _ISOLATION_OFFSET = 4, 6, 11, 188
_TRAILER_OFFSET, _FAIMS_ON = 149, 582  # From a trailer's injection times.
_CHECKSUM = slice(148, 152)


class EditedExploris:
    """Scans 2 to 39 are MS2, and only their events can be edited."""

    def __init__(self):
        self._content = bytearray(shared(EXPLORIS).read_bytes())
        self._trailers = [found.start() for found in re.finditer(b"IT=", self._content)][-117:]

    def negative(self, scan):
        self._content[_event(scan) + _POLARITY] = 0

    def ms3(self, scan):
        self._content[_event(scan) + _MS_LEVEL] = 3

    def electron_impact(self, scan):
        self._content[_event(scan) + _ION_SOURCE] = 0

    def off_centre(self, scan, offset_mz):
        struct.pack_into("<d", self._content, _event(scan) + _ISOLATION_OFFSET, offset_mz)
        struct.pack_into("<d", self._content, self._trailers[scan - 1] + _TRAILER_OFFSET, offset_mz)

    def filled_twice(self, scan):
        struct.pack_into("9s", self._content, self._trailers[scan - 1], b"IT=20;20")

    def faims(self, scan, volts, is_on=True):
        struct.pack_into("<?d", self._content, self._trailers[scan - 1] + _FAIMS_ON, is_on, volts)

    def save(self, path):
        self._content[_CHECKSUM] = bytes(4)
        self._content[_CHECKSUM] = struct.pack("<I", zlib.adler32(self._content, 0))
        path.write_bytes(self._content)
        return path


def mixed_run(path):
    """Scans 5 and 6 are negative and 7 is MS3. Scans 2 and 3 have FAIMS voltages, and 4 one that is off."""
    run = EditedExploris()
    run.negative(5)
    run.negative(6)
    run.ms3(7)
    run.faims(2, -45.0)
    run.faims(3, -65.0)
    run.faims(4, -50.0, is_on=False)
    return run.save(path)


def _event(scan):
    return _EVENT_OF_SCAN_5 + (scan - 5) * _EVENT_BYTES
