"""`phosdia jobs watch-folder`: submit runs as an instrument finishes writing them."""

import argparse
import contextlib
import hashlib
import os
import sys
import time
from pathlib import Path

from phosdia.cli.connection import Connection
from phosdia.cli.main import BAD_INPUT, Ending
from phosdia.cli.sources import queued_job_request
from phosdia.errors import InputError
from phosdia.formats.runs.reader import check_runs
from phosdia.runtime.uris import to_uri
from phosdia_client import ServiceError
from phosdia_client.run_folders import is_run_folder, parts_of
from phosdia_client.v1.coordinator_pb2 import AddRunsRequest

_ENDINGS = (".mzml", ".mzxml", ".mzml.gz", ".mzxml.gz", ".raw", ".d.zip")
_LONGEST_POLL_S = 5.0

State = tuple[Path, int, int]


def watch_folder(connection: Connection, arguments: argparse.Namespace) -> Ending:
    """A run is finished once its size and time have stood still. It keeps no state: a repeat is harmless."""
    if not arguments.folder.is_dir():
        raise InputError("FILE_NOT_FOUND", f"{arguments.folder} is not a folder. Check the path.")
    first_seen: dict[State, float] = {}
    sent: set[State] = set()
    refused: dict[State, str] = {}

    def refuse(states: list[State], reason: str) -> None:
        if refused.get(states[0]) != reason:
            print(f"{states[0][0].name} must wait: {reason}", file=sys.stderr)
        refused.update(dict.fromkeys(states, reason))

    while True:
        now = time.monotonic()
        first_seen = {
            state: first_seen.get(state, now) for state in _runs_in(arguments.folder) if state not in sent
        }
        ready = [state for state, seen in first_seen.items() if now - seen >= arguments.settle_s]
        for state, reason in _unfinished_folders(ready).items():
            ready.remove(state)
            refuse([state], reason)
        for states in [ready] * bool(ready) if arguments.into else [[state] for state in ready]:
            try:
                print(
                    _send(connection, arguments, states),
                    *(path.name for path, _, _ in states),
                    sep="\t",
                    flush=True,
                )
                sent.update(states)
            except ServiceError as error:
                if error.code != "JOB_RUNNING":
                    refuse(states, str(error))
        if arguments.once and not (first_seen.keys() - sent - refused.keys()):
            return BAD_INPUT if first_seen.keys() - sent else 0, None
        time.sleep(min(arguments.settle_s / 2, _LONGEST_POLL_S))


def _runs_in(folder: Path) -> list[State]:
    states = []
    for top, folders, names in os.walk(folder):
        runs = {Path(top, name): [Path(top, name)] for name in names if name.lower().endswith(_ENDINGS)}
        if is_run_folder(Path(top)):
            folders.clear()
            runs = {Path(top): [part for part in parts_of(Path(top)) if part.name in names]}
        for run, files in runs.items():
            # A file may go between the listing and the look.
            with contextlib.suppress(OSError):
                statuses = [file.stat() for file in files]
                if (size := sum(own.st_size for own in statuses)) and not run.name.startswith("."):
                    states.append((run, size, max(own.st_mtime_ns for own in statuses)))
    return sorted(states)


def _unfinished_folders(states: list[State]) -> dict[State, str]:
    """With the reason. A timsTOF's folder says whether it is whole; a pause in its writing does not."""
    reasons = {}
    for state in (state for state in states if is_run_folder(state[0])):
        try:
            check_runs([state[0]])
        except InputError as error:
            if error.code == "TRUNCATED_FILE":
                reasons[state] = str(error)
    return reasons


def _send(connection: Connection, arguments: argparse.Namespace, states: list[State]) -> str:
    runs = [path for path, _, _ in states]
    if arguments.into:
        uris = connection.for_server(AddRunsRequest(run_uris=map(to_uri, runs))).run_uris
        return connection.client.add_runs(arguments.into, uris).name
    request = queued_job_request(arguments, runs)
    request.title = request.title or runs[0].name[:200]
    request = connection.for_server(request)
    identity = request.SerializeToString(deterministic=True) + repr(states[0][1:]).encode()
    request.request_id = hashlib.sha256(identity).hexdigest()
    return connection.client.submit(request).name
