"""Warnings that our code logs are notes for the user, and travel with the result that they concern."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from phosdia.runtime.buckets import with_s3_names

# The lists that a note goes to, the innermost last. The threads of `parallel.Workers` inherit them.
_open_lists: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.notes: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        is_ours = any(notes is self.notes for notes in _open_lists.get())
        if is_ours and record.levelno == logging.WARNING:
            note = with_s3_names(record.getMessage())
            if note not in self.notes:
                self.notes.append(note)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """The warnings that this thread and its workers log meanwhile, each once."""
    collector, logger = _Collector(), logging.getLogger("phosdia")
    before = _open_lists.set((*_open_lists.get(), collector.notes))
    logger.addHandler(collector)
    try:
        yield collector.notes
    finally:
        logger.removeHandler(collector)
        _open_lists.reset(before)
