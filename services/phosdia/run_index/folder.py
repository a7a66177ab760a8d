"""The folder of a store's indexes. It is kept under a cap by deleting those that were used longest ago.

A search that has mapped an index is not disturbed when that is deleted.
"""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from phosdia.runtime.capped import Entry, beyond, cap_bytes, locked
from phosdia.runtime.store import Store

FOLDER_VARIABLE, CAP_VARIABLE = "PHOSDIA_INDEX_CACHE", "PHOSDIA_INDEX_CACHE_GB"
# Enough for the first pass of a cohort of Astral runs.
_USUAL_CAP_GB = 20.0
INDEX, LOCK, WORK = ".index", ".lock", ".work"


def index_folder(store: Store) -> Path:
    stated = os.environ.get(FOLDER_VARIABLE)
    return Path(stated).absolute() if stated else store.root / "cache" / "runs"


def capacity_bytes(folder: Path) -> float:
    return cap_bytes(CAP_VARIABLE, _USUAL_CAP_GB, folder, _indexes(folder))


def shrink(folder: Path, most_bytes: float) -> None:
    """Keep the latest used indexes, as far as they fit."""
    for path in beyond(_indexes(folder), most_bytes):
        path.unlink(missing_ok=True)
    remove_abandoned(folder)


def _indexes(folder: Path) -> Iterator[Entry]:
    """Other processes may delete them meanwhile."""
    for path in folder.glob("*" + INDEX):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            yield Entry(status.st_mtime_ns, status.st_size, path)


def remove_abandoned(folder: Path, held: str = "") -> None:
    """What a killed process left half built. `held` names an index whose lock the caller has."""
    for work in folder.glob("*" + WORK):
        name = work.name.partition(".")[0]
        lock = contextlib.nullcontext() if name == held else locked(folder / (name + LOCK), wait=False)
        with contextlib.suppress(BlockingIOError), lock:
            shutil.rmtree(work, ignore_errors=True)
