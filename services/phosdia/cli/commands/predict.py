"""`phosdia predict`."""

import argparse
import sys

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.main import BAD_INPUT, Ending
from phosdia.cli.outputs import refuse_to_overwrite
from phosdia.cli.sources import format_of
from phosdia.errors import InputError
from phosdia.runtime.uris import to_uri
from phosdia_client.v1 import prediction_pb2 as messages


def execute(arguments: argparse.Namespace) -> Ending:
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
    with connect(arguments, ["prediction"]) as connection:
        result = connection.run(request, messages.PredictPeptidesResponse)
        show_notes(result.provenance.notes)
        if result.precursors:
            print(f"{result.precursors:,} precursors are in {connection.fetch(result.library_uri, out)}")
        if result.rejected:
            lines = connection.fetch(result.rejected_uri, rejected).read_text(encoding="utf-8").splitlines()
            print(
                f"{result.rejected:,} rows got no prediction. {rejected} has each reason:",
                *lines[:6],
                sep="\n",
                file=sys.stderr,
            )
        else:
            rejected.unlink(missing_ok=True)
    return 0 if result.precursors else BAD_INPUT, result
