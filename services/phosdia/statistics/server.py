"""The Statistics service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.formats.files import ANALYSIS_FILES
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task, Work
from phosdia.statistics.inputs import Inputs
from phosdia_client.v1 import statistics_pb2, statistics_pb2_grpc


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
        inputs = Inputs(request)
        if request.validate_only:
            from phosdia.statistics.analysis import check

            check(inputs)

        def make(out: Path) -> dict[str, Any]:
            from phosdia.statistics.analysis import analyse

            return {"contrasts": analyse(inputs, out)}

        def work(task: Task) -> statistics_pb2.AnalyseCohortResponse:
            task.report("testing sites", 0.1)
            output = self._host.store.produce("statistics/analysis", inputs.identity(), make)
            return statistics_pb2.AnalyseCohortResponse(
                files=output.files(ANALYSIS_FILES), provenance=output.provenance, **output.summary
            )

        return work
