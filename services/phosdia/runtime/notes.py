"""Warnings that our code logs are notes for the user, and travel with the result that they concern."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from phosdia.runtime.buckets import with_s3_names


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.notes: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and record.levelno == logging.WARNING:
            self.notes.append(with_s3_names(record.getMessage()))


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """The warnings that this thread logs meanwhile."""
    collector, logger = _Collector(), logging.getLogger("phosdia")
    logger.addHandler(collector)
    try:
        yield collector.notes
    finally:
        logger.removeHandler(collector)
