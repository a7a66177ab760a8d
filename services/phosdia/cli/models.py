"""`phosdia models`."""

import argparse

from phosdia.cli.connection import connect
from phosdia_client.v1.prediction_pb2 import ListModelsRequest
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub


def execute(arguments: argparse.Namespace) -> int:
    print("model\tfragmentation\tbase\tmedian_spectral_angle\tmedian_irt_error")
    with connect(arguments.server, arguments.store, ["prediction"]) as channel:
        request = ListModelsRequest()
        while True:
            page = PredictionServiceStub(channel).ListModels(request)
            for model in page.models:
                spectrum, irt = (
                    outcome.after if outcome.improved else outcome.before for outcome in model.outcomes
                )
                figures = f"{spectrum['median_spectral_angle']:.3f}\t{irt['median_irt_error']:.2f}"
                print(model.reference, model.fragmentation, model.base_model or "none", figures, sep="\t")
            if not page.next_page_token:
                return 0
            request.page_token = page.next_page_token
