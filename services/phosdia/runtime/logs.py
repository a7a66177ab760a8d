"""A server's log on standard error. Each line names the project, the job and the run that it concerns."""

import json
import logging
from datetime import UTC, datetime

from phosdia.runtime.buckets import with_s3_names
from phosdia.runtime.callers import Caller, current_caller


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool, otherwise: Caller) -> None:
        super().__init__()
        self._as_json, self._otherwise = as_json, otherwise

    def format(self, record: logging.LogRecord) -> str:
        caller = self._otherwise if current_caller() == Caller() else current_caller()
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "message": with_s3_names(record.getMessage()),
        }
        about = {name: value for name in ("project", "job", "run") if (value := getattr(caller, name))}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            return json.dumps(head | about | trace)
        line = " ".join([*head.values(), *(f"{name}={value!r}" for name, value in about.items())])
        return "\n".join([line.replace("\n", " "), *trace.values()])


def start_logging(as_json: bool, otherwise: Caller | None = None) -> None:
    """`otherwise` is named by the lines of threads that work for no caller."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(as_json, otherwise or Caller()))
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("phosdia").setLevel(logging.INFO)
