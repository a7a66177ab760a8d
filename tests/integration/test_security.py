"""One server with TLS and projects. It allows so small a search space that its jobs fail at once."""

import hashlib
import json
from types import SimpleNamespace

import grpc
import pytest
import trustme
from google.longrunning import operations_pb2, operations_pb2_grpc
from google.protobuf import message_factory
from servers import Service
from support import phosdia, write_empty_run

from phosdia.errors import InputError
from phosdia.prediction.registry import BUILT_IN, Registry
from phosdia.runtime.access import Access
from phosdia.runtime.store import Store
from phosdia_client import Client, Credentials, ServiceError, ask, open_channel
from phosdia_client.v1 import (
    coordinator_pb2,
    files_pb2,
    library_pb2,
    prediction_pb2,
    search_pb2,
    simulation_pb2,
    statistics_pb2,
)
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub

TOKENS = {name: f"token-of-{name}-0123456789" for name in ("ours", "theirs", "hasty")}


def write_access(folder, **tokens):
    projects = {name: {"tokens": [token], "roots": [str(folder / name)]} for name, token in tokens.items()}
    (folder / "access.yaml").write_text(json.dumps({"projects": projects}))


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pems"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    for name, issuer in (("server", authority), ("client", authority), ("stranger", trustme.CA())):
        issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / name)
    return folder


def tls_flags(pems):
    return "--tls-cert", pems / "server", "--tls-key", pems / "server", "--tls-ca", pems / "ca"


@pytest.fixture(scope="module")
def site(tmp_path_factory, pems):
    folder = tmp_path_factory.mktemp("site")
    for name in TOKENS:
        (folder / name).mkdir()
        (folder / name / "file").write_text(">P1\nMKAAASAAAAKCCCTDDDDR\n")
        write_empty_run(folder / name / "run")
    hashed = "sha256:" + hashlib.sha256(TOKENS["theirs"].encode()).hexdigest()
    write_access(folder, **TOKENS | {"theirs": hashed})
    limits = ("--max-upload-gb", 0.05, "--max-precursors", 2, "--max-calls-per-s", 40)
    with Service(
        "all", folder / "store", folder / "log", "--access", folder / "access.yaml", *tls_flags(pems), *limits
    ) as server:

        def client(token):
            return Client(server.address, Credentials(token=token, ca=pems / "ca"))

        with client(TOKENS["ours"]) as ours, client(TOKENS["theirs"]) as theirs:
            yield SimpleNamespace(folder=folder, server=server, client=client, ours=ours, theirs=theirs)


def refusal(action, *arguments, **options):
    with pytest.raises(ServiceError) as caught:
        action(*arguments, **options)
    return caught.value.code


def job_on(site, project, fasta_uri=None, **more):
    run, fasta = ((site.folder / project / name).as_uri() for name in ("run", "file"))
    return coordinator_pb2.SubmitJobRequest(
        run_uris=[run], sources={"fasta_uris": [fasta_uri or fasta]}, **more
    )


@pytest.mark.parametrize("token", ["", "token-of-nobody-0123456789"])
def test_a_call_needs_a_known_token(site, token):
    with site.client(token) as client:
        assert refusal(list, client.jobs()) == "BAD_TOKEN"
        assert refusal(client.wait, "jobs/any") == "BAD_TOKEN"


def test_a_token_ends_when_it_is_struck_out_and_a_broken_edit_changes_nothing(site):
    before = (site.folder / "access.yaml").read_text()
    try:
        (site.folder / "access.yaml").write_text("projects: [")
        list(site.theirs.jobs())
        write_access(site.folder, ours=TOKENS["ours"])
        assert refusal(list, site.theirs.jobs()) == "BAD_TOKEN"
    finally:
        (site.folder / "access.yaml").write_text(before)


