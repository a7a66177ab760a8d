"""Nothing is stored under the hash of other content, and nothing damaged leaves the store, in a folder or on S3."""

import hashlib
import json
import os
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.protobuf.wrappers_pb2 import StringValue
from servers import seaweedfs

from phosdia.coordinator.transfers import receive, send
from phosdia.errors import InputError
from phosdia.prediction.registry import Registry
from phosdia.runtime import buckets, checksums
from phosdia.runtime.operations import Task
from phosdia.runtime.store import Store, content_hash, is_current, is_stored
from phosdia.runtime.uris import existing_path, to_path
from phosdia_client import ServiceError
from phosdia_client.v1.files_pb2 import DownloadFileRequest, UploadFileRequest

DATA = bytes(range(1, 256)) * 40
DAMAGE = {
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:20] + bytes(20) + data[40:],
    "missing": lambda data: None,
}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with seaweedfs(tmp_path_factory.mktemp("s3")) as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.env.items():
            patch.setenv(name, value)
        yield server.files


@pytest.fixture(params=["folder", pytest.param("s3", marks=pytest.mark.integration)])
def store(request, tmp_path):
    """Its `spoil` changes a stored file behind its back, and leaves no copy of it on this side."""
    files = request.getfixturevalue("s3") if request.param == "s3" else None
    store = Store(to_path(f"s3://phosdia/{uuid.uuid4().hex}") if files else tmp_path / "store")

    def spoil(path, how):
        data = DAMAGE[how](path.read_bytes())
        if files:
            files.pipe_file(buckets.key_of(path), data) if data else files.rm_file(buckets.key_of(path))
            shutil.rmtree(store.root)
        else:
            path.write_bytes(data) if data else path.unlink()

    store.spoil = spoil
    return store


def write(out):
    (out / "result").write_bytes(DATA)
    (out / "other").write_bytes(DATA[::-1])
    return {}


def download(store, uri):
    pieces = list(send(store, DownloadFileRequest(uri=uri)))
    data = b"".join(piece.data for piece in pieces)
    assert pieces[0].sha256 == hashlib.sha256(data).hexdigest()
    return data


def in_place(path, text):
    """As `cp -p` does, with the same size and time."""
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def by_rename(path, text):
    path.with_name("new").write_text(text)
    path.with_name("new").replace(path)


def by_link(path, text):
    path.with_name(text).write_text(text)
    path.unlink()
    path.symlink_to(text)


@pytest.mark.parametrize("replace", [in_place, by_rename, by_link])
@pytest.mark.parametrize("is_put_back", [False, True])
@pytest.mark.parametrize("is_in_a_folder", [False, True])
def test_an_input_that_is_replaced_after_its_hash_is_not_stored(
    tmp_path, replace, is_put_back, is_in_a_folder
):
    (run := tmp_path / "runs" / "run").parent.mkdir()
    run.write_text("first")
    store, inputs = Store(tmp_path / "store"), [run.parent if is_in_a_folder else run]

    def read_another(out):
        replace(run, "other")
        summary = {"read": run.read_text()}
        if is_put_back:
            replace(run, "first")
        return summary

    with pytest.raises(InputError, match="run was changed, replaced or removed while it was read"):
        store.produce("search/x", inputs, read_another)
    assert not list((store.root / "search" / "x").iterdir())
    replace(run, "first")
    assert store.produce("search/x", inputs, lambda out: {"read": run.read_text()}).summary == {
        "read": "first"
    }


@pytest.mark.parametrize(("changes", "outcome"), [(1, "text 1"), (2, "FILE_CHANGED")])
@pytest.mark.parametrize("when", ["in a step", "between steps", "with a parse error"])
def test_an_operation_starts_again_once_when_its_input_changes(tmp_path, changes, outcome, when):
    (fasta := tmp_path / "fasta").write_text("text 0")
    store, texts = Store(tmp_path / "store"), [f"text {n}" for n in range(changes, 0, -1)]

    def read(out):
        if texts and when != "between steps":
            fasta.write_text(texts.pop())
            if when == "with a parse error":
                raise InputError("TRUNCATED_FILE", "It ends early.")
        return {"read": fasta.read_text()}

    def work(task):
        text = store.produce("library/x", [fasta], read).summary["read"]
        if texts:
            fasta.write_text(texts.pop())
        return StringValue(value=text)

    (task := Task("task", StringValue())).run(work)
    error = task.outcome.error
    answer = StringValue.FromString(task.outcome.response.value).value
    assert (ServiceError.from_status(error).code if error.code else answer) == outcome


