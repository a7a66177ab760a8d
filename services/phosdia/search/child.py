"""Search a run in a child process, so that a crash or a lack of memory costs that run alone."""

import json
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from google.protobuf import json_format
from google.rpc import status_pb2

from phosdia.parallel import Progress
from phosdia_client import ServiceError

log = logging.getLogger(__name__)

# The search threads its own work. Threads inside BLAS would also make sums depend on their number.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_HEARTBEAT_S = 0.3


def search_in_child(
    run: Path, library: Path, out: Path, choices: Mapping[str, Any], threads: int, progress: Progress
) -> dict[str, Any]:
    """Returns the run's summary. `choices` has `fdr` and `network`. The child is killed if `progress` raises."""
    arguments = json.dumps(
        {"run": str(run), "library": str(library), "out": str(out), "threads": threads, **choices},
        default=str,
    )
    # -P keeps the working folder, which holds users' files, off the import path.
    command = [sys.executable, "-P", "-m", "phosdia.search.worker", arguments]
    state: dict[str, Any] = {"stage": "starting", "done": 0.0}
    # In a session of its own, so that Ctrl-C reaches it as a cancellation and not as a crash.
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD, start_new_session=True
    ) as child:
        try:
            assert child.stdout is not None
            for message in _messages(child.stdout):
                state |= message
                progress(
                    state["stage"] + (" (compiling, first use only)" if "compiling" in state else ""),
                    state["done"],
                )
                if "summary" in state or "error" in state:
                    break
            else:
                raise _crash(run, child.wait())
        finally:
            child.kill()
    if "error" in state:
        raise ServiceError.from_status(json_format.ParseDict(state["error"], status_pb2.Status()))
    for note in state["notes"]:
        log.warning("%s", note)
    return state["summary"]


def _messages(stream: IO[bytes]) -> Iterator[dict[str, Any]]:
    """The child's messages, with an empty one whenever it has been silent for a moment."""
    lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def pump() -> None:
        try:
            for line in stream:
                lines.put(line)
        finally:
            lines.put(None)

    threading.Thread(target=pump, daemon=True).start()
    while True:
        try:
            line = lines.get(timeout=_HEARTBEAT_S)
        except queue.Empty:
            line = b"{}\n"
        if line is None:
            return
        if line.startswith(b"{") and line.rstrip().endswith(b"}"):
            yield json.loads(line)


def _crash(run: Path, exit_code: int) -> Exception:
    if exit_code == -signal.SIGKILL:
        return MemoryError(f"The search of {run} was killed, most likely for lack of memory.")
    return RuntimeError(f"the search of {run} ended with exit code {exit_code}")
