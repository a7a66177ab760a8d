"""`phosdia run`."""

import argparse
import sys
from pathlib import Path

import grpc

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes, show_progress
from phosdia.cli.main import SOME_RUNS_FAILED
from phosdia.cli.outputs import check_folder, deliver
from phosdia.cli.sources import settings_of, source_files, sources_of
from phosdia.cli.stats import annotations_of, show_contrasts
from phosdia.runtime.store import hash_ahead
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client import call
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest, SubmitJobResponse
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub


def execute(arguments: argparse.Namespace) -> int:
    settings = settings_of(arguments)
    if arguments.passes:
        settings.search.passes = arguments.passes
    check_folder(
        arguments.out, [*source_files(arguments), *filter(None, [arguments.design, arguments.proteins])]
    )
    request = SubmitJobRequest(
        run_uris=map(to_uri, arguments.runs),
        sources=sources_of(arguments),
        design_uri=optional_uri(arguments.design),
        annotations=annotations_of(arguments, settings),
        settings=settings,
        threads=arguments.threads,
    )
    if not arguments.server:
        hash_ahead([*arguments.library, min(arguments.runs)])
    with connect(arguments.server, arguments.store or arguments.out / "store") as channel:
        return run_job(channel, request, arguments.out)


def run_job(channel: grpc.Channel, request: SubmitJobRequest, out: Path) -> int:
    with show_progress("job") as on_progress:
        job = call(
            channel, CoordinatorServiceStub(channel).SubmitJob, request, SubmitJobResponse, on_progress
        )
    deliver(job, out)
    show_notes(job.notes)
    failed = [fate for fate in job.runs if fate.error]
    for fate in failed:
        print(f"Run {fate.run} failed: {fate.error}", file=sys.stderr)
    cohort = job.cohort
    print(
        f"{cohort.precursors:,} precursors, {cohort.sites:,} sites and {cohort.protein_groups:,} protein groups "
        f"in {len(job.runs) - len(failed)} of {len(job.runs)} runs."
    )
    if cohort.HasField("entrapment"):
        trap = cohort.entrapment
        bound = trap.paired_bound if trap.HasField("paired_bound") else trap.upper_bound
        print(
            f"At a nominal FDR of {job.settings.search.fdr:.1%}, {trap.entrapments:,} entrapments passed: "
            f"from {trap.lower_bound:.2%} to {bound:.2%} of the backbones are false."
        )
    show_contrasts(job.contrasts)
    print(f"Results are in {out}; start with {out / 'report.html'}")
    return SOME_RUNS_FAILED if failed else 0
