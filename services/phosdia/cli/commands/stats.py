"""`phosdia stats`."""

import argparse

from phosdia.cli.config import read_config
from phosdia.cli.connection import connect
from phosdia.cli.display import show_contrasts, show_notes
from phosdia.cli.main import Ending
from phosdia.cli.outputs import check_folder
from phosdia.cli.sources import annotations_of
from phosdia.errors import InputError
from phosdia.formats.files import ANALYSIS_FILES
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1 import settings_pb2
from phosdia_client.v1.statistics_pb2 import (
    AnalyseCohortRequest,
    AnalyseCohortResponse,
)


def execute(arguments: argparse.Namespace) -> Ending:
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
    with connect(arguments, ["statistics"]) as connection:
        result = connection.run(request, AnalyseCohortResponse)
        connection.fetch_all(result.files, out)
    for name in set(ANALYSIS_FILES) - {file.name for file in result.files}:
        if name.startswith("statistics/"):
            (out / name).unlink(missing_ok=True)
    show_notes(result.provenance.notes)
    show_contrasts(result.contrasts)
    print(f"Results are in {out}; start with {out / result.files[0].name}")
    return 0, result
