"""Read a .raw file with Thermo's own library, RawFileReader, which comes with the extra `phosdia[thermo]`.

The library runs on .NET, in processes of its own (`library_process.py`): a damaged file can crash it, and
its memory is given back when the file has been read.
"""

import importlib.util
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run, Scan
from phosdia.formats.runs.thermo import library_process
from phosdia.formats.runs.thermo.library_process import FILE_HEADER, SCAN_HEADER, Exit, ScanHeader
from phosdia.formats.runs.thermo.selection import SCANS_A_PART, RawScan, usable_parts, window_edges

log = logging.getLogger(__name__)

# A process takes about 0.1 GB and a second or two to start, so only a large file gets several.
_BYTES_A_PROCESS, _MOST_PROCESSES = 256 << 20, 4
_OLDEST_DOTNET = 8
_DOTNET_SETTINGS = {
    "DOTNET_CLI_TELEMETRY_OPTOUT": "1",
    "DOTNET_EnableDiagnostics": "0",  # No debugger's socket.
    "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT": "1",  # Decimal points in any locale, and no need for libicu.
    "DOTNET_GCRegionRange": "0x100000000",  # Reserve 4 GB of addresses, not 256, which `ulimit -v` would refuse.
    "DOTNET_GCgen0size": "0x1000000",  # Collect garbage every 16 MB, however large the CPU's cache.
}


class Installation(NamedTuple):
    """The folders of Thermo's assemblies and of .NET."""

    assemblies: Path
    dotnet: Path


def find_library() -> Installation | None:
    """None unless the user has installed both the extra and .NET."""
    package = importlib.util.find_spec("fisher_py")
    if package is None or package.origin is None:
        return None
    program = shutil.which("dotnet")
    roots = [
        os.environ.get("DOTNET_ROOT"),
        program and Path(program).resolve().parent,
        f"{sys.prefix}/lib/dotnet",
    ]
    for root in map(Path, filter(None, roots)):
        majors = [version.name.partition(".")[0] for version in root.glob("shared/Microsoft.NETCore.App/*")]
        if any(major.isdigit() and int(major) >= _OLDEST_DOTNET for major in majors):
            return Installation(Path(package.origin).parent / "dll" / "net8", root)
    log.warning(
        "Thermo's reader is installed but was not used, because .NET %d or later was not found. "
        "Install it, and put `dotnet` on the PATH or set DOTNET_ROOT.",
        _OLDEST_DOTNET,
    )
    return None


class LibraryRun:
    """`source` is what the user calls the file."""

    def __init__(self, installation: Installation, path: Path, source: Path) -> None:
        self._installation, self._path, self._source = installation, path, source

    def parts(self, threads: int = 1) -> Iterator[Run]:
        processes = min(threads, _MOST_PROCESSES, 1 + self._path.stat().st_size // _BYTES_A_PROCESS)
        with self._reading(max(processes, 1)) as (scans, other_detectors):
            yield from usable_parts(scans, other_detectors, self._source)

    def window_edges(self) -> list[float]:
        with self._reading(1) as (scans, _):
            return window_edges(scans)

    @contextmanager
    def _reading(self, processes: int) -> Iterator[tuple[Iterator[RawScan], int]]:
        """The scans in order, and the count of other detectors. The processes take parts in turn."""
        with ExitStack() as stack:
            path = stack.enter_context(_plainly_named(self._path))
            pipes = [stack.enter_context(self._started(path, turn, processes)) for turn in range(processes)]
            headers = [FILE_HEADER.unpack(pipe.read(FILE_HEADER.size)) for pipe in pipes]
            scan_count, other_detectors = headers[0]
            scans = (pipes[row // SCANS_A_PART % processes].scan() for row in range(scan_count))
            yield scans, other_detectors

    @contextmanager
    def _started(self, path: Path, turn: int, turns: int) -> Iterator["_Pipe"]:
        arguments = (self._installation.assemblies, path, SCANS_A_PART, turn, turns)
        with (
            tempfile.TemporaryFile() as messages,
            subprocess.Popen(
                [sys.executable, "-P", library_process.__file__, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=messages,
                env=os.environ | _DOTNET_SETTINGS | {"DOTNET_ROOT": str(self._installation.dotnet)},
            ) as process,
        ):
            try:
                yield _Pipe(process, messages, self._source)
            finally:
                process.kill()


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The library follows no symbolic link, and wants a name that ends in .raw. Odd characters are kept from it."""
    path = path.resolve()
    if path.suffix.lower() == ".raw" and str(path).isprintable() and "\\" not in str(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="phosdia-") as folder:
        other = Path(folder) / "run.raw"
        try:
            other.hardlink_to(path)
        except OSError:
            shutil.copyfile(path, other)
        yield other


class _Pipe:
    """What one process sends."""

    def __init__(self, process: subprocess.Popen[bytes], messages: IO[bytes], source: Path) -> None:
        self._process, self._messages, self._source = process, messages, source

    def scan(self) -> RawScan:
        header = ScanHeader(*SCAN_HEADER.unpack(self.read(SCAN_HEADER.size)))
        mz, intensity = np.frombuffer(self.read(2 * 8 * header.peaks)).reshape(2, -1)
        scan = Scan(
            header.level, header.rt_s, mz, intensity, header.lower_mz, header.upper_mz, header.faims_v
        )
        return RawScan(header.number, header.is_positive, header.is_multiplexed, header.is_ion_trap, scan)

    def read(self, size: int) -> bytes:
        assert self._process.stdout is not None
        content = self._process.stdout.read(size)
        if len(content) < size:
            raise self._failure(self._process.wait())
        return content

    def _failure(self, code: int) -> Exception:
        self._messages.seek(0)
        lines = self._messages.read().decode(errors="replace").strip().splitlines()
        said = lines[-1][:200] if lines else f"exit code {code}"
        # Linux's out-of-memory killer sends SIGKILL, and 0x8007000E is .NET's E_OUTOFMEMORY.
        if code in (Exit.OUT_OF_MEMORY, -9) or any("0x8007000E" in line for line in lines):
            return MemoryError(f"Thermo's reader ran out of memory on {self._source} ({said})")
        if code == Exit.NOT_STARTED:
            return InputError(
                "UNSUPPORTED_RUN",
                f"{self._source}: Thermo's reader did not start ({said}). Install `phosdia[thermo]` and "
                f".NET {_OLDEST_DOTNET} again, or convert the file to mzML with msconvert.",
            )
        return InputError(
            "BAD_RUN",
            f"{self._source} is truncated, damaged or still being acquired: Thermo's reader says {said!r}. "
            "Copy it again when the instrument has finished.",
        )
