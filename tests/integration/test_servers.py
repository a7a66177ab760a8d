import urllib.request
from contextlib import ExitStack

import grpc
import pytest
from google.longrunning import operations_pb2, operations_pb2_grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from servers import Service, free_port, postgres, until
from support import phosdia, write_empty_run

from phosdia_client import ServiceError, call, open_channel
from phosdia_client.v1.coordinator_pb2 import ListJobsRequest, SubmitJobRequest, SubmitJobResponse
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from phosdia_client.v1.simulation_pb2 import SimulateCohortRequest, SimulateCohortResponse
from phosdia_client.v1.simulation_pb2_grpc import SimulationServiceStub


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with Service("all", folder / "store", folder / "log") as server, open_channel(server.address) as channel:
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


def test_a_job_can_be_checked_and_costed_without_work(channel, tmp_path):
    (tmp_path / "a").write_text(">P1\nMKAAASAAAAKCCCTDDDDR\n")
    uri, stub = (tmp_path / "a").as_uri(), CoordinatorServiceStub(channel)
    request = SubmitJobRequest(
        run_uris=[write_empty_run(tmp_path / "a.mzML").as_uri()],
        sources={"fasta_uris": [uri]},
        validate_only=True,
    )
    plan = call(channel, submit := stub.SubmitJob, request, SubmitJobResponse).plan
    assert (plan.runs, plan.first_pass_runs) == (["a"], ["a"])
    assert min(plan.library_precursors, plan.core_minutes, plan.search_memory_gb) > 0
    assert not stub.ListJobs(ListJobsRequest()).jobs
    for fasta, status, code in (
        (f"{uri}x", "NOT_FOUND", "FILE_NOT_FOUND"),
        ("a.fasta", "INVALID_ARGUMENT", "BAD_URI"),
    ):
        request.sources.fasta_uris[0] = fasta
        with pytest.raises(ServiceError) as caught:
            call(channel, submit, request, SubmitJobResponse)
        assert (caught.value.status.name, caught.value.code) == (status, code)


def test_a_server_that_is_told_to_stop_finishes_its_work_and_takes_no_more(tmp_path):
    health, metrics = (f"127.0.0.1:{free_port()}" for _ in range(2))
    flags = ("--health", health, "--metrics", metrics, "--drain-s", 600)
    with (
        Service("simulation", tmp_path / "store", tmp_path / "log", *flags) as server,
        open_channel(server.address) as channel,
        open_channel(health) as probe,
    ):
        simulate, check = (
            SimulationServiceStub(channel).SimulateCohort,
            health_pb2_grpc.HealthStub(probe).Check,
        )
        simulate(request := SimulateCohortRequest(request_id="long", replicates=2, proteins=1))
        server.process.terminate()
        until(
            lambda: (
                check(health_pb2.HealthCheckRequest()).status == health_pb2.HealthCheckResponse.NOT_SERVING
            )
        )
        assert (
            check(health_pb2.HealthCheckRequest(service="liveness")).status
            == health_pb2.HealthCheckResponse.SERVING
        )
        with pytest.raises(grpc.RpcError, match="shutting down"):
            simulate(SimulateCohortRequest())
        page = (
            urllib.request.build_opener(urllib.request.ProxyHandler({}))
            .open(f"http://{metrics}/metrics")
            .read()
        )
        assert b"phosdia_operations_running 1.0" in page
        assert b'phosdia_calls_total{method="SimulateCohort",status="UNAVAILABLE"} 1.0' in page
        assert len(call(channel, simulate, request, SimulateCohortResponse).run_uris) == 4
        assert server.process.wait() == 0


@pytest.mark.parametrize("database", ["sqlite", pytest.param("postgresql", marks=pytest.mark.integration)])
def test_a_database_has_one_coordinator_at_a_time(database, tmp_path):
    with ExitStack() as stack:
        url = stack.enter_context(postgres(tmp_path / "database.log")).url if database != "sqlite" else ""
        first, second = (
            Service("coordinator", tmp_path / "store", tmp_path / name, env={"PHOSDIA_DATABASE_URL": url})
            for name in ("first", "second")
        )
        with first:
            stack.callback(second.start().kill)
            assert second.process.wait(120) == 2 and "Another coordinator" in second.log.read_text()
        assert second.start().wait().process.is_running()


def test_a_server_stays_on_loopback_unless_told(tmp_path):
    result = phosdia("serve", "all", "--store", tmp_path, "--listen", "0.0.0.0:0")
    assert result.returncode == 2
    assert "--no-authentication" in result.stderr


def test_a_command_names_the_server_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("phosdia.cli.connection._CONNECT_S", 1.0)
    address = f"127.0.0.1:{free_port()}"
    result = phosdia("jobs", "list", "--server", address)
    assert result.returncode == 2
    assert address in result.stderr
    assert "Connection refused" in result.stderr
