"""The Statistics service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.errors import InputError
from phosdia.formats.files import ANALYSIS_FILES
from phosdia.runtime import buckets
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.status import refusing
from phosdia.runtime.store import require_intact
from phosdia.runtime.uris import existing_path
from phosdia.statistics.inputs import Inputs
from phosdia_client import ServiceError
from phosdia_client.v1 import statistics_pb2, statistics_pb2_grpc

_MOST_RUNS_DRAWN = 24


def register(server: grpc.Server, host: Host) -> None:
    statistics_pb2_grpc.add_StatisticsServiceServicer_to_server(StatisticsService(host), server)


class StatisticsService(statistics_pb2_grpc.StatisticsServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def AnalyseCohort(
        self, request: statistics_pb2.AnalyseCohortRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._analyse_cohort(request))

    def FindSites(
        self, request: statistics_pb2.FindSitesRequest, context: grpc.ServicerContext
    ) -> statistics_pb2.FindSitesResponse:
        from phosdia.statistics.report.lookup import find_sites

        with refusing(context), buckets.holding():
            return statistics_pb2.FindSitesResponse(
                sites=find_sites(_intact(request.sites_uri), request.text)
            )

    def GetChromatograms(
        self, request: statistics_pb2.GetChromatogramsRequest, context: grpc.ServicerContext
    ) -> statistics_pb2.GetChromatogramsResponse:
        from phosdia.statistics.report.lookup import site_chromatograms

        with refusing(context), buckets.holding():
            if len(request.result_uris) > _MOST_RUNS_DRAWN:
                raise InputError("BAD_SETTING", f"Ask for at most {_MOST_RUNS_DRAWN} runs at a time.")
            results = {
                run: _intact(f"{uri}/chromatograms.parquet").parent
                for run, uri in request.result_uris.items()
            }
            drawn = site_chromatograms(_intact(request.sites_uri), request.site, results)
            return statistics_pb2.GetChromatogramsResponse(**drawn)

    def _analyse_cohort(self, request: statistics_pb2.AnalyseCohortRequest) -> Work:
        inputs = Inputs(request)
        if request.validate_only:
            from phosdia.statistics.analysis import check

            check(inputs)

        def make(out: Path) -> dict[str, Any]:
            from phosdia.statistics.analysis import analyse

            return analyse(inputs, out)

        def work(task: Task) -> statistics_pb2.AnalyseCohortResponse:
            task.report("testing sites", 0.1)
            notes = _leave_out_damaged_chromatograms(inputs)
            output = self._host.store.produce("statistics/analysis", inputs.identity(), make)
            output.provenance.notes.extend(notes)
            return statistics_pb2.AnalyseCohortResponse(
                files=output.files(ANALYSIS_FILES), provenance=output.provenance, **output.summary
            )

        return work


def _intact(uri: str) -> Path:
    return require_intact(existing_path(uri))


def _leave_out_damaged_chromatograms(inputs: Inputs) -> list[str]:
    """The report only draws them, so an analysis can do without. Returns a note for each run."""
    notes = []
    for run, folder in list(inputs.results.items()):
        try:
            require_intact(folder / "chromatograms.parquet")
        except ServiceError as error:
            if error.code != "DAMAGED_OUTPUT":
                raise
            del inputs.results[run]
            notes.append(f"The report has no chromatograms of {run}, whose stored search is damaged.")
    return notes
