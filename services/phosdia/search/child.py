"""Search a run in a child process, so that a crash or a lack of memory costs that run alone."""

import contextlib
import json
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from google.protobuf import json_format
from google.rpc import status_pb2

from phosdia.machine.shortage import error_of_exit
from phosdia.parallel import Progress
from phosdia.runtime.checksums import file_state
from phosdia_client import ServiceError

log = logging.getLogger(__name__)

# The search threads its own work. Threads inside BLAS would also make sums depend on their number.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_HEARTBEAT_S, _EXPECTED_FOR_S, _IDLE_FOR_S = 0.3, 30.0, 3.0


class SearchChild:
    """It starts and indexes its run at once, and then waits to be told what to search for.

    After a revisit it can take another, of any run.
    """

    def __init__(self, run: Path, indexes: Path, threads: int) -> None:
        self._run, self._state = run, file_state(run)
        # -P keeps the working folder, which holds users' files, off the import path.
        command = [sys.executable, "-P", "-m", "phosdia.search.worker", str(run), str(indexes), str(threads)]
        # In a session of its own, so that Ctrl-C reaches it as a cancellation and not as a crash.
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
        )
        self.close = weakref.finalize(self, _end, self._process)
        assert self._process.stdout is not None
        self._messages = _messages(self._process.stdout)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def has_read(self, run: Path) -> bool:
        return (run, file_state(run)) == (self._run, self._state) and self.is_alive

    def finish_alone(self) -> None:
        """It gets no order, so it ends as soon as its index is in the cache."""
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._process.wait()
        self.close()

    def search(
        self, library: Path, out: Path, choices: Mapping[str, Any], threads: int, progress: Progress
    ) -> dict[str, Any]:
        """Returns the run's summary. `choices` are the worker's. The child is killed if `progress` raises."""
        try:
            return self._ask({"library": library, "out": out, "threads": threads, **choices}, progress)
        finally:
            self.close()

    def revisit(self, run: Path, order: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
        """`order` has the rest of what `worker` needs. The child stays if all goes well."""
        self._run = run
        try:
            return self._ask({"run": run, **order}, progress)
        except BaseException:
            self.close()
            raise

    def _ask(self, order: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
        child = self._process
        assert child.stdin is not None
        state: dict[str, Any] = {"stage": "starting", "done": 0.0}
        with contextlib.suppress(BrokenPipeError):
            os.write(child.stdin.fileno(), json.dumps(order, default=str).encode() + b"\n")
        for message in self._messages:
            state |= message
            progress(
                state["stage"] + (" (compiling, first use only)" if "compiling" in state else ""),
                state["done"],
            )
            if "summary" in state or "error" in state:
                break
        else:
            raise error_of_exit(f"the search of {self._run}", child.wait())
        if "error" in state:
            raise ServiceError.from_status(json_format.ParseDict(state["error"], status_pb2.Status()))
        for note in state["notes"]:
            log.warning("%s", note)
        return state["summary"]


class EarlyStart:
    """At most one child that indexes its run while the library is still being built."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._child: SearchChild | None = None

    def expect(self, run: Path, indexes: Path, threads: int) -> None:
        with self._lock:
            if self._child is not None:
                return
            child = self._child = SearchChild(run, indexes, threads)
        timer = threading.Timer(_EXPECTED_FOR_S, self._give_up, [child])
        timer.daemon = True
        timer.start()

    def take(self, run: Path) -> SearchChild | None:
        with self._lock:
            child = self._child if self._child and self._child.has_read(run) else None
            self._child = None if child else self._child
        return child

    def _give_up(self, child: SearchChild) -> None:
        with self._lock:
            if self._child is not child:
                return
            self._child = None
        child.finish_alone()


class IdleChildren:
    """Children that wait a moment for the next revisit, since starting one takes longer than the revisit itself."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timers: dict[SearchChild, threading.Timer] = {}

    def keep(self, child: SearchChild) -> None:
        timer = threading.Timer(_IDLE_FOR_S, self._dismiss, [child])
        timer.daemon = True
        with self._lock:
            self._timers[child] = timer
        timer.start()

    def take(self) -> SearchChild | None:
        with self._lock:
            while self._timers:
                child, timer = self._timers.popitem()
                timer.cancel()
                if child.is_alive:
                    return child
                child.close()
        return None

    def _dismiss(self, child: SearchChild) -> None:
        with self._lock:
            if self._timers.pop(child, None):
                child.close()


def _end(process: subprocess.Popen[bytes]) -> None:
    """With the processes that help it to read. Until it has been waited for, its group's number is its own."""
    with process, contextlib.suppress(ProcessLookupError):
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)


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
