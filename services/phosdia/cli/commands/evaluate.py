"""`phosdia evaluate`."""

import argparse
from pathlib import Path

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_model, add_store, location
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.runtime.uris import to_uri
from phosdia_client.v1.prediction_pb2 import EvaluateModelRequest, EvaluateModelResponse

EXAMPLES = ("library.tsv --out evaluation",)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        type=location,
        metavar="DATA",
        help="a measured library, a search result, or a job's --out folder",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the tables and plots"
    )
    add_model(parser)
    add_store(parser, "a temporary folder")


def execute(arguments: argparse.Namespace) -> Ending:
    check_folder(arguments.out, [])
    request = EvaluateModelRequest(data_uri=to_uri(arguments.data), model=arguments.model)
    with connect(arguments, ["prediction"]) as connection:
        result = connection.run(request, EvaluateModelResponse)
        connection.fetch_all(result.files, arguments.out)
    show_notes(result.provenance.notes)
    for name, figure in sorted(result.figures.items()):
        print(f"{name:<24}{round(figure, 3):g}")
    print(f"{result.likely_false:,} entries are likely false. Tables and mirror plots are in {arguments.out}")
    return 0, result