def test_a_replacement_with_the_same_size_and_time_has_another_hash_and_stamp(tmp_path):
    (run := tmp_path / "run").write_text("first")
    digest, stamp = content_hash(run), buckets.entries(run)[run].stamp
    in_place(run, "other")
    assert content_hash(run) != digest
    assert buckets.entries(run)[run].stamp != stamp


def test_a_file_is_hashed_once_and_a_stored_one_never_again(tmp_path, monkeypatch):
    (run := tmp_path / "run").write_bytes(DATA)
    output, hashed, sha256_in = Store(tmp_path).produce("search/x", [], write), [], checksums.sha256_in
    checksums._hashes.clear()
    monkeypatch.setattr(checksums, "sha256_in", lambda file: hashed.append(file.name) or sha256_in(file))
    with ThreadPoolExecutor(4) as pool:
        digests = set(pool.map(content_hash, [run, output.folder / "result"] * 4))
    assert (digests, hashed) == ({hashlib.sha256(DATA).hexdigest()}, [str(run)])


@pytest.mark.parametrize("how", DAMAGE)
@pytest.mark.parametrize("name", ["result", "step.json"])
def test_a_damaged_output_is_not_sent_and_is_made_again(store, how, name):
    output = store.produce("search/x", [], write)
    assert is_current(output.folder)
    store.spoil(output.folder / name, how)
    assert not is_stored(output.folder)
    with pytest.raises((ServiceError, InputError), match=f"{name} .*missing.*`phosdia jobs retry`"):
        download(store, output.uri("result"))
    assert not store.produce("search/x", [], write).provenance.reused
    assert is_stored(output.folder)
    assert download(store, output.uri("result")) == DATA
    assert store.produce("search/x", [], write).provenance.reused


@pytest.mark.parametrize(
    ("how", "given"), [("cut", "result"), ("zeroed", "result"), *((how, "") for how in DAMAGE)]
)
def test_a_damaged_output_is_not_fed_to_a_later_step(store, how, given):
    output = store.produce("search/x", [], write)
    store.produce("search/later", [existing_path(output.uri(given))], write)
    store.spoil(output.folder / "result", how)
    with pytest.raises(ServiceError, match="result in the store is missing, cut or changed") as refusal:
        store.produce("search/later", [existing_path(output.uri(given))], write)
    assert refusal.value.code == "DAMAGED_OUTPUT"


@pytest.mark.parametrize("how", ["cut", "zeroed"])
def test_a_damaged_upload_is_refused_and_can_be_sent_again(store, how):
    digest = hashlib.sha256(DATA).hexdigest()
    probe = UploadFileRequest(name="run.mzML", size_bytes=len(DATA), sha256=digest)
    whole = UploadFileRequest(name="run.mzML", size_bytes=len(DATA), sha256=digest, data=DATA)
    uri = receive(store, whole, 1e6).uri
    assert receive(store, probe, 1e6).uri == uri
    store.spoil(to_path(uri), how)
    with pytest.raises(InputError, match="no longer as it was uploaded"):
        store.produce("search/x", [existing_path(uri)], write)
    assert not receive(store, probe, 1e6).uri
    assert download(store, receive(store, whole, 1e6).uri) == DATA


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_model_is_refused_and_can_be_stored_again(store, tmp_path, how):
    (tmp_path / "spectrum.safetensors").write_bytes(DATA)
    registry = Registry(store.root)
    store.spoil(registry.add("mine", tmp_path, {}) / "spectrum.safetensors", how)
    with pytest.raises(InputError, match="Restore it from a backup, or train it again"):
        registry.find("mine")
    assert registry.add("mine", tmp_path, {}) == registry.find("mine") == store.root / "models" / "mine" / "2"


def test_a_record_of_the_first_release_is_checked_by_size_and_a_newer_one_is_refused(tmp_path):
    (folder := tmp_path / "search" / "x" / ("0" * 32)).mkdir(parents=True)
    (folder / "result").write_bytes(DATA)
    record = {"version": 1, "summary": {}, "notes": [], "duration_s": 1.0, "sizes": {"result": len(DATA)}}
    (folder / "step.json").write_text(json.dumps(record))
    store, uri = Store(tmp_path), (folder / "result").as_uri()
    assert (download(store, uri), is_stored(folder), is_current(folder)) == (DATA, True, False)
    (folder / "result").write_bytes(DATA[:9])
    with pytest.raises(ServiceError, match="cut or changed"):
        download(store, uri)
    (folder / "step.json").write_text(json.dumps(record | {"version": 3}))
    with pytest.raises(InputError, match="written by a newer phosdia"):
        download(store, uri)
