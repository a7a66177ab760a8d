"""Jobs whose raw files are archived, whose stored files are damaged, or whose first runs fail."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from servers import Service, postgres, seaweedfs
from support import phosdia, tables_in, write_empty_run

from phosdia.cli.connection import embedded
from phosdia.cli.flags import SERVICES
from phosdia.coordinator.pipeline import Pipeline
from phosdia.coordinator.plan import plan_job
from phosdia.coordinator.steps import DirectSteps
from phosdia.errors import InputError
from phosdia.runtime.operations import Task
from phosdia.runtime.uris import to_path
from phosdia_client import Client, Credentials, ServiceError
from phosdia_client.v1.coordinator_pb2 import SubmitJobRequest
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse

pytestmark = pytest.mark.integration

SETTINGS = {"library": {"model": "fast"}, "search": {"fine_tune": False}}


def zeroed(data):
    return data[:100] + bytes(100) + data[200:]


@pytest.fixture(params=["folder and SQLite", "S3 and PostgreSQL"])
def site(request, tmp_path):
    """A server, and the `files` in which it keeps its store under `root`."""
    from fsspec.implementations.local import LocalFileSystem

    with ExitStack() as stack:
        root, store, files, env = tmp_path.as_uri(), tmp_path / "store", LocalFileSystem(auto_mkdir=True), {}
        if request.param.startswith("S3"):
            (tmp_path / "s3").mkdir()
            s3 = stack.enter_context(seaweedfs(tmp_path / "s3"))
            database = stack.enter_context(postgres(tmp_path / "postgres.log"))
            root, store, files = "s3://phosdia", "s3://phosdia/store", s3.files
            env = s3.env | {"PHOSDIA_DATABASE_URL": database.url}
        server = stack.enter_context(Service("all", store, tmp_path / "log", "--scratch-gb", 0, env=env))
        client = stack.enter_context(Client(server.address))
        yield SimpleNamespace(server=server, client=client, files=files, root=root)


def test_a_job_keeps_its_archived_runs_and_restores_its_damaged_files(site, small, tmp_path):
    client, files, out = site.client, site.files, tmp_path / "out"

    def jobs(*arguments):
        return phosdia("jobs", *arguments, "--server", site.server.address)

    runs = [f"{site.root}/runs/{name}.mzML" for name in ("a", "b", "c")]
    for uri, run in zip(runs, small.runs):
        files.pipe_file(uri, run.read_bytes())
    name = client.submit(client.job_request(runs[:1], library=small.library, settings=SETTINGS)).name
    first = client.wait(name).result
    alone = client.table(name, "report.parquet")

    files.rm_file(runs[0])
    client.add_runs(name, runs[1:2])
    result = client.wait(name).result
    assert [run for _, run in site.server.searches()] == ["a", "a", "b"]
    assert result.runs[0] == first.runs[0]
    assert result.input_hashes[runs[0]] == first.input_hashes[runs[0]]
    assert any("The raw files of a are gone" in note and "1 of its 2 runs" in note for note in result.notes)
    counts = client.table(name, "report.parquet").Run.value_counts()
    assert result.steps["revisit a"].reused and not any("revisit" in note for note in result.notes)
    assert client.table(name, "report.parquet").groupby("Run")["RT.Start"].count()["a"] > 0.9 * len(alone)
    assert min(counts["a"], counts["b"]) > 0.9 * len(alone) > 100
    assert jobs("clean", "--min-age-hours", 0).returncode == 0
    assert jobs("download", name, "--out", out).returncode == 0
    tables, uris = tables_in(out), {file.name: file.uri for file in result.files}

    files.pipe_file(uris["report.parquet"], zeroed(files.cat_file(uris["report.parquet"])))
    files.rm_file(uris["msstats_ptm.csv"])
    refused = jobs("download", name, "--out", out)
    assert refused.returncode and "report.parquet in the store is missing, cut or changed" in refused.stderr
    assert tables_in(out) == tables
    client.retry(name)
    client.wait(name)
    assert tables_in(client.download_results(name, tmp_path / "restored")) == tables
    assert len(site.server.searches()) == 3
    assert client.retry(name).HasField("end_time")

    client.add_runs(name, runs[2:])
    client.cancel(name)
    older = jobs("download", name, "--out", out)
    assert (
        "older than the job's latest attempt, which was cancelled. They have 2 of its 3 runs" in older.stderr
    )
    assert "older than" in json.loads((out / "job.json").read_text())["notes"][0]
    with pytest.warns(UserWarning, match="older than its latest attempt"):
        client.table(name, "sites.tsv")

    peaks = f"{result.runs[0].result_uri}/peaks.parquet"
    files.pipe_file(peaks, zeroed(files.cat_file(peaks)))
    for action in (client.retry, lambda name: client.add_runs(name, small.runs[3:])):
        with pytest.raises(ServiceError, match=r"runs/a\.mzML.* missing or damaged\. Put the files back"):
            action(name)
    assert client.job(name).runs == 3


def test_another_run_stands_in_for_a_failed_first_run_and_a_damaged_store_is_mended(small, tmp_path):
    """The middle run by name is the one that a first pass of one run chooses."""
    for name in ("a", "copy"):
        shutil.copy(small.runs[0], tmp_path / f"{name}.mzML")
    (tmp_path / "bad.mzML").write_bytes(small.runs[0].read_bytes()[:500_000])
    settings = SETTINGS | {"search": {"fine_tune": False, "library_runs": 1}}
    (tmp_path / "settings.yaml").write_text(json.dumps(settings))
    out = tmp_path / "out"
    command = ["run", *tmp_path.glob("*.mzML"), "--library", small.library, "--out", out]
    command += ["--config", tmp_path / "settings.yaml"]

    result = phosdia(*command)
    assert result.returncode == 3, result.stderr
    assert "The first pass searched a in place of bad, which failed." in result.stderr
    assert "The runs a and copy have the same content." in result.stderr
    assert set(pd.read_parquet(out / "report.parquet").Run) == {"a", "copy"}

    tables = tables_in(out)
    for path in (out / "store").glob("*/*/*/report.parquet"):
        path.write_bytes(zeroed(path.read_bytes()))
    assert phosdia(*command).returncode == 3
    steps = json.loads((out / "job.json").read_text())["steps"]
    assert (steps["search a"]["reused"], steps["cohort"]["reused"]) == (True, False)
    assert tables_in(out) == tables

    for path in (out / "store").glob("*/*/*/chromatograms.parquet"):
        path.write_bytes(zeroed(path.read_bytes()))
    analysis = phosdia("stats", out, "--out", tmp_path / "analysis")
    assert (analysis.returncode, "no chromatograms" in analysis.stderr) == (0, False)
    # Only a folder without traces of its own needs the store's.
    (out / "traces.parquet").unlink()
    analysis = phosdia("stats", out, "--out", tmp_path / "analysis")
    assert (analysis.returncode, "no chromatograms of copy" in analysis.stderr) == (0, True)


def test_files_that_change_between_the_steps_of_a_job_are_noticed(small, tmp_path):
    def run(library, meddle):
        """It meddles once, between the search and the cohort step."""
        request = SubmitJobRequest(run_uris=[small.runs[0].as_uri()], settings={"search": {"passes": 1}})
        request.sources.library_uris.append(library.as_uri())

        class Steps(DirectSteps):
            def run(self, step, request, response_type):
                response = super().run(step, request, response_type)
                if step == f"search {small.runs[0].stem}":
                    meddle(to_path(response.result_uri), to_path(request.library_uri))
                return response

        task = Task("job", request)
        return Pipeline(plan_job(host, request), Steps(host, task, 1), task).run()

    def damage_search(search, library):
        shutil.copy(library, tmp_path / "ready.arrow")
        (search / "peaks.parquet").write_bytes(zeroed((search / "peaks.parquet").read_bytes()))

    with embedded(tmp_path / "store", SERVICES) as (host, _):
        job = run(small.library, damage_search)
        assert job.cohort.precursors > 100
        assert (job.steps["library"].reused, job.steps[f"search {small.runs[0].stem}"].reused) == (
            True,
            False,
        )
        with pytest.raises(InputError, match=r"ready\.arrow was changed"):
            run(tmp_path / "ready.arrow", lambda search, library: library.write_bytes(library.read_bytes()))


def test_a_run_that_is_replaced_before_its_revisit_keeps_its_search_and_is_named(small, tmp_path):
    run = Path(shutil.copy(small.runs[0], tmp_path / "a.mzML"))
    request = SubmitJobRequest(run_uris=[run.as_uri()], settings={"search": {"passes": 1}})
    request.sources.library_uris.append(small.library.as_uri())

    class Steps(DirectSteps):
        def run(self, step, request, response_type):
            if step == "plan of revisits":
                shutil.copy(small.runs[1], run)
            return super().run(step, request, response_type)

    with embedded(tmp_path / "store", SERVICES) as (host, _):
        task = Task("job", request)
        job = Pipeline(plan_job(host, request), Steps(host, task, 1), task).run()
    assert any("a could not be revisited" in note and "has changed" in note for note in job.notes)
    report = pd.read_parquet(next(to_path(file.uri) for file in job.files if file.name == "report.parquet"))
    assert report["Precursor.Quantity"].count() > 100 and report["RT.Start"].isna().all()


def test_a_run_that_cannot_be_hashed_does_not_fail_the_library(tmp_path):
    (tmp_path / "one.fasta").write_text(">sp|P1|ONE\nMAAASPEPTIDEKGGGTLLDEEWR\n")
    (damaged := tmp_path / "uploads" / ("0" * 64)).mkdir(parents=True)
    request = BuildLibraryRequest(estimate_only=True)
    request.sources.fasta_uris.append((tmp_path / "one.fasta").as_uri())
    request.sources.run_uris.append(write_empty_run(damaged / "run.mzML").as_uri())
    with embedded(None, ["library"]) as (_, address), Client(address, Credentials()) as client:
        assert client.run(request, BuildLibraryResponse).precursors > 0
