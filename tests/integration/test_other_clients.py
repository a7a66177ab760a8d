"""The server as Node.js and grpcurl see it."""

import json
import re
import shutil
import subprocess

import pytest
from servers import ROOT, Service, program

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with Service("all", folder / "store", folder / "log") as server:
        yield server


def test_the_node_example_predicts_and_runs_a_job(server, small, tmp_path):
    shutil.copytree(ROOT / "protos", tmp_path / "protos")
    folder = shutil.copytree(
        ROOT / "clients" / "node", tmp_path / "clients" / "node", ignore=lambda *_: ["node_modules"]
    )
    quietly = ["--no-audit", "--no-fund", "--no-update-notifier", "--ignore-scripts"]
    subprocess.run([program("npm"), "install", *quietly], cwd=folder, check=True)
    command = [program("node"), "example.js", server.address, small.library, small.runs[0]]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    assert printed.startswith("GHLS(UniMod:21)EGLVTSK: iRT")
    assert int(re.search(r"(\d+) sites", printed)[1]) > 100


def test_the_manuals_grpcurl_examples_work(server):
    examples = re.findall(r"^grpcurl (?:.*\\\n)*.*", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    listed, described, predicted, jobs = (
        subprocess.check_output(
            example.replace("grpcurl", program("grpcurl"), 1).replace("127.0.0.1:50051", server.address),
            shell=True,
            text=True,
        )
        for example in examples
    )
    assert "phosdia.v1.CoordinatorService" in listed
    assert "run_uris" in described
    assert len(json.loads(predicted)["spectra"][0]["ions"]) == 25
    assert isinstance(json.loads(jobs), dict)
