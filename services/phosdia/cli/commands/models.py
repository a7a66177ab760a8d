"""`phosdia models`."""

import argparse

from phosdia.cli.connection import connect
from phosdia.cli.flags import add_store
from phosdia.cli.main import Ending
from phosdia_client import ask
from phosdia_client.v1.prediction_pb2 import ListModelsRequest
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub

_FIGURES = ("median_spectral_angle", "median_irt_error", "scoring_auroc", "median_mobility_error_pct")

EXAMPLES = ("--store store",)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_store(parser, None)


def execute(arguments: argparse.Namespace) -> Ending:
    with connect(arguments, ["prediction"]) as connection:
        list_models = PredictionServiceStub(connection.client.channel()).ListModels
        listed = ask(list_models, ListModelsRequest())
        while token := listed.next_page_token:
            listed.next_page_token = ""
            listed.MergeFrom(ask(list_models, ListModelsRequest(page_token=token)))
    print("model", "fragmentation", "base", *_FIGURES, sep="\t")
    for model in listed.models:
        known = {k: v for o in model.outcomes for k, v in (o.after if o.improved else o.before).items()}
        figures = "\t".join(f"{known[name]:.3f}" if name in known else "" for name in _FIGURES)
        print(model.reference, model.fragmentation, model.base_model or "none", figures, sep="\t")
    return 0, listed
