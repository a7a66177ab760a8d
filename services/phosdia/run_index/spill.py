"""Read a run once, in a stream, and spill its centroids to a file in the order in which they come.

Which scans make a window is known only at the run's end, so sorting has to wait. A large XML file is read by
several processes, a stretch each, because threads would spend their time waiting for Python's lock.
"""

import errno
import io
import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.blocks import Stretch, XmlRun
from phosdia.formats.runs.scans import Run
from phosdia.machine.shortage import error_of_exit

# A process takes as long to start as this much takes to read.
_LEAST_BYTES_A_PROCESS = 128 << 20
# A scan's floor is this quantile of an even sample of its heights. The very lowest would be a noisy estimate.
_FLOOR_QUANTILE, _FLOOR_SAMPLES = 0.1, 64
_HEADERS = [field.name for field in fields(Run) if field.name != "unused"]


@dataclass(frozen=True)
class Spilled:
    """By scan: its header, where its m/z and its heights start among the spilled float32 values, and its floor."""

    headers: Run
    mz_at: np.ndarray
    heights_at: np.ndarray
    floor: np.ndarray  # 0 for an empty scan

    @classmethod
    def concatenate(cls, parts: list["Spilled"]) -> "Spilled":
        columns = ("mz_at", "heights_at", "floor")
        return cls(
            Run.concatenate([part.headers for part in parts]),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in columns),
        )


def spill_parts(parts: Iterable[Run], descriptor: int) -> Spilled:
    """Append to an open file. Other processes may append to it meanwhile, through descriptors of their own."""
    spilled = [_describe(Run.from_scans([]), 0)]
    for part in parts:
        size = part.mz.nbytes + part.intensity.nbytes
        if os.writev(descriptor, [part.mz.data, part.intensity.data]) < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        spilled.append(_describe(part, (os.lseek(descriptor, 0, os.SEEK_CUR) - size) // part.mz.itemsize))
    return Spilled.concatenate(spilled)


def spill_xml(run: XmlRun, spill: Path, threads: int) -> Spilled:
    stretches = run.stretches(min(threads, run.path.stat().st_size // _LEAST_BYTES_A_PROCESS))
    if len(stretches) == 1:
        return _spill_stretch(run, spill, stretches[0], 1)
    with ExitStack() as stack:
        readers = []
        for stretch in stretches:
            order = json.dumps([str(run.path), str(run.source), str(spill), stretch])
            reader = subprocess.Popen([sys.executable, "-P", "-m", __name__, order], stdout=subprocess.PIPE)
            readers.append(stack.enter_context(reader))
            stack.callback(reader.kill)
        return Spilled.concatenate([_receive(reader, run.source) for reader in readers])


def _spill_stretch(run: XmlRun, spill: Path, stretch: Stretch, threads: int) -> Spilled:
    with spill.open("ab", buffering=0) as file:
        return spill_parts(run.parts(threads, stretch), file.fileno())


def _describe(part: Run, first_value: int) -> Spilled:
    counts = np.diff(part.starts)
    filled = np.flatnonzero(counts)
    places = part.starts[filled, None] + counts[filled, None] * np.arange(_FLOOR_SAMPLES) // _FLOOR_SAMPLES
    floor = np.zeros(len(counts), np.float32)
    floor[filled] = np.sort(part.intensity[places], axis=1)[:, int(_FLOOR_QUANTILE * _FLOOR_SAMPLES)]
    mz_at = first_value + part.starts[:-1]
    return Spilled(part.without_centroids(), mz_at, mz_at + len(part.mz), floor)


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
    return Spilled(headers, columns["mz_at"], columns["heights_at"], columns["floor"])


def _serve(path: str, source: str, spill: str, stretch: Stretch) -> None:
    try:
        spilled = _spill_stretch(XmlRun(Path(path), Path(source)), Path(spill), stretch, 1)
    except InputError as error:
        print(json.dumps({"bad_input": [error.code, str(error)]}))
    except (OSError, MemoryError) as error:
        print(json.dumps({"system": getattr(error, "errno", errno.ENOMEM) or errno.EIO}))
    else:
        arrays, headers = io.BytesIO(), {name: getattr(spilled.headers, name) for name in _HEADERS}
        np.savez(arrays, mz_at=spilled.mz_at, heights_at=spilled.heights_at, floor=spilled.floor, **headers)
        line = json.dumps({"unused": spilled.headers.unused}).encode()
        sys.stdout.buffer.write(line + b"\n" + arrays.getvalue())


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
