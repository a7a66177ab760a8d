"""The commands that run a server or talk to one, and their flags."""

import os
from pathlib import Path
from typing import Any

from phosdia.cli.flags import (
    LOCAL,
    SERVICES,
    SINGLE,
    add_dry_run,
    add_job,
    add_json,
    add_runs,
    add_upload,
    amount,
    command,
    location,
    positive,
)

_USUAL_SERVER = "127.0.0.1:50051"
_JOB = "jobs/7b1c2f0e9a4d5c6b3e8f1a20"
_ACTIONS = {
    "submit": (
        "start a job, and print its name",
        "runs/*.mzML --fasta human.fasta --design design.tsv --upload",
    ),
    "list": ("list the project's jobs", ""),
    "get": ("show a job's state", _JOB),
    "watch": ("follow a job until it ends", _JOB),
    "download": ("fetch a job's results", f"{_JOB} --out results"),
    "cancel": ("stop a job", _JOB),
    "retry": ("run a job again that failed, was cancelled or has failed runs", _JOB),
    "add": ("add runs to a job that has ended", f"{_JOB} new/*.mzML --design design.tsv"),
    "delete": ("forget a job that has ended", _JOB),
    "clean": ("remove from the store what no job uses", "--dry-run"),
    "watch-folder": (
        "submit runs as an instrument finishes writing them",
        "instrument --library library.arrow --passes 1",
        f"instrument --into {_JOB}",
    ),
}


def add_jobs(commands: Any) -> None:
    actions = command(
        commands, "jobs", "submit jobs to a server, and follow them", "submit --help"
    ).add_subparsers(dest="action", required=True, metavar="ACTION")
    parsers = {name: command(actions, name, *texts, within="jobs ") for name, texts in _ACTIONS.items()}
    for name in ("get", "watch", "download", "cancel", "retry", "add", "delete"):
        parsers[name].add_argument(
            "job", type=_job_name, metavar="JOB", help="its name, as `jobs list` shows it"
        )
    submit, add, clean, folder = (parsers[name] for name in ("submit", "add", "clean", "watch-folder"))
    add_runs(submit)
    add_dry_run(submit)
    submit.add_argument("--request-id", default="", metavar="ID", help="the same ID again gives the same job")
    add_runs(add)
    add.add_argument("--design", **SINGLE, help="of all runs, old and new; default: the job's own file")
    parsers["download"].add_argument("--out", type=Path, required=True, metavar="DIR")
    clean.add_argument("--dry-run", action="store_true", help="count, and remove nothing")
    clean.add_argument(
        "--min-age-hours", type=amount, default=24, metavar="X", help="spare what is younger; default: 24"
    )
    folder.add_argument("folder", type=Path, metavar="FOLDER", help="its subfolders are watched too")
    folder.add_argument(
        "--into", type=_job_name, metavar="JOB", help="add the runs to this job; default: a job for each"
    )
    folder.add_argument(
        "--settle-s",
        type=positive,
        default=120,
        metavar="N",
        help="how long a finished file stays the same; default: 120",
    )
    folder.add_argument(
        "--once", action="store_true", help="stop when all runs that are there have been sent"
    )
    for parser in (submit, folder):
        add_job(parser)
        parser.add_argument("--title", default="", metavar="TEXT", help="what to call the job in lists")
        parser.add_argument("--priority", choices=["low", "normal", "high"], default="normal")
    for parser in (submit, add, folder):
        add_upload(parser)
    for parser in parsers.values():
        parser.add_argument(
            "--server", default=os.environ.get("PHOSDIA_SERVER") or _USUAL_SERVER, metavar="HOST:PORT",
            help=f"default: PHOSDIA_SERVER, or {_USUAL_SERVER}",
        )  # fmt: skip
        if parser is not folder:
            add_json(parser)


def _job_name(text: str) -> str:
    return f"jobs/{text.removeprefix('jobs/')}"


def add_serve(commands: Any) -> None:
    parser = command(
        commands,
        "serve",
        "serve one service, or all, over gRPC",
        "all --store store --web",
        "all --store /data/store --listen 0.0.0.0:50051 --access access.yaml --tls-cert tls.crt --tls-key tls.key",
        "library --store /data/store --listen 127.0.0.1:50052 --peer prediction=127.0.0.1:50053",
    )
    parser.add_argument("service", choices=[*SERVICES, "all"])
    flag = parser.add_argument
    flag(
        "--store",
        type=location,
        required=True,
        metavar="DIR",
        help="shared by all services; or s3://bucket/prefix",
    )
    flag("--listen", default=_USUAL_SERVER, metavar="HOST:PORT", help="default: %(default)s")
    flag(
        "--peer",
        action="append",
        default=[],
        metavar="SERVICE=HOST:PORT",
        help="where another is (repeatable)",
    )
    flag(
        "--web",
        nargs="?",
        const="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="with the coordinator, also serve the web console; default: %(const)s",
    )
    flag("--triton", metavar="HOST:PORT", help="predict on this Triton server, not in this process")

    flag = parser.add_argument_group("security").add_argument
    flag("--access", **LOCAL, help="the projects, with their tokens and what they may read")
    flag(
        "--root",
        type=location,
        action="append",
        default=[],
        metavar="DIR",
        help="without projects: what callers may read (repeatable)",
    )
    flag("--no-authentication", action="store_true", help="let anyone call who can reach the address")
    flag("--tls-cert", **LOCAL, help="the server's certificate chain, as PEM")
    flag("--tls-key", **LOCAL, help="its key")
    flag("--tls-ca", **LOCAL, help="the authority of the services' and the clients' certificates")
    flag("--mutual-tls", action="store_true", help="callers need a certificate too")

    flag = parser.add_argument_group("limits").add_argument
    for name, default, what in (
        ("max-runs", 0, "runs searched at once; default: as the machine allows, or 100 with --kubernetes"),
        ("max-steps", 2, "jobs' other steps at once; default: 2"),
        ("max-precursors", 30_000_000, "the largest search space; default: 30 million"),
        ("max-calls-per-s", 200, "for each project; default: 200"),
    ):
        flag(f"--{name}", type=positive, default=default, metavar="N", help=what)
    flag("--max-upload-gb", type=amount, default=50, metavar="X", help="for each file; default: 50")
    flag(
        "--scratch-gb",
        type=amount,
        default=20,
        metavar="X",
        help="for unused local copies from S3; default: 20",
    )

    flag = parser.add_argument_group("operation").add_argument
    flag("--kubernetes", **LOCAL, help="search each run in a Job, made from the templates in this file")
    flag("--kubeconfig", **LOCAL, help="default: the pod's service account")
    flag("--health", metavar="HOST:PORT", help="a port with only gRPC's health check, and without TLS")
    flag("--metrics", metavar="HOST:PORT", help="a port for Prometheus")
    flag("--json-logs", action="store_true", help="log in JSON lines")
    flag(
        "--drain-s",
        type=amount,
        default=25,
        metavar="X",
        help="how long work may go on after SIGTERM; default: 25",
    )


def add_task(commands: Any) -> None:
    """Without a help text, it is not listed."""
    commands.add_parser("task").add_argument("order")
