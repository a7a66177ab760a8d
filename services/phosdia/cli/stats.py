"""`phosdia stats`."""

import argparse
from collections.abc import Iterable

from phosdia.cli.config import read_config
from phosdia.cli.connection import connect
from phosdia.cli.display import show_notes, show_progress
from phosdia.cli.outputs import check_folder, fetch_all
from phosdia.errors import InputError
from phosdia.formats.files import ANALYSIS_FILES
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client import call
from phosdia_client.v1 import settings_pb2
from phosdia_client.v1.statistics_pb2 import (
    AnalyseCohortRequest,
    AnalyseCohortResponse,
    Annotations,
    Contrast,
)
from phosdia_client.v1.statistics_pb2_grpc import StatisticsServiceStub


def execute(arguments: argparse.Namespace) -> int:
    out, settings = arguments.out, read_config(arguments.config)
    if (out / "job.json").exists():
        raise InputError(
            "BAD_OUTPUT", f"{out} holds a job's results, which would no longer agree. Choose another --out."
        )
    given = [arguments.quantities, arguments.design, arguments.proteins, *arguments.kinases]
    check_folder(out, list(filter(None, given)), ANALYSIS_FILES)
    if arguments.method:
        settings.statistics.method = settings_pb2.TestMethod.Value(f"TEST_METHOD_{arguments.method.upper()}")
    if arguments.site_scope:
        settings.cohort.site_scope = settings_pb2.SiteScope.Value(
            f"SITE_SCOPE_{arguments.site_scope.upper()}"
        )
    if arguments.min_site_probability is not None:
        settings.cohort.min_site_probability = arguments.min_site_probability
    if arguments.fold_changes:
        settings.statistics.matrix_scale = settings_pb2.MATRIX_SCALE_LOG2_CHANGES
    request = AnalyseCohortRequest(
        cohort_uri=to_uri(arguments.quantities),
        design_uri=optional_uri(arguments.design),
        fasta_uris=map(to_uri, arguments.fasta),
        annotations=annotations_of(arguments, settings),
        settings=settings,
    )
    with connect(arguments.server, arguments.store, ["statistics"]) as channel:
        with show_progress("statistics") as on_progress:
            result = call(
                channel,
                StatisticsServiceStub(channel).AnalyseCohort,
                request,
                AnalyseCohortResponse,
                on_progress,
            )
        fetch_all(result.files, out)
    for name in set(ANALYSIS_FILES) - {file.name for file in result.files}:
        if name.startswith("statistics/"):
            (out / name).unlink(missing_ok=True)
    show_notes(result.provenance.notes)
    show_contrasts(result.contrasts)
    print(f"Results are in {out}; start with {out / result.files[0].name}")
    return 0


def annotations_of(arguments: argparse.Namespace, settings: settings_pb2.Settings) -> Annotations:
    """Also puts the contrasts into `settings`."""
    if arguments.contrast:
        settings.statistics.contrasts[:] = arguments.contrast
    return Annotations(
        kinase_uris=map(to_uri, arguments.kinases),
        gene_set_uris=map(to_uri, arguments.gene_sets),
        proteins_uri=optional_uri(arguments.proteins),
        protein_design_uri=optional_uri(arguments.protein_design),
    )


def show_contrasts(contrasts: Iterable[Contrast]) -> None:
    for own in contrasts:
        print(
            f"{own.condition} against {own.reference}: {own.changed:,} of {own.tested:,} tested sites changed."
        )
