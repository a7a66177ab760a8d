"""The record in each output folder of the store, and the check of the folder's files against it.

Version 1 has each file's size. Version 2 adds its CRC-32, which every use checks, and its SHA-256, which names
it as an input of later steps without its being hashed again.
"""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import grpc

from phosdia.errors import InputError
from phosdia.runtime import buckets
from phosdia.runtime.checksums import crc32_in, sha256_of
from phosdia_client import ServiceError

RECORD, VERSION = "step.json", 2
SERVICES = ("library", "prediction", "search", "simulation", "statistics")
CURE = "Run the same command again, or `phosdia jobs retry` for a server's job: the step is then redone."

Record = dict[str, Any]
Opener = Callable[[Path], AbstractContextManager[IO[bytes]]]


def _open_here(path: Path) -> IO[bytes]:
    return path.open("rb")


def write_record(folder: Path, **facts: Any) -> Record:
    """Of all files that the folder holds now."""
    record: Record = {"version": VERSION, **facts, "sizes": {}, "crc32": {}, "sha256": {}}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        with path.open("rb") as file:
            record["crc32"][name], record["sizes"][name] = crc32_in(file), file.tell()
        record["sha256"][name] = sha256_of(path)
    (folder / RECORD).write_text(text := json.dumps(record, indent=1))
    return json.loads(text)


def read_record(folder: Path, opener: Opener = _open_here) -> Record | None:
    """None if it is missing or damaged."""
    try:
        with opener(folder / RECORD) as file:
            text = file.read()
        record = json.loads(text)
        if record["version"] > VERSION:
            raise InputError("NEWER_FORMAT", f"{folder} was written by a newer phosdia. Upgrade to use it.")
        return record if "sizes" in record else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def damaged_files(
    folder: Path, record: Record, names: Iterable[str], opener: Opener = _open_here
) -> list[Path]:
    """Those of `names` that are missing, cut or changed.

    They are really read, because a failing disk changes a file without changing its times.
    """

    def is_intact(name: str) -> bool:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            return False
        try:
            with opener(folder / name) as file:
                checksum, size = crc32_in(file), file.tell()
            return size == record["sizes"][name] and (
                record["version"] == 1 or checksum == record["crc32"][name]
            )
        except PermissionError:
            raise
        except (OSError, KeyError):
            return False

    return [folder / name for name in names if not is_intact(name)]


def whole_record(folder: Path, opener: Opener = _open_here) -> Record | None:
    """None unless every file is as it was written."""
    record = read_record(folder, opener)
    return record if record and not damaged_files(folder, record, record["sizes"], opener) else None


def output_folder_of(path: Path) -> Path | None:
    """The step's folder, SERVICE/STEP/HASH, that is or holds this path."""
    for folder in (path, *path.parents):
        if re.fullmatch("[0-9a-f]{32}", folder.name) and folder.parent.parent.name in SERVICES:
            return folder
    return None


def checked_record(path: Path, folder: Path) -> Record:
    """The record of `folder`, once `path` is found to be as it was written: one of its files, or all of it."""
    record = read_record(folder)
    if record is None:
        buckets.distrust_copy(folder / RECORD)
        raise damage(folder / RECORD)
    names = record["sizes"] if path == folder else {path.relative_to(folder).as_posix()} - {RECORD}
    if damaged := damaged_files(folder, record, names):
        for file in damaged:
            buckets.distrust_copy(file)
        raise damage(damaged[0])
    return record


def damage(path: Path) -> ServiceError:
    message = buckets.with_s3_names(f"{path} in the store is missing, cut or changed. {CURE}")
    return ServiceError(grpc.StatusCode.DATA_LOSS, "DAMAGED_OUTPUT", message)
