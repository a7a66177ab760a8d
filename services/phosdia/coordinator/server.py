"""The Coordinator service's RPCs."""

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.coordinator.comparison import Comparison
from phosdia.coordinator.job import Job
from phosdia.coordinator.scoring import learn_scoring
from phosdia.runtime.serving import Host
from phosdia_client.v1 import coordinator_pb2, coordinator_pb2_grpc


def register(server: grpc.Server, host: Host) -> None:
    coordinator_pb2_grpc.add_CoordinatorServiceServicer_to_server(CoordinatorService(host), server)


class CoordinatorService(coordinator_pb2_grpc.CoordinatorServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def SubmitJob(
        self, request: coordinator_pb2.SubmitJobRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: Job(self._host, request).run)

    def LearnScoring(
        self, request: coordinator_pb2.LearnScoringRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: learn_scoring(self._host, request))

    def CompareLibraries(
        self, request: coordinator_pb2.CompareLibrariesRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: Comparison(self._host, request).run)