def test_a_project_sees_only_its_own_jobs_operations_files_and_models(site):
    uri = site.ours.upload(site.folder / "ours" / "file")
    name = site.ours.submit(job_on(site, "ours", uri, request_id="same")).name
    assert refusal(site.ours.wait, name) == "SEARCH_SPACE_TOO_LARGE"
    for action in (
        site.theirs.job,
        site.theirs.cancel,
        site.theirs.retry,
        site.theirs.delete,
        site.theirs.wait,
    ):
        assert refusal(action, name) == "JOB_NOT_FOUND"
    assert name not in [job.name for job in site.theirs.jobs()]
    assert site.theirs.submit(job_on(site, "theirs", request_id="same")).name != name
    assert refusal(site.theirs.download, uri, site.folder / "stolen") == "FORBIDDEN_URI"

    ours, theirs = (
        operations_pb2_grpc.OperationsStub(client.channel()) for client in (site.ours, site.theirs)
    )
    operation = ask(ours.ListOperations, operations_pb2.ListOperationsRequest()).operations[0].name
    assert operation not in str(ask(theirs.ListOperations, operations_pb2.ListOperationsRequest()))
    assert (
        refusal(ask, theirs.GetOperation, operations_pb2.GetOperationRequest(name=operation))
        == "OPERATION_NOT_FOUND"
    )

    Registry(site.folder / "store" / "projects" / "ours").add("tuned", BUILT_IN["fast"], {})
    ours, theirs = (PredictionServiceStub(client.channel()).GetModel for client in (site.ours, site.theirs))
    assert ask(ours, wanted := prediction_pb2.GetModelRequest(reference="tuned")).reference == "tuned@1"
    assert refusal(ask, theirs, wanted) == "MODEL_NOT_FOUND"


def test_a_project_cannot_pass_for_another_as_services_do(site):
    name = site.ours.submit(job_on(site, "ours")).name
    with pytest.raises(grpc.RpcError, match="There is no job"):
        CoordinatorServiceStub(site.theirs.channel()).GetJob(
            coordinator_pb2.GetJobRequest(name=name), metadata=[("phosdia-project", "ours")]
        )


@pytest.mark.parametrize(
    ("uri", "code"),
    [
        ("{site}/theirs/file", "FORBIDDEN_URI"),
        ("{site}/theirs/missing", "FORBIDDEN_URI"),
        ("{site}/ours/../theirs/file", "FORBIDDEN_URI"),
        ("{site}/ours/%2E%2E/theirs/file", "FORBIDDEN_URI"),
        ("{site}/ours-too/file", "FORBIDDEN_URI"),
        ("{site}/ours/link", "FORBIDDEN_URI"),
        ("{site}/ours/folder", "FORBIDDEN_URI"),
        ("{site}/store/jobs.sqlite", "FORBIDDEN_URI"),
        ("{site}/store/projects/theirs", "FORBIDDEN_URI"),
        ("s3://another-bucket/file", "FORBIDDEN_URI"),
        ("s3://../file", "BAD_URI"),
        ("{site}/ours/file%00", "BAD_URI"),
        ("http://127.0.0.1:1/file", "BAD_URI"),
        ("simplecache::{site}/ours/file", "BAD_URI"),
    ],
)
def test_a_uri_must_lie_under_the_projects_roots(site, uri, code):
    (site.folder / "ours" / "folder").mkdir(exist_ok=True)
    for link in (site.folder / "ours" / "link", site.folder / "ours" / "folder" / "sites.parquet"):
        if not link.is_symlink():
            link.symlink_to(site.folder / "theirs" / "file")
    assert refusal(site.ours.submit, job_on(site, "ours", uri.format(site=site.folder.as_uri()))) == code


def requests_with(descriptor, uri):
    """As dictionaries: one for each field, at any depth, whose name speaks of a URI."""
    for field in descriptor.fields:
        is_map = field.message_type and field.message_type.GetOptions().map_entry
        if {"uri", "uris", "url", "path"} & set(field.name.split("_")):
            yield {field.name: {"run": uri} if is_map else [uri] if field.is_repeated else uri}
        elif field.message_type and not is_map:
            for inner in requests_with(field.message_type, uri):
                yield {field.name: [inner] if field.is_repeated else inner}


def test_every_uri_of_every_rpc_is_checked(site):
    codes, uri = [], (site.folder / "theirs" / "file").as_uri()
    for module in (coordinator_pb2, library_pb2, prediction_pb2, search_pb2, simulation_pb2, statistics_pb2):
        [service] = module.DESCRIPTOR.services_by_name.values()
        for method in service.methods:
            stream = site.ours.channel().unary_stream(f"/{service.full_name}/{method.name}")
            for values in requests_with(method.input_type, uri):
                request = message_factory.GetMessageClass(method.input_type)(**values).SerializeToString()
                codes.append(refusal(ask, lambda data, stream=stream: list(stream(data)), request))
    assert len(codes) > 60
    assert set(codes) == {"FORBIDDEN_URI"}


