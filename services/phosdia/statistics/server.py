"""The Statistics service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.runtime.operations import Task, Work
from phosdia.runtime.serving import Host
from phosdia.runtime.settings import resolve
from phosdia.runtime.uris import existing_path
from phosdia_client.v1 import statistics_pb2, statistics_pb2_grpc

_FILES = (
    "report.html",
    "msstats_ptm.csv",
    "statistics/site_tests.tsv",
    "statistics/sites_in_one_condition.tsv",
)


def register(server: grpc.Server, host: Host) -> None:
    statistics_pb2_grpc.add_StatisticsServiceServicer_to_server(StatisticsService(host), server)


class StatisticsService(statistics_pb2_grpc.StatisticsServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def AnalyseCohort(
        self, request: statistics_pb2.AnalyseCohortRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._analyse_cohort(request))

    def _analyse_cohort(self, request: statistics_pb2.AnalyseCohortRequest) -> Work:
        cohort, settings = existing_path(request.cohort_uri), resolve(request.settings)
        conditions = {sample.run: sample.condition for sample in request.samples}

        def analyse(out: Path) -> dict[str, Any]:
            from phosdia.statistics.analysis import analyse_cohort

            return {
                "contrasts": analyse_cohort(cohort, conditions, request.runs, request.cohort, settings, out)
            }

        def work(task: Task) -> statistics_pb2.AnalyseCohortResponse:
            task.report("testing sites", 0.1)
            inputs = [cohort, list(request.samples), list(request.runs), request.cohort, settings]
            output = self._host.store.produce("statistics/analysis", inputs, analyse)
            return statistics_pb2.AnalyseCohortResponse(
                files=output.files(_FILES), provenance=output.provenance, **output.summary
            )

        return work
