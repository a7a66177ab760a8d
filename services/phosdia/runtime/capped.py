"""What the caches share: a cap in bytes, the choice of what to delete so as to stay under it, and a lock."""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from phosdia.errors import InputError

# Unless the user states a cap, a cache takes at most this share of the room on its disk. It is a judgement.
_MOST_OF_THE_DISK = 0.25


class Entry(NamedTuple):
    used_ns: int
    size: int
    path: Path


def cap_bytes(variable: str, usual_gb: float, folder: Path, entries: Iterable[Entry]) -> float:
    """As the environment's `variable` states it in gigabytes; else `usual_gb`, or less on a small disk."""
    stated = os.environ.get(variable, "")
    if not stated:
        near = next(path for path in (folder, *folder.parents) if path.exists())
        room = shutil.disk_usage(near).free + sum(entry.size for entry in entries)
        return min(usual_gb * 1e9, _MOST_OF_THE_DISK * room)
    with contextlib.suppress(ValueError):
        if 0 <= float(stated) < float("inf"):
            return float(stated) * 1e9
    raise InputError("BAD_SETTING", f"{variable} is {stated!r}. Give a number of gigabytes, such as 20.")


def beyond(entries: Iterable[Entry], most_bytes: float) -> Iterator[Path]:
    """Those that are left over when the latest used are kept, as far as they fit."""
    total = 0
    for entry in sorted(entries, reverse=True):
        if total + entry.size > most_bytes:
            yield entry.path
        else:
            total += entry.size


@contextlib.contextmanager
def locked(path: Path, wait: bool) -> Iterator[None]:
    """One holder at a time. Without `wait`, BlockingIOError tells that another has the lock."""
    while True:
        with path.open("ab") as lock:
            _lock(lock, wait)
            # The last holder deleted its file, and a lock on that one would keep nobody out.
            if os.fstat(lock.fileno()).st_nlink:
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _lock(file: IO[bytes], wait: bool) -> None:
    """Some clusters' file systems have no locks. Work may then be done twice, and nothing counts as abandoned."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        if not wait:
            raise BlockingIOError from None
