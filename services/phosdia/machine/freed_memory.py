"""Give the system back the memory that Arrow and the C library have kept for reuse."""

import ctypes
import sys


def release_memory() -> None:
    if "pyarrow" in sys.modules and (pool := getattr(sys.modules["pyarrow"], "default_memory_pool", None)):
        pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
