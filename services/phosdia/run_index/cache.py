"""Open a run's index, so that one reading serves its window range, its calibration and both passes.

It is only a cache: an index that is absent, damaged or of another version is built again.
"""

import contextlib
import contextvars
import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.runs.blocks import XmlRun
from phosdia.formats.runs.reader import opened_run
from phosdia.formats.runs.thermo.converter import find_converter
from phosdia.run_index.building import write_index
from phosdia.run_index.folder import INDEX, LOCK, WORK, capacity_bytes, remove_abandoned, shrink
from phosdia.run_index.layout import VERSION, DamagedIndex, RunIndex, map_index
from phosdia.run_index.spill import Spilled, spill_parts, spill_xml
from phosdia.runtime.capped import locked
from phosdia.runtime.checksums import FileChanged, file_state
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.store import code_version


def open_index(run: Path, folder: Path, threads: int) -> RunIndex:
    """The run's index, built now unless the `folder` has it. Whoever builds it logs its notes."""
    folder.mkdir(parents=True, exist_ok=True)
    # Whatever changes or replaces a file changes its state. Hashing it would be one more reading.
    state, cap_bytes = file_state(run), capacity_bytes(folder)
    name = hashlib.sha256(json.dumps([VERSION, code_version("run_index"), str(run), state]).encode())
    path = folder / (name.hexdigest()[:32] + INDEX)
    with locked(path.with_suffix(LOCK), wait=True):
        with contextlib.suppress(FileNotFoundError, DamagedIndex), path.open("rb") as file:
            index = map_index(file)
            os.utime(path)
            return index
        remove_abandoned(folder, held=path.stem)
        index = _build(run, path, threads)
        if file_state(run) != state:
            path.unlink(missing_ok=True)
            raise FileChanged(run)
    shrink(folder, cap_bytes)
    return index


def indexed_range(run: Path, folder: Path, threads: int) -> tuple[float, float] | None:
    """The lowest and highest m/z that the run isolates. Its notes, or why it cannot be read, are left to its search."""
    try:
        return contextvars.Context().run(open_index, run, folder, threads).isolation_range()
    except InputError:
        return None


def _build(run: Path, path: Path, threads: int) -> RunIndex:
    work = path.with_suffix(f".{uuid.uuid4().hex[:8]}{WORK}")
    work.mkdir()
    try:
        with collect_notes() as notes, (work / "index").open("w+b") as file:
            write_index(_spill(run, work, threads), work, file, source=str(run), threads=threads, notes=notes)
            (work / "index").replace(path)
            return map_index(file, verify=False)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _spill(run: Path, folder: Path, threads: int) -> Spilled:
    with opened_run(run, find_converter()) as opened:
        if isinstance(opened, XmlRun):
            return spill_xml(opened, folder, threads)
        return spill_parts(opened.parts(threads), folder)
