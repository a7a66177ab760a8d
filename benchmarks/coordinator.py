"""What the coordinator itself costs for each run, and what DBOS would add to a single command."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from harness import WORK, run_parts, show

from phosdia_client import Client, Credentials
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest
from phosdia_client.v1.simulation_pb2 import SimulateCohortRequest, SimulateCohortResponse

RUNS, AT_ONCE = 200, 2
FOLDER = WORK / "coordinator"


@contextmanager
def served(service: str, *flags: str) -> Iterator[tuple[psutil.Process, str]]:
    command = [
        sys.executable,
        "-m",
        "phosdia",
        "serve",
        service,
        "--store",
        str(FOLDER / "store"),
        "--listen",
        "127.0.0.1:0",
    ]
    FOLDER.mkdir(parents=True, exist_ok=True)
    env = os.environ | {"PHOSDIA_DATABASE_URL": f"sqlite:///{FOLDER / service}.sqlite"}
    with psutil.Popen(
        [*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=env
    ) as server:
        try:
            yield server, server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def small_cohort(client: Client) -> SubmitJobRequest:
    """Copies of one run that differ in their last bytes, so that each is searched."""
    cohort = client.run(SimulateCohortRequest(replicates=1, proteins=15), SimulateCohortResponse)
    data, request = client.download(cohort.run_uris[0], FOLDER / "run").read_bytes(), SubmitJobRequest()
    for number in range(RUNS):
        (path := Path(FOLDER, f"run{number:03}.mzML")).write_bytes(data + b"<!-- %d -->" % number)
        request.run_uris.append(path.as_uri())
    request.sources.fasta_uris.append(cohort.fasta_uri)
    request.settings.search.passes, request.settings.library.model = 1, "fast"
    return request


def many_small_runs() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    with served("all") as (_, others), Client(others, Credentials()) as client:
        request = small_cohort(client)
        peers = [f"--peer={name}={others}" for name in ("library", "prediction", "search", "statistics")]
        with (
            served("coordinator", f"--max-runs={AT_ONCE}", *peers) as (process, address),
            Client(address, Credentials()) as client,
        ):
            cpu_s, memory_mb, seen = sum(process.cpu_times()[:2]), {}, dict[int, float]()
            for job in client.watch(client.submit(request).name):
                ended = sum(
                    step.name.startswith("search") and step.stage == "done" for step in job.progress.steps
                )
                if job.progress.stage == "searching" or ended == RUNS:
                    seen.setdefault(ended, time.monotonic())
                memory_mb[f"memory_mb_after_{-(-ended // 50) * 50}_runs"] = process.memory_info().rss / 1e6
            cpu_s = sum(process.cpu_times()[:2]) - cpu_s
    searching_s = sum(step.duration_s for name, step in job.result.steps.items() if name.startswith("search"))
    slots_s = AT_ONCE * (max(seen.values()) - min(seen.values()))
    figures = {
        "searched": sum(not fate.error for fate in job.result.runs),
        "coordinator_cpu_s_per_run": cpu_s / RUNS,
        "wait_between_searches_s": (slots_s - searching_s) / RUNS,
        "search_s_per_run": searching_s / RUNS,
    }
    show(f"{RUNS} small runs, {AT_ONCE} at once, on SQLite, with one client watching", figures | memory_mb)
    shutil.rmtree(FOLDER)


def start_up() -> None:
    """Statistics loads the same libraries as the coordinator, but for DBOS."""
    for service in ("statistics", "coordinator"):
        shutil.rmtree(FOLDER, ignore_errors=True)
        started = time.monotonic()
        with served(service) as (process, _):
            show(
                f"Starting {service}",
                {"wall_s": time.monotonic() - started, "gb": process.memory_info().rss / 1e9},
            )


if __name__ == "__main__":
    run_parts(__doc__, {"runs": many_small_runs, "start-up": start_up})
