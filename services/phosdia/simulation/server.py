"""The Simulation service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.errors import InputError
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.serving import Host
from phosdia_client.v1 import simulation_pb2, simulation_pb2_grpc

_MOST_REPLICATES, _MOST_PROTEINS = 500, 5000


def register(server: grpc.Server, host: Host) -> None:
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(host), server)


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def SimulateCohort(
        self, request: simulation_pb2.SimulateCohortRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._simulate_cohort(request))

    def _simulate_cohort(self, request: simulation_pb2.SimulateCohortRequest) -> Work:
        size = (request.replicates or 3, request.proteins or 150)
        if not (1 <= size[0] <= _MOST_REPLICATES and 1 <= size[1] <= _MOST_PROTEINS):
            message = (
                f"replicates must be from 1 to {_MOST_REPLICATES}, and proteins from 1 to {_MOST_PROTEINS}."
            )
            raise InputError("BAD_SETTING", message)

        def work(task: Task) -> simulation_pb2.SimulateCohortResponse:
            def simulate(out: Path) -> dict[str, Any]:
                from phosdia.simulation.cohort import simulate_cohort

                return {"runs": simulate_cohort(out, *size, request.seed, task.report)}

            output = self._host.store.produce("simulation/cohort", [size, request.seed], simulate)
            return simulation_pb2.SimulateCohortResponse(
                run_uris=map(output.uri, output.summary["runs"]),
                fasta_uri=output.uri("proteins.fasta"),
                design_uri=output.uri("design.tsv"),
                truth_uri=output.uri("truth.parquet"),
                provenance=output.provenance,
            )

        return work
