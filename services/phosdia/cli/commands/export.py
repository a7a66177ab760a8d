"""`phosdia export`."""

import argparse
from pathlib import Path

from phosdia.cli.display import show_notes
from phosdia.cli.main import Ending
from phosdia.cli.outputs import refuse_to_overwrite
from phosdia.runtime.notes import collect_notes

EXAMPLES = (
    "skyline results --out results.blib",
    "ptm-sea results --contrasts --out sites.gct",
    "diann-library results --out for_diann.parquet",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag(
        "format",
        choices=["skyline", "ptm-sea", "diann-library"],
        help="a .blib with each run's peak bounds, a .gct of sites, or a .parquet library for DIA-NN 2",
    )
    flag(
        "results", type=Path, metavar="RESULTS", help="the --out folder of `run`; for ptm-sea also of `stats`"
    )
    flag("--out", type=Path, required=True, metavar="FILE")
    flag(
        "--contrasts",
        action="store_true",
        help="for ptm-sea: a column for each contrast; default: for each run",
    )


def perform(arguments: argparse.Namespace) -> str:
    from phosdia.statistics.handoffs.exporting import export_results
    from phosdia.statistics.report.folder import open_folder

    results = open_folder(arguments.results)
    refuse_to_overwrite([arguments.out], [results.path / name for name in results.files()])
    with collect_notes() as notes:
        written = export_results(arguments.format, results, arguments.out, arguments.contrasts)
    show_notes(notes)
    return written


def execute(arguments: argparse.Namespace) -> Ending:
    print(f"Wrote {perform(arguments)} to {arguments.out}")
    return 0, None
