"""`phosdia models`."""

import argparse

from phosdia.cli.connection import connect
from phosdia_client.v1.prediction_pb2 import ListModelsRequest
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub

_FIGURES = ("median_spectral_angle", "median_irt_error", "scoring_auroc")


def execute(arguments: argparse.Namespace) -> int:
    print("model", "fragmentation", "base", *_FIGURES, sep="\t")
    with connect(arguments.server, arguments.store, ["prediction"]) as channel:
        request = ListModelsRequest()
        while True:
            page = PredictionServiceStub(channel).ListModels(request)
            for model in page.models:
                known = {
                    k: v for o in model.outcomes for k, v in (o.after if o.improved else o.before).items()
                }
                figures = "\t".join(f"{known[name]:.3f}" if name in known else "" for name in _FIGURES)
                print(model.reference, model.fragmentation, model.base_model or "none", figures, sep="\t")
            if not page.next_page_token:
                return 0
            request.page_token = page.next_page_token
