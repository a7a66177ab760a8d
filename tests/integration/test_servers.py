import json
from contextlib import ExitStack

import grpc
import pytest
from google.longrunning import operations_pb2, operations_pb2_grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from support import phosdia, served

from phosdia_client import ServiceError, call, open_channel
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest, SubmitJobResponse
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from phosdia_client.v1.simulation_pb2 import SimulateCohortRequest
from phosdia_client.v1.simulation_pb2_grpc import SimulationServiceStub


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    with served("all", tmp_path_factory.mktemp("store")) as address, open_channel(address) as channel:
        yield channel


def test_all_six_services_are_listed_and_healthy(channel):
    ours = [
        name
        for name in ProtoReflectionDescriptorDatabase(channel).get_services()
        if name.startswith("phosdia")
    ]
    assert len(ours) == 6
    for name in ours:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=name))
        assert answer.status == answer.SERVING


def test_operations_are_idempotent_listed_and_cancellable(channel):
    simulate, operations = (
        SimulationServiceStub(channel).SimulateCohort,
        operations_pb2_grpc.OperationsStub(channel),
    )
    long = SimulateCohortRequest(request_id="long", replicates=400)
    name = simulate(long).name
    assert simulate(long).name == name
    with pytest.raises(grpc.RpcError, match="used for another request"):
        simulate(SimulateCohortRequest(request_id="long"))
    other = simulate(SimulateCohortRequest(replicates=1, proteins=1)).name
    first = operations.ListOperations(operations_pb2.ListOperationsRequest(page_size=1))
    rest = operations.ListOperations(operations_pb2.ListOperationsRequest(page_token=first.next_page_token))
    assert sorted(operation.name for operation in [*first.operations, *rest.operations]) == sorted(
        [name, other]
    )
    operations.CancelOperation(operations_pb2.CancelOperationRequest(name=name))
    ended = operations.WaitOperation(operations_pb2.WaitOperationRequest(name=name))
    assert ended.error.code == grpc.StatusCode.CANCELLED.value[0]


def test_a_job_can_be_checked_without_work(channel, tmp_path):
    (tmp_path / "a").touch()
    uri, submit = (tmp_path / "a").as_uri(), CoordinatorServiceStub(channel).SubmitJob
    request = SubmitJobRequest(run_uris=[uri], sources={"fasta_uris": [uri]}, validate_only=True)
    assert submit(request).done
    for fasta, status, code in (
        (f"{uri}x", "NOT_FOUND", "FILE_NOT_FOUND"),
        ("a.fasta", "INVALID_ARGUMENT", "BAD_URI"),
    ):
        request.sources.fasta_uris[0] = fasta
        with pytest.raises(ServiceError) as caught:
            call(channel, submit, request, SubmitJobResponse)
        assert (caught.value.status.name, caught.value.code) == (status, code)


def test_separate_processes_give_the_embedded_result(demo, tmp_path):
    inputs, store = demo[0] / "input", tmp_path / "store"
    job = (
        "run",
        inputs / "control_1.mzML",
        "--fasta",
        inputs / "proteins.fasta",
        "--passes",
        1,
        "--model",
        "fast",
    )
    assert phosdia(*job, "--store", demo[0] / "store", "--out", tmp_path / "embedded").returncode == 0
    with ExitStack() as stack:
        peers = {}
        for service in ("prediction", "library", "search", "statistics", "coordinator"):
            peers[service] = stack.enter_context(served(service, store, **peers))
        result = phosdia(*job, "--server", peers["coordinator"], "--out", tmp_path / "served")
    assert result.returncode == 0, result.stderr
    assert not any(
        step["reused"]
        for step in json.loads((tmp_path / "served" / "job.json").read_text())["steps"].values()
    )
    assert (tmp_path / "served" / "report.parquet").read_bytes() == (
        tmp_path / "embedded" / "report.parquet"
    ).read_bytes()


def test_a_server_stays_on_loopback_unless_told(tmp_path):
    result = phosdia("serve", "all", "--store", tmp_path, "--listen", "0.0.0.0:0")
    assert result.returncode == 2
    assert "--no-authentication" in result.stderr
