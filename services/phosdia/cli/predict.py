"""`phosdia predict`."""

import argparse
import sys

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes, show_progress
from phosdia.cli.main import BAD_INPUT
from phosdia.cli.outputs import fetch, refuse_to_overwrite
from phosdia.cli.sources import format_of
from phosdia.errors import InputError
from phosdia.runtime.uris import to_uri
from phosdia_client import call
from phosdia_client.v1 import prediction_pb2 as messages
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub


def execute(arguments: argparse.Namespace) -> int:
    out = arguments.out
    if not (format_ := format_of(out, arguments.format)):
        raise InputError("BAD_OUTPUT", f"{out} would need decoys. Use `phosdia library build --peptides`.")
    rejected = out.with_suffix(".rejected.tsv")
    refuse_to_overwrite([out, rejected], [arguments.peptides])
    request = messages.PredictPeptidesRequest(
        table_uri=to_uri(arguments.peptides),
        fragments=arguments.fragments,
        threads=arguments.threads,
        model=arguments.model,
        format=format_,
    )
    with connect(arguments.server, arguments.store, ["prediction"]) as channel:
        with show_progress("prediction") as on_progress:
            result = call(
                channel,
                PredictionServiceStub(channel).PredictPeptides,
                request,
                messages.PredictPeptidesResponse,
                on_progress,
            )
        show_notes(result.provenance.notes)
        if result.precursors:
            print(f"{result.precursors:,} precursors are in {fetch(result.library_uri, out)}")
        if result.rejected:
            lines = fetch(result.rejected_uri, rejected).read_text(encoding="utf-8").splitlines()
            print(
                f"{result.rejected:,} rows got no prediction. {rejected} has each reason:",
                *lines[:6],
                sep="\n",
                file=sys.stderr,
            )
        else:
            rejected.unlink(missing_ok=True)
    return 0 if result.precursors else BAD_INPUT
