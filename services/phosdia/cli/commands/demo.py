"""`phosdia demo`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.notation import parse_valid
from phosdia.cli.commands.run import run_job, show_job
from phosdia.cli.connection import connect
from phosdia.cli.flags import add_placement, add_sources
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.cli.sources import settings_of
from phosdia.runtime.uris import to_path, to_uri
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest
from phosdia_client.v1.library_pb2 import LibrarySources
from phosdia_client.v1.settings_pb2 import Settings
from phosdia_client.v1.simulation_pb2 import SimulateCohortRequest, SimulateCohortResponse

EXAMPLES = ("", "--out my_demo")
# The simulated sample holds no more than this, and the default space would take several times as long to predict.
PLANTED_SPACE = (
    "--enzyme=trypsin",
    "--missed-cleavages=1",
    "--length=7-30",
    "--charges=2-3",
    "--phosphates=0-1",
    "--variable-modifications=",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    add_placement(parser, "OUT/store")


def execute(arguments: argparse.Namespace) -> Ending:
    out = arguments.out
    check_folder(out, [])

    def keep(uri: str) -> str:
        return to_uri(connection.fetch(uri, out / "input" / to_path(uri).name))

    with connect(arguments, usual_store=out / "store") as connection:
        cohort = connection.run(SimulateCohortRequest(), SimulateCohortResponse)
        truth = to_path(keep(cohort.truth_uri))
        request = SubmitJobRequest(
            run_uris=map(keep, cohort.run_uris),
            sources=LibrarySources(fasta_uris=[keep(cohort.fasta_uri)]),
            design_uri=keep(cohort.design_uri),
            settings=_planted_settings(),
            threads=arguments.threads,
        )
        ending = show_job(run_job(connection, request, out), out)
    print("\nFound against planted (simulated data):")
    for label, figure in _compare(out / "report.parquet", truth):
        print(f"  {label:<44}{figure}")
    return ending


def _planted_settings() -> Settings:
    add_sources(parser := argparse.ArgumentParser())
    return settings_of(parser.parse_args(PLANTED_SPACE))


def _compare(report_path: Path, truth_path: Path) -> list[tuple[str, str]]:
    report, truth = (_with_backbones(pd.read_parquet(path)) for path in (report_path, truth_path))
    rows = report.merge(truth, "left", ["Run", "backbone"], suffixes=("", ".planted"))
    real = rows[(rows.RT - rows["RT.planted"]).abs() <= 2 * rows.FWHM]
    found = len(real.drop_duplicates(["Run", "backbone"]))
    lines = [
        ("precursors found, over all runs", f"{found:,} of {len(truth):,} ({found / len(truth):.0%})"),
        ("false ones among those reported", f"{1 - len(real) / max(len(rows), 1):.1%} (1% allowed)"),
    ]
    is_right = real["Modified.Sequence"] == real["Modified.Sequence.planted"]
    for cut in (0.75, 0.99):
        called = is_right[real["PTM.Site.Confidence"] >= cut]
        lines.append(
            (
                f"isomers right at confidence {cut}",
                f"{called.sum():,} of {len(called):,} ({called.mean():.1%})",
            )
        )
    right = real[is_right]
    by_condition = np.log2(right["Precursor.Normalised"]).groupby(
        [right.Ratio, right.backbone, right.Run.str.partition("_")[0]]
    )
    means = by_condition.mean().unstack()
    for ratio, change in (means.treated - means.control).groupby(level=0).median().items():
        lines.append((f"median ratio where {ratio:g} was planted", f"{2**change:.2f}"))
    return lines


def _with_backbones(table: pd.DataFrame) -> pd.DataFrame:
    peptides = parse_valid(table["Modified.Sequence"].tolist())
    return table.assign(backbone=backbone_fingerprints(peptides, table["Precursor.Charge"].to_numpy()))
