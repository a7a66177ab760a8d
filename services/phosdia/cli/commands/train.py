"""`phosdia train`."""

import argparse

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_store, location, positive
from phosdia.cli.main import Ending
from phosdia.errors import InputError
from phosdia.runtime.uris import to_uri
from phosdia_client.v1.coordinator_pb2 import LearnScoringRequest
from phosdia_client.v1.prediction_pb2 import Architecture, TrainModelRequest, TrainModelResponse

EXAMPLES = (
    "results --name orbitrap --store store",
    "etd_library.tsv --name etd --fragmentation ETD --architecture paper --store store",
    "runs/*.mzML --scoring library.tsv --name our_instrument --store store",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="+",
        type=location,
        metavar="DATA",
        help="a measured library, a search result, or a job's --out folder",
    )
    parser.add_argument("--name", required=True, help="the model is stored as the next version of this name")
    parser.add_argument(
        "--scoring", type=location, metavar="LIBRARY",
        help="train DreamDIA's network instead, by searching the DATA, which are then DIA runs, with this library",
    )  # fmt: skip
    parser.add_argument(
        "--fragmentation", type=str.upper, choices=["HCD", "CID", "MSA", "ETD"], help="default: the base's"
    )
    parser.add_argument(
        "--epochs", type=positive, default=0, metavar="N", help="default: 5, or 40 from scratch"
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--base",
        default="",
        metavar="MODEL",
        help="the model to fine-tune: default, fast, or one in the store",
    )
    start.add_argument(
        "--architecture", choices=["default", "fast", "paper", "bilstm", "transformer", "cnn-transformer"],
        help="train new networks of this kind from scratch",
    )  # fmt: skip
    for name, what in (
        ("width", "the Transformer's width"),
        ("depth", "its layers"),
        ("ensemble", "iRT networks to average"),
    ):
        parser.add_argument(
            f"--{name}", type=positive, default=0, metavar="N", help=f"with --architecture: {what}"
        )
    add_store(parser, None)


def execute(arguments: argparse.Namespace) -> Ending:
    result = _train_scoring(arguments) if arguments.scoring else _train_prediction(arguments)
    _show(result, "search.network_model:" if arguments.scoring else "--model")
    return 0, result


def _train_scoring(arguments: argparse.Namespace) -> TrainModelResponse:
    if arguments.architecture or arguments.fragmentation:
        raise InputError(
            "BAD_SETTING", "--architecture and --fragmentation are not for --scoring. Leave them out."
        )
    request = LearnScoringRequest(
        run_uris=map(to_uri, arguments.data), name=arguments.name, epochs=arguments.epochs
    )
    request.sources.library_uris.append(to_uri(arguments.scoring))
    request.settings.library.model = arguments.base
    with connect(arguments) as connection:
        return connection.run(request, TrainModelResponse)


def _train_prediction(arguments: argparse.Namespace) -> TrainModelResponse:
    request = TrainModelRequest(
        data_uris=map(to_uri, arguments.data),
        name=arguments.name,
        base_model=arguments.base,
        fragmentation=arguments.fragmentation,
        epochs=arguments.epochs,
    )
    sizes = {name: getattr(arguments, name) for name in ("width", "depth", "ensemble")}
    if arguments.architecture:
        request.architecture.CopyFrom(Architecture(preset=arguments.architecture, **sizes))
    elif any(sizes.values()):
        raise InputError(
            "BAD_SETTING", "Fine-tuning cannot change a network's size. Add --architecture to train new ones."
        )
    with connect(arguments, ["prediction"]) as connection:
        return connection.run(request, TrainModelResponse)


def _show(result: TrainModelResponse, usage: str) -> None:
    show_notes(result.provenance.notes)
    for outcome in result.outcomes:
        verdict = "the new network is better" if outcome.improved else "no better, so the old network stays"
        print(
            f"{outcome.task}: trained on {outcome.trained_on:,}, judged on {outcome.held_out:,} held out: {verdict}"
        )
        for name in sorted(outcome.before):
            print(f"  {name:<26}{outcome.before[name]:8.3f} -> {outcome.after[name]:.3f}")
    reference = result.model.reference
    print(
        f"Stored as {reference}. Use it with {usage} {reference} and the same store."
        if reference
        else "Nothing was stored."
    )
