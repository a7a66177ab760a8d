"""`phosdia simulate`."""

import argparse

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1.simulation_pb2 import SimulateSpectraRequest, SimulateSpectraResponse


def execute(arguments: argparse.Namespace) -> Ending:
    inputs = [*arguments.sources, *filter(None, [arguments.fit, arguments.identifications])]
    check_folder(arguments.out, inputs, ("library.sptxt", "library.msp", "library.tsv"))
    request = SimulateSpectraRequest(
        source_uris=map(to_uri, arguments.sources),
        identifications_uri=optional_uri(arguments.identifications),
        fit_uri=optional_uri(arguments.fit),
        **{
            name: getattr(arguments, name)
            for name in ("max_phosphates", "loss_ratio", "intact_ratio", "etd", "tolerance_mz")
        },
    )
    with connect(arguments, ["simulation"]) as connection:
        result = connection.run(request, SimulateSpectraResponse)
        connection.fetch_all(result.files, arguments.out)
    show_notes(result.provenance.notes)
    print(
        f"{result.isomers:,} isomers from {result.consensus_spectra:,} spectra are in {arguments.out} "
        f"(loss ratio {result.loss_ratio:g}, intact ratio {result.intact_ratio:g})."
    )
    return 0, result
