"""Read a run once, in a stream, and spill its centroids to files in the order in which they come.

Which scans make a window is known only at the run's end, so sorting has to wait. Each file takes the windows of a
band of m/z, and can be deleted as soon as those are sorted: the run is never on the disk twice. A large XML file is
read by several processes, a stretch each, because threads would spend their time waiting for Python's lock.
"""

import errno
import functools
import io
import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from phosdia import ragged
from phosdia.errors import InputError
from phosdia.formats.runs.blocks import Stretch, XmlRun
from phosdia.formats.runs.scans import Run
from phosdia.machine.shortage import error_of_exit

# A process takes as long to start as this much takes to read.
_LEAST_BYTES_A_PROCESS = 128 << 20
# A scan's floor is this quantile of an even sample of its heights. The very lowest would be a noisy estimate.
_FLOOR_QUANTILE, _FLOOR_SAMPLES = 0.1, 64
# Most of a timsTOF's centroids are single ions, whose heights scatter tenfold. Their median stands for one ion.
_SINGLE_ION_QUANTILE = 0.5
# A band is this wide. MS1 scans, which have no window, fall into the first.
_BAND_MZ, _LAST_BAND = 32.0, 63
_PLACES = ("band", "mz_at", "heights_at", "mobility_at", "floor")
NO_MOBILITY = -1
_HEADERS = [field.name for field in fields(Run) if field.name != "unused"]


@dataclass(frozen=True)
class Spilled:
    """By scan: its header, its band, where each of its arrays starts among that file's float32 values, its floor."""

    headers: Run
    band: np.ndarray
    mz_at: np.ndarray
    heights_at: np.ndarray
    mobility_at: np.ndarray  # NO_MOBILITY for a scan that has none
    floor: np.ndarray  # 0 for an empty scan

    @classmethod
    def concatenate(cls, parts: list["Spilled"]) -> "Spilled":
        return cls(
            Run.concatenate([part.headers for part in parts]),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in _PLACES),
        )


def band_file(folder: Path, band: int) -> Path:
    return folder / f"band{band}"


def spill_parts(parts: Iterable[Run], folder: Path) -> Spilled:
    """Other processes may append to the same files meanwhile."""
    with ExitStack() as stack:

        @functools.cache
        def descriptor(band: int) -> int:
            return stack.enter_context(band_file(folder, band).open("ab", buffering=0)).fileno()

        return Spilled.concatenate([_append(part, descriptor) for part in chain([Run.from_scans([])], parts)])


def _append(part: Run, descriptor: Callable[[int], int]) -> Spilled:
    """Each row of neighbouring scans of one band is written at once: all its m/z, its heights, and any mobilities."""
    centre_mz = np.nan_to_num((part.lower_mz + part.upper_mz) / 2)
    band = np.clip(centre_mz // _BAND_MZ, 0, _LAST_BAND).astype(np.int16)
    mz_at, heights_at, mobility_at = np.zeros((3, len(band)), np.int64)
    for first, stop in pairwise(np.flatnonzero(np.diff(band, prepend=-1, append=-1)).tolist()):
        file, own = descriptor(int(band[first])), slice(part.starts[first], part.starts[stop])
        mz, heights, mobility = part.mz[own], part.intensity[own], part.mobility[own]
        if os.writev(file, [mz.data, heights.data, mobility.data]) < 2 * mz.nbytes + mobility.nbytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written_at = os.lseek(file, 0, os.SEEK_CUR) // mz.itemsize - 2 * len(mz) - len(mobility)
        mz_at[first:stop] = written_at + part.starts[first:stop] - own.start
        heights_at[first:stop] = mz_at[first:stop] + len(mz)
        mobility_at[first:stop] = heights_at[first:stop] + len(mz)
    has_mobility = (
        ragged.sums(part.mobility, part.starts) > 0 if len(part.mobility) else np.zeros(len(band), bool)
    )
    mobility_at[~has_mobility] = NO_MOBILITY
    return Spilled(
        part.without_centroids(), band, mz_at, heights_at, mobility_at, _floors(part, has_mobility)
    )


def spill_xml(run: XmlRun, folder: Path, threads: int) -> Spilled:
    stretches = run.stretches(min(threads, run.path.stat().st_size // _LEAST_BYTES_A_PROCESS))
    if len(stretches) == 1:
        return spill_parts(run.parts(), folder)
    with ExitStack() as stack:
        readers = []
        for stretch in stretches:
            order = json.dumps([str(run.path), str(run.source), str(folder), stretch])
            reader = subprocess.Popen([sys.executable, "-P", "-m", __name__, order], stdout=subprocess.PIPE)
            readers.append(stack.enter_context(reader))
            stack.callback(reader.kill)
        return Spilled.concatenate([_receive(reader, run.source) for reader in readers])


def _floors(part: Run, has_mobility: np.ndarray) -> np.ndarray:
    counts = np.diff(part.starts)
    filled = np.flatnonzero(counts)
    places = part.starts[filled, None] + counts[filled, None] * np.arange(_FLOOR_SAMPLES) // _FLOOR_SAMPLES
    floor = np.zeros(len(counts), np.float32)
    ranks = (np.where(has_mobility[filled], _SINGLE_ION_QUANTILE, _FLOOR_QUANTILE) * _FLOOR_SAMPLES).astype(
        int
    )
    floor[filled] = np.sort(part.intensity[places], axis=1)[np.arange(len(filled)), ranks]
    return floor


def _receive(reader: subprocess.Popen[bytes], source: Path) -> Spilled:
    """A reader prints a line of JSON and then, unless that tells of a failure, its arrays."""
    line, _, arrays = reader.communicate()[0].partition(b"\n")
    if reader.returncode:
        raise error_of_exit(f"the reading of {source}", reader.returncode)
    match json.loads(line):
        case {"bad_input": [code, message]}:
            raise InputError(code, message)
        case {"system": number}:
            raise OSError(number, os.strerror(number))
        case {"unused": unused}:
            columns = np.load(io.BytesIO(arrays), allow_pickle=False)
    headers = Run(**{name: columns[name] for name in _HEADERS}, unused=Counter(unused))
    return Spilled(headers, *(columns[name] for name in _PLACES))


def _serve(path: str, source: str, folder: str, stretch: Stretch) -> None:
    try:
        spilled = spill_parts(XmlRun(Path(path), Path(source)).parts(1, stretch), Path(folder))
    except InputError as error:
        print(json.dumps({"bad_input": [error.code, str(error)]}))
    except (OSError, MemoryError) as error:
        print(json.dumps({"system": getattr(error, "errno", errno.ENOMEM) or errno.EIO}))
    else:
        arrays, headers = io.BytesIO(), {name: getattr(spilled.headers, name) for name in _HEADERS}
        np.savez(arrays, **headers, **{name: getattr(spilled, name) for name in _PLACES})
        line = json.dumps({"unused": spilled.headers.unused}).encode()
        sys.stdout.buffer.write(line + b"\n" + arrays.getvalue())


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
