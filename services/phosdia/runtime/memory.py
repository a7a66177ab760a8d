"""When freed memory goes back to the system: not within a step, but at its end."""

import ctypes
import sys

from phosdia.machine.limits import available_cores

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def keep_freed_memory() -> None:
    """glibc would return each batch's arrays, and the page faults of getting them back cost a fifth of the time."""
    if sys.platform == "linux" and (configure := getattr(ctypes.CDLL(None), "mallopt", None)):
        configure(_MMAP_THRESHOLD, 32 << 20)
        configure(_TRIM_THRESHOLD, 128 << 20)
        # With an arena for each thread, what one thread frees is of no use to the next.
        configure(_ARENA_MAX, max(available_cores() // 2, 1))
