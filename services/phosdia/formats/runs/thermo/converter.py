"""Convert a .raw file to mzML with ThermoRawFileParser, if the user has installed that."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phosdia.errors import InputError

_CONVERTERS = ("ThermoRawFileParser", "ThermoRawFileParser.sh", "thermorawfileparser")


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
