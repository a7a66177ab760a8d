"""The user's cache: a store for the steps that depend only on FASTA files and settings, which commands share.

Its folders are written and checked as those of any store. Commands keep out of each other's way with file locks,
which the system releases however a process ends:

    lock              held for a moment, to list a folder as in use or to delete folders
    in_use/NAME       a command's list of the folders that it needs, locked for as long as the command runs
    making/HASH       held by the command that makes this step, so that others wait instead of making it too
"""

import contextlib
import fcntl
import os
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from phosdia.runtime.capped import Entry, beyond, cap_bytes, locked
from phosdia.runtime.step_record import SERVICES
from phosdia.runtime.store import Output, Store

CAP_VARIABLE = "PHOSDIA_CACHE_GB"
# A judgement: room for the libraries of several proteomes.
_USUAL_CAP_GB = 20.0
_PAUSE_S = 0.2

Make = Callable[[Path], dict[str, Any]]


def cache_folder() -> Path | None:
    """None without a home folder. The XDG Base Directory Specification says to ignore a relative path."""
    if (stated := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        return stated / "phosdia"
    with contextlib.suppress(RuntimeError, OSError):
        if (home := Path.home()).is_absolute() and home.is_dir():
            return home / ".cache" / "phosdia"
    return None


def capacity_bytes(root: Path) -> float:
    return cap_bytes(CAP_VARIABLE, _USUAL_CAP_GB, root, entries(root))


def entries(root: Path) -> Iterator[Entry]:
    """The steps' folders, finished or not. Other commands may delete them meanwhile."""
    for folder in _folders(root):
        with contextlib.suppress(OSError):
            size = sum(file.lstat().st_size for file in (folder, *folder.rglob("*")))
            yield Entry(folder.stat().st_mtime_ns, size, folder)


def shrink(root: Path, most_bytes: float) -> None:
    """Delete what killed commands left, and what was used longest ago. What a running command needs stays."""
    with locked(root / "lock", wait=True):
        needed, unneeded = _needed(root), []
        for entry in entries(root):
            if entry.path.name in needed:
                most_bytes -= entry.size
            elif not entry.path.name.startswith(".partial-"):
                unneeded.append(entry)
            # An empty one may be so new that its command has not yet listed it.
            elif any(entry.path.glob("*")):
                _delete(entry.path)
        for path in beyond(unneeded, most_bytes):
            _delete(path)


class UserCache:
    """One command's use of the cache. It touches nothing until a step is asked for.

    A cache that cannot be used fails no command: the steps then go to the command's own store, and `notes` say why.
    """

    def __init__(self, own_store: Store) -> None:
        self.notes: list[str] = []
        self._own_store, self._root = own_store, cache_folder()
        self._has_failed = False
        self._used: list[Path] = []
        self._in_use: IO[bytes] | None = None
        self._lock = threading.Lock()

    def holds(self, path: Path) -> bool:
        return self._root is not None and any(path.is_relative_to(self._root / name) for name in SERVICES)

    def produce(self, step: str, inputs: Any, make: Make, on_wait: Callable[[], None]) -> Output:
        """As `Store.produce`. `on_wait` is called again and again while another command makes the same step."""
        if self._root and not self._has_failed:
            try:
                if self._in_use or capacity_bytes(self._root):
                    return self._produce(self._root, step, inputs, make, on_wait)
            except OSError as error:
                self._give_up(self._root, error)
        return self._own_store.produce(step, inputs, make)

    def close(self, is_finished: bool) -> None:
        """Bring the cache under its cap. The steps of a command that is not finished stay, for it to resume."""
        if not (self._root and self._in_use):
            return
        with self._in_use, contextlib.suppress(OSError):
            if is_finished:
                Path(self._in_use.name).unlink()
            cap = capacity_bytes(self._root)
            shrink(self._root, cap)
            Path(self._in_use.name).unlink(missing_ok=True)
            if self._used and not self._used[-1].exists() and not self._has_failed:
                self.notes.append(
                    f"The library does not fit into the cache's {cap / 1e9:.3g} GB, so the next job must build it "
                    f"again. Raise {CAP_VARIABLE}, or give --store."
                )

    def _produce(self, root: Path, step: str, inputs: Any, make: Make, on_wait: Callable[[], None]) -> Output:
        def make_in_use(partial: Path) -> dict[str, Any]:
            self._list_as_in_use(root, partial)
            return make(partial)

        store, used_before = Store(root), len(self._used)
        self._list_as_in_use(root, folder := store.place(step, inputs))
        try:
            with _in_turn(root / "making" / folder.name, on_wait):
                output = store.produce(step, inputs, make_in_use)
        except OSError:
            # The parts of a step that filled the disk would keep it full.
            self._release(root, used_before)
            raise
        self._list_as_in_use(root, output.folder)
        os.utime(output.folder)
        self._used.append(output.folder)
        return output

    def _list_as_in_use(self, root: Path, folder: Path) -> None:
        for own in (root.parent, root, root / "in_use", root / "making"):
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._lock, locked(root / "lock", wait=True):
            if self._in_use is None:
                self._in_use = (root / "in_use" / uuid.uuid4().hex).open("ab", buffering=0)
                fcntl.flock(self._in_use, fcntl.LOCK_EX)
            self._in_use.write(f"{folder.name}\n".encode())

    def _release(self, root: Path, first: int) -> None:
        """Delete the steps that were used from the `first` on, but for those that other commands need."""
        with contextlib.suppress(OSError), locked(root / "lock", wait=True):
            needed = _needed(root, but=self._in_use.name if self._in_use else "")
            for folder in self._used[first:]:
                if folder.name not in needed:
                    _delete(folder)

    def _give_up(self, root: Path, error: OSError) -> None:
        if not self._has_failed:
            self._has_failed = True
            reason = os.strerror(error.errno) if error.errno else str(error)
            self.notes.append(
                f"The cache {root} could not be used ({reason}), so this command did without it. Set "
                f"XDG_CACHE_HOME to a folder with room that you can write to, or {CAP_VARIABLE} to 0."
            )


def _folders(root: Path) -> list[Path]:
    """Only those that are named as a store names them, so that nothing else is ever deleted."""
    names = ("[0-9a-f]" * 32, ".partial-*")
    return [path for service in SERVICES for name in names for path in root.glob(f"{service}/*/{name}")]


@contextlib.contextmanager
def _in_turn(lock: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """`on_wait` may raise to end the wait."""
    with contextlib.ExitStack() as stack:
        while True:
            try:
                stack.enter_context(locked(lock, wait=False))
                break
            except BlockingIOError:
                on_wait()
                time.sleep(_PAUSE_S)
        yield


def _needed(root: Path, but: str = "") -> set[str]:
    """The names of the folders that running commands use. The lists of killed commands are deleted."""
    needed: set[str] = set()
    for path in root.glob("in_use/*"):
        with contextlib.suppress(FileNotFoundError), path.open("r+b") as listing:
            try:
                fcntl.flock(listing, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
            except BlockingIOError:
                if str(path) != but:
                    needed.update(listing.read().decode(errors="replace").split())
    return needed


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