def test_an_upload_resumes_and_a_damaged_one_is_refused(site, tmp_path):
    data, send = bytes(range(256)) * 40_000, CoordinatorServiceStub(site.ours.channel()).UploadFile
    (tmp_path / "é 1.mzML").write_bytes(data)
    whole = {"name": "é 1.mzML", "size_bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    for _ in range(2):
        assert ask(send, files_pb2.UploadFileRequest(**whole, data=b"wrong")).received_bytes == 5
    assert refusal(site.ours.upload, tmp_path / "é 1.mzML") == "BAD_CHECKSUM"
    ask(send, files_pb2.UploadFileRequest(**whole, data=data[:1000]))
    assert ask(send, files_pb2.UploadFileRequest(**whole)).received_bytes == 1000
    uri = site.ours.upload(tmp_path / "é 1.mzML")
    for left in (data[:777], b"of another file"):
        (tmp_path / ".partial-copy").write_bytes(left)
        assert site.ours.download(uri, tmp_path / "copy").read_bytes() == data


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ({"name": "../up"}, "BAD_UPLOAD"),
        ({"name": ".."}, "BAD_UPLOAD"),
        ({"sha256": "../" * 21 + "a"}, "BAD_UPLOAD"),
        ({"data": b"too much"}, "BAD_UPLOAD"),
        ({"size_bytes": 60_000_000}, "UPLOAD_TOO_LARGE"),
        ({"size_bytes": 20_000_000, "data": bytes(17 << 20)}, "RESOURCE_EXHAUSTED"),
    ],
)
def test_an_upload_keeps_to_its_folder_and_its_limits(site, values, code):
    request = files_pb2.UploadFileRequest(**{"name": "a", "size_bytes": 1, "sha256": "0" * 64} | values)
    assert refusal(ask, CoordinatorServiceStub(site.ours.channel()).UploadFile, request) == code


def test_a_project_that_calls_too_often_slows_only_itself(site):
    with site.client(TOKENS["hasty"]) as client:
        get = PredictionServiceStub(client.channel()).ListModels
        calls = [get.future(prediction_pb2.ListModelsRequest()) for _ in range(900)]
        assert {call.code().name for call in calls} == {"OK", "RESOURCE_EXHAUSTED"}
        ask(
            PredictionServiceStub(site.ours.channel()).ListModels,
            prediction_pb2.ListModelsRequest(),
            patience_s=0,
        )
        assert not list(client.jobs())


def test_the_command_takes_its_credentials_from_the_environment(site, pems, monkeypatch):
    command = ("jobs", "list", "--json", "--server", site.server.address)
    with monkeypatch.context() as impatient:
        impatient.setattr("phosdia.cli.connection._CONNECT_S", 1.0)
        assert "PHOSDIA_TLS_CA" in phosdia(*command).stderr
    refused = phosdia(*command, PHOSDIA_TLS_CA=str(pems / "ca"))
    assert (refused.returncode, json.loads(refused.stdout)["error"]["code"]) == (2, "BAD_TOKEN")
    listed = phosdia(*command, PHOSDIA_TLS_CA=str(pems / "ca"), PHOSDIA_TOKEN=TOKENS["hasty"])
    assert json.loads(listed.stdout)["jobs"] == []
    assert not any(token in site.server.log.read_text() for token in TOKENS.values())


def test_mutual_tls_admits_only_the_authoritys_clients(pems, tmp_path):
    with Service("prediction", tmp_path, tmp_path / "log", *tls_flags(pems), "--mutual-tls") as server:

        def get_model(pem):
            with open_channel(
                server.address, Credentials(ca=pems / "ca", certificate=pem, key=pem)
            ) as channel:
                return ask(
                    PredictionServiceStub(channel).GetModel, prediction_pb2.GetModelRequest(), patience_s=0
                )

        assert get_model(pems / "client").reference == "default"
        assert [refusal(get_model, pem) for pem in (None, pems / "stranger")] == ["UNAVAILABLE"] * 2


@pytest.mark.parametrize(
    ("projects", "words"),
    [
        ({"A b": {"tokens": []}}, "lower-case letters"),
        ({"a": {"tokens": ["short"]}}, "16 or more characters"),
        ({"a": {"tokens": ["x" * 20]}, "b": {"tokens": ["x" * 20]}}, "share a token"),
        ({"a": {"tokens": [], "roots": ["/"]}}, "neither hold the store"),
        ({"a": {"token": "x" * 20}}, "a list of tokens"),
    ],
)
def test_an_unsafe_access_file_is_refused(tmp_path, projects, words):
    (tmp_path / "access.yaml").write_text(json.dumps({"projects": projects}))
    with pytest.raises(InputError, match=words):
        Access(Store(tmp_path), tmp_path / "access.yaml")
