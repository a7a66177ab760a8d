"""The six services as processes, with Triton, PostgreSQL, SeaweedFS and projects, while things break."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pandas as pd
import pytest
from servers import Service, Triton, postgres, seaweedfs, until
from support import phosdia, tables_in

from phosdia.cli.commands.demo import PLANTED_SPACE
from phosdia_client import Client, Credentials
from phosdia_client.v1 import coordinator_pb2 as messages
from phosdia_client.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from phosdia_client.v1.simulation_pb2 import SimulateCohortRequest, SimulateCohortResponse

pytestmark = pytest.mark.integration

TOKENS = {name: f"token-of-{name}-0123456789" for name in ("calm", "stormy")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    projects = {name: {"tokens": [token], "roots": ["s3://phosdia/runs"]} for name, token in TOKENS.items()}
    (folder / "access.yaml").write_text(json.dumps({"projects": projects}))
    with ExitStack() as stack:
        triton = Triton(folder / "triton.log").start()
        stack.callback(triton.kill)
        database = stack.enter_context(postgres(folder / "postgres.log"))
        s3 = stack.enter_context(seaweedfs(tmp_path_factory.mktemp("s3")))
        env = s3.env | {
            "PHOSDIA_SERVICE_TOKEN": "the-services-own-token",
            "PHOSDIA_DATABASE_URL": database.url,
        }
        services = {}
        for name in ("prediction", "simulation", "library", "search", "statistics", "coordinator"):
            flags = ["--access", folder / "access.yaml", "--triton", triton.address, "--max-runs", 2]
            # Nothing stays in the scratch folders, so each step has to fetch what it reads.
            flags += ["--scratch-gb", 0, *(f"--peer={peer}={own.address}" for peer, own in services.items())]
            services[name] = Service(
                name, "s3://phosdia/store", folder / f"{name}.log", *flags, env=env
            ).start()
            stack.callback(services[name].kill)
        for server in (triton, *services.values()):
            server.wait()

        def client(project):
            addresses = {name: service.address for name, service in services.items()}
            return Client(
                addresses["coordinator"],
                Credentials(token=TOKENS[project]),
                addresses=addresses,
                patience_s=600,
            )

        yield SimpleNamespace(s3=s3, database=database, client=client, **services)


def test_a_whole_job_gives_the_tables_of_one_process(site, small, tmp_path):
    flags = (*small.runs[:2], "--fasta", small.fasta, "--model", "fast", *PLANTED_SPACE)
    assert phosdia("run", *flags, "--out", tmp_path / "embedded").returncode == 0
    served = phosdia(
        "run", *flags, "--server", site.coordinator.address, "--upload", "--out", tmp_path / "served",
        PHOSDIA_TOKEN=TOKENS["calm"],
    )  # fmt: skip
    assert served.returncode == 0, served.stderr
    record = json.loads((tmp_path / "served" / "job.json").read_text())
    assert record["tuned_model"]["reference"] == "cohort@1"
    assert record["files"][0]["uri"].startswith("s3://phosdia/store/projects/calm/")
    # Triton forms other batches, so its predictions differ in their last digits.
    ours, theirs = (pd.read_parquet(tmp_path / name / "report.parquet") for name in ("embedded", "served"))
    both = ours.merge(theirs, on=["Run", "Precursor.Id"])
    assert len(both) > 0.97 * max(len(ours), len(theirs), 500)
    assert (both["Precursor.Quantity_x"] / both["Precursor.Quantity_y"]).median() == pytest.approx(
        1, abs=0.001
    )
    with site.client("calm") as client:
        simulated = client.run(SimulateCohortRequest(replicates=1, proteins=1), SimulateCohortResponse)
        assert client.download(simulated.fasta_uri, tmp_path / "fasta").read_text().startswith(">")


def test_a_job_ends_with_the_same_tables_whatever_breaks(site, small, tmp_path):
    for run in small.runs:
        site.s3.files.put_file(str(run), f"phosdia/runs/{run.name}")
    site.s3.files.pipe_file("phosdia/runs/cut.mzML", small.runs[0].read_bytes()[:3_000_000])
    design = pd.read_csv(small.design, sep="\t")
    design.loc[len(design)] = design.iloc[0].replace(small.runs[0].stem, "cut")
    runs = [f"s3://phosdia/runs/{name}.mzML" for name in design.run]

    def finished():
        return [
            line["run"]
            for line in site.search.lines()
            if line.get("job") == name and "SearchRun ended" in line["message"]
        ]

    with site.client("stormy") as client, ThreadPoolExecutor(1) as pool:
        request = client.job_request(
            runs, library=small.library, fasta=small.fasta, design=design, settings={"search": {"passes": 1}}
        )
        name = client.submit(request).name
        waiting = pool.submit(client.wait, name)
        site.library.restart()
        until(site.search.process.children)[0].kill()
        until(finished)
        site.coordinator.restart()
        site.s3.wire.cut()
        until(lambda: any("STORE_UNAVAILABLE" in step.stage for step in client.job(name).progress.steps))
        site.search.restart()
        site.database.restart()
        site.s3.wire.is_cut = False
        job = waiting.result()
        client.download_results(name, tmp_path / "out")
    assert {fate.run: fate.error_code for fate in job.result.runs if fate.error} == {"cut": "TRUNCATED_FILE"}
    assert "s3://phosdia/runs/cut.mzML" in job.result.runs[2].error
    assert tables_in(tmp_path / "out") == tables_in(small.expected)
    done = set()
    for line in (line for line in site.search.lines() if line.get("job") == name):
        assert not (line["message"] == "The search begins." and line["run"] in done)
        done |= {line["run"]} if "SearchRun ended" in line["message"] else set()
    assert len(done) == len(small.runs)


def test_twenty_clients_submit_at_once_and_nothing_is_lost(site, small):
    def submit(number):
        with site.client("calm") as client:
            request = client.job_request(
                [small.runs[number % 2]], library=small.library, settings={"search": {"passes": 1}}
            )
            request.request_id = request.title = f"client {number}"
            name = client.submit(request).name
            assert client.submit(request).name == name
            return client.wait(name)

    before = len(site.search.searches())
    with ThreadPoolExecutor(20) as pool:
        jobs = list(pool.map(submit, range(20)))
    assert len({job.name for job in jobs}) == 20
    assert min(job.result.cohort.precursors for job in jobs) > 200
    assert len(site.search.searches()) - before == 2
    with site.client("calm") as client:
        assert {job.title for job in client.jobs()} >= {f"client {number}" for number in range(20)}
        for job in list(client.jobs()):
            client.delete(job.name)
        CoordinatorServiceStub(client.channel()).CleanStore(messages.CleanStoreRequest(min_age_hours=0))
    assert {key.split("/")[4] for key in site.s3.files.find("phosdia/store/projects/calm")} <= {"models"}
