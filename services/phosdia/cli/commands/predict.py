"""`phosdia predict`."""

import argparse
import sys
from pathlib import Path

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_format, add_model, add_placement, location, positive
from phosdia.cli.main import BAD_INPUT, Ending
from phosdia.cli.outputs import refuse_to_overwrite
from phosdia.cli.sources import format_of
from phosdia.errors import InputError
from phosdia.runtime.uris import to_uri
from phosdia_client.v1 import prediction_pb2 as messages

EXAMPLES = ("peptides.csv --out library.tsv",)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "peptides", type=location, metavar="PEPTIDES", help="a table with the columns peptide and charge"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the library, such as library.tsv"
    )
    add_format(parser)
    parser.add_argument(
        "--fragments", type=positive, default=25, metavar="N", help="for each precursor; default: 25"
    )
    add_model(parser)
    add_placement(parser, "a temporary folder")


def execute(arguments: argparse.Namespace) -> Ending:
    result, rejected = perform(arguments), rejected_file(arguments.out)
    if result.precursors:
        print(f"{result.precursors:,} precursors are in {arguments.out}")
    if result.rejected:
        lines = rejected.read_text(encoding="utf-8").splitlines()
        print(
            f"{result.rejected:,} rows got no prediction. {rejected} has each reason:",
            *lines[:6],
            sep="\n",
            file=sys.stderr,
        )
    return 0 if result.precursors else BAD_INPUT, result


def rejected_file(out: Path) -> Path:
    return out.with_suffix(".rejected.tsv")


def perform(arguments: argparse.Namespace) -> messages.PredictPeptidesResponse:
    out = arguments.out
    if not (format_ := format_of(out, arguments.format)):
        raise InputError("BAD_OUTPUT", f"{out} would need decoys. Use `phosdia library build --peptides`.")
    rejected = rejected_file(out)
    refuse_to_overwrite([out, rejected], [arguments.peptides])
    request = messages.PredictPeptidesRequest(
        table_uri=to_uri(arguments.peptides),
        fragments=arguments.fragments,
        threads=arguments.threads,
        model=arguments.model,
        format=format_,
    )
    with connect(arguments, ["prediction"]) as connection:
        result = connection.run(request, messages.PredictPeptidesResponse)
        show_notes(result.provenance.notes)
        if result.precursors:
            connection.fetch(result.library_uri, out)
        if result.rejected:
            connection.fetch(result.rejected_uri, rejected)
        else:
            rejected.unlink(missing_ok=True)
    return result
