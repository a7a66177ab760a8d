"""`phosdia plot`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from phosdia.cli.display import show_notes
from phosdia.cli.flags import positive
from phosdia.cli.main import Ending

if TYPE_CHECKING:
    from phosdia.statistics.report.lookup import SiteView

EXAMPLES = (
    "results P06748_S125 --out npm1.svg",
    "results 'NPM1 S125' --multiplicity 2 --run control_1 --run treated_1 --out npm1.pdf",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("results", type=Path, metavar="RESULTS", help="the --out folder of `run` or `stats`")
    flag("site", metavar="SITE", help="as in sites.tsv, or by its gene, as in NPM1_S125")
    flag("--out", type=Path, required=True, metavar="FILE", help="ending in .svg, .pdf or .png")
    flag("--multiplicity", type=positive, default=0, metavar="N", help="default: the site's lowest")
    flag("--precursor", default="", metavar="ID", help="a Precursor.Id; default: the site's most intense")
    flag(
        "--run",
        action="append",
        default=[],
        metavar="NAME",
        help="a run whose chromatograms to draw (repeatable); default: all, up to 24",
    )


def execute(arguments: argparse.Namespace) -> Ending:
    print(f"{perform(arguments).label} is in {arguments.out}")
    return 0, None


def perform(arguments: argparse.Namespace) -> "SiteView":
    from phosdia.statistics.report.plotting import plot_site

    view = plot_site(
        arguments.results,
        arguments.site,
        arguments.out,
        multiplicity=arguments.multiplicity,
        precursor=arguments.precursor,
        runs=arguments.run,
    )
    show_notes(list(_notes(view, arguments)))
    return view


def _notes(view: "SiteView", arguments: argparse.Namespace) -> Iterator[str]:
    """What the figure leaves out."""
    if others := [str(own) for own in view.multiplicities if own != view.multiplicity]:
        yield f"The site is also known at --multiplicity {' and '.join(others)}."
    if not (view.evidence and view.evidence.peaks()):
        yield f"{arguments.results} holds no chromatograms of this {view.quantity_of}, so only quantities were drawn."
        return
    if others := [own for own in view.evidence.precursors if own != view.evidence.precursor]:
        yield f"--precursor draws its other precursors: {', '.join(others)}."
    if not arguments.run and len(view.evidence.outcomes) < len(view.traced_runs):
        drawn = f"{len(view.evidence.outcomes)} of the {len(view.traced_runs):,} runs"
        yield f"Chromatograms were drawn for {drawn}. --run chooses others."
