"""The decorator of every compiled function."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function)


def leaf_kernel(function: Function) -> Function:
    """A kernel for inner loops. It counts no references, so it must neither allocate nor return arrays."""
    return _compile(function, _nrt=False)


def _compile(function: Any, **options: Any) -> Any:
    # Numba notices changes to a kernel's own file only, so its cache name must carry the imported ones too.
    imported = sorted(
        (value.py_func.__code__.co_filename, value.py_func.__qualname__)
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ != function.__module__
    )
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() + name.encode() for file, name in imported))
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    return numba.njit(function, cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)
