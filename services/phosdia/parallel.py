"""Threads for work that releases the GIL. Results keep the input's order, whatever the thread count."""

import contextvars
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from phosdia.machine.limits import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORKER = "phosdia-worker"

Progress = Callable[[str, float], None]
"""Told the current stage and the share of the whole work that is done. It may raise to cancel."""


def no_progress(stage: str, done: float) -> None:
    """The progress callback of a caller that does not watch."""


def thread_count(asked: int) -> int:
    """All cores that this process may use, unless fewer were asked for."""
    return min(asked, available_cores()) if asked > 0 else available_cores()


class Workers(ThreadPoolExecutor):
    """Threads that work in their caller's context, so that their notes reach the caller's step."""

    def submit(self, function: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        return super().submit(contextvars.copy_context().run, function, *arguments, **named)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """Within another `thread_map` it adds no threads."""
    if threads <= 1 or threading.current_thread().name.startswith(_WORKER):
        return [function(item) for item in items]
    with Workers(threads, _WORKER) as pool:
        return list(pool.map(function, items))


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items. There is always one, so that results can be concatenated."""
    return [slice(first, min(first + size, count)) for first in range(0, max(count, 1), size)]
