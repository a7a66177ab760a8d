"""The folder of a store's indexes. It is kept under a cap by deleting those that were used longest ago.

A search that has mapped an index is not disturbed when that is deleted.
"""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from phosdia.errors import InputError
from phosdia.runtime.store import Store

CAP_VARIABLE = "PHOSDIA_INDEX_CACHE_GB"
# Enough for the first pass of a cohort of Astral runs, and never more than this share of the room on the disk.
_USUAL_CAP_GB, _MOST_OF_THE_DISK = 20.0, 0.25
INDEX, LOCK, WORK = ".index", ".lock", ".work"


def index_folder(store: Store) -> Path:
    return store.root / "cache" / "runs"


def capacity_bytes(folder: Path) -> float:
    stated = os.environ.get(CAP_VARIABLE, "")
    if not stated:
        near = next(path for path in (folder, *folder.parents) if path.exists())
        room = shutil.disk_usage(near).free + sum(size for _, size, _ in _indexes(folder))
        return min(_USUAL_CAP_GB * 1e9, _MOST_OF_THE_DISK * room)
    with contextlib.suppress(ValueError):
        if float(stated) >= 0:
            return float(stated) * 1e9
    raise InputError("BAD_SETTING", f"{CAP_VARIABLE} is {stated!r}. Give a number of gigabytes, such as 20.")


def shrink(folder: Path, most_bytes: float) -> None:
    """Keep the latest used indexes, as far as they fit."""
    total = 0
    for _, size, path in sorted(_indexes(folder), reverse=True):
        if total + size > most_bytes:
            path.unlink(missing_ok=True)
        else:
            total += size
    remove_abandoned(folder)


def _indexes(folder: Path) -> Iterator[tuple[int, int, Path]]:
    """When each was last used, its size and its path. Other processes may delete them meanwhile."""
    for path in folder.glob("*" + INDEX):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            yield status.st_mtime_ns, status.st_size, path


@contextlib.contextmanager
def locked(path: Path, wait: bool) -> Iterator[None]:
    """Only one process builds an index. Without `wait`, BlockingIOError tells that another has the lock."""
    while True:
        with path.open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            # The last holder deleted its file, and a lock on that one would keep nobody out.
            if os.fstat(lock.fileno()).st_nlink:
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def remove_abandoned(folder: Path) -> None:
    """What a killed process left half built."""
    for work in folder.glob("*" + WORK):
        with contextlib.suppress(BlockingIOError), locked(work.with_suffix(LOCK), wait=False):
            shutil.rmtree(work, ignore_errors=True)
