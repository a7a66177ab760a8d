"""The decorator of every compiled function."""

import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import EnumType
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function)


def leaf_kernel(function: Function) -> Function:
    """A kernel for inner loops. It counts no references, so it must neither allocate nor return arrays."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Any, **options: Any) -> Any:
    # Numba notices changes to a kernel's own file only, so its cache name must carry what that file imports.
    digest = hashlib.sha256()
    for name, value in function.__globals__.items():
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ != function.__module__:
            digest.update(
                Path(value.py_func.__code__.co_filename).read_bytes() + value.py_func.__qualname__.encode()
            )
        elif isinstance(value, int | float | EnumType) and not name.startswith("_"):
            digest.update(repr(list(value) if isinstance(value, EnumType) else value).encode())
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    compiled = partial(numba.njit, function, nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)
    with suppress(RuntimeError):
        return compiled(cache=True)
    # Numba could write to none of NUMBA_CACHE_DIR, the install and the home folder.
    if folder := _private_folder():
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            with suppress(RuntimeError):
                return compiled(cache=True)
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return compiled(cache=False)


@cache
def _private_folder() -> Path | None:
    """A temporary folder with a fixed name, so that later searches find the compiled code.

    Numba runs what it finds there, so the folder must be this user's own and closed to all others.
    """
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"phosdia-kernels-{os.geteuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077:
            return folder
    log.warning(
        "No private folder can hold the compiled code, so each search compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that only you can write to."
    )
    return None


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, as after an install."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
