"""Checksums of files, and the watch that a file stays as it was from its hash to the end of its reading.

Readers open a file by its name, some in another process, so the bytes that they get cannot be hashed on the way.
But the system stamps every write, rename and replacement with a change time that no program can set back. A file
with the same state before its hash and after its reading had the hashed content all along.
"""

import contextlib
import hashlib
import os
import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import deflate

from phosdia.errors import InputError
from phosdia_client.run_folders import is_run_folder, parts_of

Result = TypeVar("Result")

# Large, since each block has to wait for the GIL.
_BLOCK_BYTES = 16 << 20
# Linux stamps files from a clock that ticks at least 100 times a second. FAT, the coarsest, counts in two seconds.
_FINE_TICK_S, _COARSE_TICK_S = 0.01, 2.0
# Enough for the most runs that a job may have, with its other inputs.
_HASHES_KEPT = 16_384


class FileState(NamedTuple):
    """Equal states mean equal content."""

    device: int
    inode: int
    size: int
    modified_ns: int
    changed_ns: int
    link_changed_ns: int


class FileChanged(InputError):
    def __init__(self, path: Path) -> None:
        cure = "Wait until nothing writes to it, and try again."
        super().__init__("FILE_CHANGED", f"{path} was changed, replaced or removed while it was read. {cure}")


_NOTHING = FileState(0, 0, 0, 0, 0, 0)
_watches: ContextVar[tuple[dict[Path, FileState | None], ...]] = ContextVar("watches", default=())
_hashes: OrderedDict[FileState, str] = OrderedDict()
_hashers: weakref.WeakValueDictionary[Path, Any] = weakref.WeakValueDictionary()


def file_state(path: Path) -> FileState | None:
    """None if there is no such file. A run that is a folder has the sum of its parts' states."""
    if is_run_folder(path):
        return FileState(*map(sum, zip(_NOTHING, *filter(None, map(file_state, parts_of(path))))))
    try:
        own, link = path.stat(), path.lstat()
    except OSError:
        return None
    return FileState(own.st_dev, own.st_ino, own.st_size, own.st_mtime_ns, own.st_ctime_ns, link.st_ctime_ns)


@contextlib.contextmanager
def watching() -> Iterator[Callable[[], None]]:
    """Raises `FileChanged` at the block's end unless each file that was hashed in it is still as it was then.

    That error replaces any other, since a file that is half replaced often fails to parse. Yields the check,
    for a block that keeps something before it ends.
    """
    states: dict[Path, FileState | None] = {}

    def check() -> None:
        for path, state in states.items():
            if file_state(path) != state:
                raise FileChanged(path) from None

    token = _watches.set((*_watches.get(), states))
    try:
        yield check
    except Exception:
        check()
        raise
    finally:
        _watches.reset(token)
    check()


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """Hides the files that are hashed in this block from the `watching` blocks around it."""
    token = _watches.set(())
    try:
        yield
    finally:
        _watches.reset(token)


def watch(path: Path) -> None:
    """Have the `watching` blocks around this call check the file."""
    state = file_state(path)
    for states in _watches.get():
        states.setdefault(path, state)


def again_if_changed(work: Callable[[], Result]) -> Result:
    """Do the work once more if a file changed under it. A second change is an error."""
    with contextlib.suppress(FileChanged), watching():
        return work()
    with watching():
        return work()


def sha256_of(path: Path) -> str:
    """A file is read once for each of its states, however many threads ask."""
    with _hashers.setdefault(path, threading.RLock()):
        state = file_state(path)
        if state and (known := _hashes.get(state)):
            return known
        may_keep = state is not None and _wait_for_next_stamp(state)
        try:
            with path.open("rb") as file:
                digest = sha256_in(file)
        except OSError as reason:
            why, cure = os.strerror(reason.errno or 0), "Check the path and its permissions."
            raise InputError("UNREADABLE_FILE", f"{path} cannot be read: {why}. {cure}") from None
        if state and may_keep and file_state(path) == state:
            _hashes[state] = digest
            if len(_hashes) > _HASHES_KEPT:
                _hashes.popitem(last=False)
        return digest


def sha256_in(file: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while block := file.read(_BLOCK_BYTES):
        digest.update(block)
    return digest.hexdigest()


def crc32_in(file: IO[bytes]) -> int:
    """It finds damage about as fast as a file can be read, but is too short to tell contents apart."""
    checksum = 0
    while block := file.read(_BLOCK_BYTES):
        checksum = deflate.crc32(block, checksum)
    return checksum


def _wait_for_next_stamp(state: FileState) -> bool:
    """A second write within one tick of the file system's clock leaves the state as it is, so let that tick pass.

    False where that would take seconds.
    """
    age_s = abs(time.time() - state.changed_ns / 1e9)
    if state.changed_ns % 1_000_000_000 == 0:
        return age_s > _COARSE_TICK_S
    time.sleep(max(_FINE_TICK_S - age_s, 0))
    return True
