"""`phosdia library build`, `convert`, `merge` and `compare`."""

import argparse
from pathlib import Path

import pandas as pd

from phosdia.cli.connection import Connection, connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_format, add_placement, add_sources, command, location
from phosdia.cli.main import Ending
from phosdia.cli.outputs import refuse_to_overwrite
from phosdia.cli.sources import format_of, settings_of, source_files, sources_of
from phosdia.errors import InputError
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.runtime.settings import parse_settings, resolve
from phosdia.runtime.store import replacing
from phosdia.runtime.uris import to_uri
from phosdia_client.v1 import coordinator_pb2 as coordinator
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse, LibrarySources

_USUAL_VARIANTS = ("min_mz=500", "max_mz=1000", "max_length=20,25", "max_charge=2,4", "max_phosphates=1,2,3")

EXAMPLES = ("build --help",)


def add_flags(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    examples = {
        "build": (
            "predict a library, or learn one from DIA runs",
            "--fasta human.fasta --sites sites.tsv --out library.arrow",
            "runs/*.mzML --fasta human.fasta --out measured.tsv",
        ),
        "convert": ("write a library or search result in another format", "library.dlib library.tsv"),
        "merge": ("join libraries on one retention scale", "measured.tsv predicted.parquet --out hybrid.tsv"),
        "compare": (
            "search one run with several library settings",
            "run.mzML --fasta yeast.fasta --vary max_charge=2,4 --out comparison.tsv",
        ),
    }
    build, convert, merge, compare = parsers = [
        command(actions, name, *texts, within="library ") for name, texts in examples.items()
    ]
    build.add_argument(
        "runs", nargs="*", type=location, metavar="RUN", help="keep what these runs hold, as measured"
    )
    build.add_argument(
        "--dry-run", action="store_true", help="print the size and the cost, and build nothing"
    )
    convert.add_argument("library", nargs=1, type=location, metavar="IN")
    convert.add_argument("out", type=Path, metavar="OUT")
    merge.add_argument("library", nargs="+", type=location, metavar="IN")
    compare.add_argument("runs", nargs=1, type=location, metavar="RUN")
    compare.add_argument(
        "--vary", action="append", metavar="KEY=A,B",
        help="a library setting and its values (repeatable); default: m/z range, length, charge and phosphates",
    )  # fmt: skip
    for action in parsers:
        if action is not convert:
            action.add_argument("--out", type=Path, required=True, metavar="FILE")
        if action is not compare:
            add_format(action)
        add_sources(action, with_libraries=action in (build, compare))
        add_placement(action, "a temporary folder")


def execute(arguments: argparse.Namespace) -> Ending:
    if arguments.action == "compare":
        return _compare(arguments)
    result = perform(arguments)
    if getattr(arguments, "dry_run", False):
        print(
            f"About {result.precursors:,} precursors; predicting takes about {result.core_minutes:.1f} "
            f"core-minutes and {result.disk_gb:.1f} GB of disk."
        )
    else:
        print(f"{result.precursors:,} precursors are in {arguments.out}")
    return 0, result


def perform(arguments: argparse.Namespace) -> BuildLibraryResponse:
    """Builds, converts or merges."""
    runs = getattr(arguments, "runs", [])
    refuse_to_overwrite([arguments.out], [*source_files(arguments), *runs])
    request = BuildLibraryRequest(
        sources=sources_of(arguments),
        settings=settings_of(arguments),
        threads=arguments.threads,
        format=format_of(arguments.out, arguments.format),
        estimate_only=getattr(arguments, "dry_run", False),
    )
    if request.format and (arguments.entrapment or arguments.foreign):
        raise InputError(
            "BAD_OUTPUT", "Only a library that ends in .arrow can hold entrapments. Change --out."
        )
    with connect(arguments) as connection:
        if runs and not request.estimate_only:
            request = _from_runs(connection, request, runs)
        request.sources.run_uris.extend(map(to_uri, runs if request.estimate_only else []))
        result = connection.run(request, BuildLibraryResponse)
        show_notes(result.provenance.notes)
        if not request.estimate_only:
            connection.fetch(result.library_uri, arguments.out)
    return result


def _from_runs(connection: Connection, request: BuildLibraryRequest, runs: list[Path]) -> BuildLibraryRequest:
    """Search the runs. The library is what they hold, with the measured spectrum wherever that is clear."""
    search = coordinator.SubmitJobRequest(
        run_uris=map(to_uri, runs),
        sources=request.sources,
        settings=request.settings,
        threads=request.threads,
    )
    job = connection.run(search, coordinator.SubmitJobResponse)
    show_notes([*job.notes, *(f"Run {fate.run} failed: {fate.error}" for fate in job.runs if fate.error)])
    if not job.cohort.precursors:
        raise InputError(
            "EMPTY_LIBRARY", "Nothing was identified in the runs. Check that the sources suit them."
        )
    uris = {file.name: file.uri for file in job.files}
    names = ["spectra.parquet"] * bool(job.cohort.clear_spectra) + ["library.parquet"]
    return BuildLibraryRequest(
        sources=LibrarySources(library_uris=[uris[name] for name in names]), format=request.format
    )


def _compare(arguments: argparse.Namespace) -> Ending:
    refuse_to_overwrite([arguments.out], [*source_files(arguments), *arguments.runs])
    request = coordinator.CompareLibrariesRequest(
        run_uri=to_uri(arguments.runs[0]),
        sources=sources_of(arguments),
        settings=settings_of(arguments),
        threads=arguments.threads,
        variants=[coordinator.LibraryVariant(name="as given")],
    )
    given = resolve(request.settings, bool(arguments.sites)).library
    for text in arguments.vary or _USUAL_VARIANTS:
        key, _, values = text.removeprefix("library.").partition("=")
        for value in values.split(","):
            library = parse_settings({"library": {key: value}}, f"--vary {text}").library
            if getattr(library, key) != getattr(given, key):
                request.variants.add(name=f"{key}={value}", library=library)
    with connect(arguments) as connection:
        result = connection.run(request, coordinator.CompareLibrariesResponse)
    table = pd.DataFrame(
        [
            (o.name, o.library_precursors, o.summary.backbones, o.summary.precursors, o.search_s, o.error)
            for o in result.outcomes
        ],
        columns=[
            "Settings",
            "Library.Precursors",
            "Backbones.Found",
            "Precursors.Found",
            "Search.Seconds",
            "Error",
        ],
    ).sort_values("Backbones.Found", ascending=False, kind="stable")
    with replacing(arguments.out) as partial:
        write_spreadsheet(table, partial)
    print(table.drop(columns="Error").to_string(index=False))
    show_notes(f"{outcome.name}: {outcome.error}" for outcome in result.outcomes if outcome.error)
    return 0, result
