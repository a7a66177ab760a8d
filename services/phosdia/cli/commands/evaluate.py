"""`phosdia evaluate`."""

import argparse

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.runtime.uris import to_uri
from phosdia_client.v1.prediction_pb2 import EvaluateModelRequest, EvaluateModelResponse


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
