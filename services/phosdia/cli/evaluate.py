"""`phosdia evaluate`."""

import argparse

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes, show_progress
from phosdia.cli.outputs import check_folder, fetch_all
from phosdia.runtime.uris import to_uri
from phosdia_client import call
from phosdia_client.v1.prediction_pb2 import EvaluateModelRequest, EvaluateModelResponse
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub


def execute(arguments: argparse.Namespace) -> int:
    check_folder(arguments.out, [])
    request = EvaluateModelRequest(data_uri=to_uri(arguments.data), model=arguments.model)
    with connect(arguments.server, arguments.store, ["prediction"]) as channel:
        with show_progress("evaluation") as on_progress:
            result = call(
                channel,
                PredictionServiceStub(channel).EvaluateModel,
                request,
                EvaluateModelResponse,
                on_progress,
            )
        fetch_all(result.files, arguments.out)
    show_notes(result.provenance.notes)
    for name, figure in sorted(result.figures.items()):
        print(f"{name:<24}{round(figure, 3):g}")
    print(f"{result.likely_false:,} entries are likely false. Tables and mirror plots are in {arguments.out}")
    return 0
