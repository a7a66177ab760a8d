"""`phosdia simulate`."""

import argparse
from pathlib import Path

from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_spectrum_flags, positive
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1.simulation_pb2 import SimulateSpectraRequest, SimulateSpectraResponse

EXAMPLES = (
    "dephosphorylated.mgf --identifications msms.txt --out simulated",
    "library.tsv --max-phosphates 2 --fit phospho_library.tsv --out simulated",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="MGF, mzML, or a library")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the libraries")
    parser.add_argument(
        "--max-modified-sites",
        "--max-phosphates",
        dest="max_phosphates",
        type=positive,
        default=1,
        metavar="N",
        help="default: 1",
    )
    parser.add_argument(
        "--loss-ratio", type=float, metavar="X", help="the height of an ion less H3PO4; default: 1"
    )
    parser.add_argument(
        "--intact-ratio",
        type=float,
        metavar="X",
        help="the height of one that keeps its pS or pT; default: 0.1",
    )
    parser.add_argument("--fit", type=Path, metavar="FILE", help="fit both ratios to this measured library")
    parser.add_argument("--etd", action="store_true", help="c and z ions, which keep their phosphates")
    add_spectrum_flags(parser, "each spectrum's peptide")


def execute(arguments: argparse.Namespace) -> Ending:
    inputs = [*arguments.sources, *filter(None, [arguments.fit, arguments.identifications])]
    check_folder(arguments.out, inputs, ("library.sptxt", "library.msp", "library.tsv"))
    request = SimulateSpectraRequest(
        source_uris=map(to_uri, arguments.sources),
        identifications_uri=optional_uri(arguments.identifications),
        fit_uri=optional_uri(arguments.fit),
        site_modification=arguments.site_modification or "",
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
