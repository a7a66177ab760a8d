"""What an install gives, outside the checkout."""

import json
import os
import subprocess
import sys
import tomllib
import zipfile

import pytest
from servers import ROOT, Service

import phosdia
from phosdia.cli.commands.demo import PLANTED_SPACE

CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, **options):
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def installed(folder, *requirements):
    """A new venv's programs. They run without this checkout on their path."""
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin" / "pip", "install", "--constraint", ROOT / "constraints.txt", *requirements, env=CLEAN)
    return folder / "bin"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """Of what is committed."""
    run("git", "clone", "--depth=1", ROOT.as_uri(), folder := tmp_path_factory.mktemp("clone"))
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    """Built from the source archive, so that a file which that lacks is missed here too."""
    run(sys.executable, "-m", "build", "--outdir", folder := tmp_path_factory.mktemp("dist"), clone)
    return next(folder.glob("*.whl"))


@pytest.mark.integration
def test_the_wheel_holds_every_file_of_the_packages(clone, wheel):
    tracked = run("git", "ls-files", "services", "clients/phosdia_*", cwd=clone).split()
    assert {name.partition("/")[2] for name in tracked} <= set(zipfile.ZipFile(wheel).namelist())


def with_phosdia(requirement, folder):
    """The command of a clean venv, which has the CPU build of PyTorch."""
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin" / "python", ROOT / "scripts" / "install_torch.py", env=CLEAN)
    command = installed(folder, requirement) / "phosdia"
    assert "_shtab_phosdia" in run(command, "completion", "bash", env=CLEAN)
    return command


@pytest.mark.integration
def test_a_whole_job_and_the_demo_work_from_the_wheel(wheel, simulated, demo, tmp_path):
    """The small job takes every step afresh, so the demo may reuse the steps that its store holds."""
    command = with_phosdia(wheel, tmp_path / "venv")
    inputs = ("--fasta", simulated / "proteins.fasta", "--design", simulated / "design.tsv", "--threads", 1)
    printed = run(
        command,
        "run",
        *simulated.glob("*.mzML"),
        *inputs,
        *PLANTED_SPACE,
        "--out",
        "job",
        cwd=tmp_path,
        env=CLEAN,
    )
    assert "in 4 of 4 runs" in printed and "tested sites changed" in printed
    assert "fine-tuning" in json.loads((tmp_path / "job" / "job.json").read_text())["steps"]
    assert "Found against planted" in run(
        command, "demo", "--store", demo[0] / "store", cwd=tmp_path, env=CLEAN
    )


@pytest.mark.git_install
def test_the_demo_works_from_a_git_url(tmp_path):
    command = with_phosdia(f"git+{ROOT.as_uri()}", tmp_path / "venv")
    assert "Found against planted" in run(command, "demo", cwd=tmp_path, env=CLEAN)


@pytest.mark.integration
def test_the_client_installs_by_itself_and_calls_a_server(clone, tmp_path):
    assert (
        tomllib.loads((clone / "clients" / "pyproject.toml").read_text())["project"]["version"]
        == phosdia.__version__
    )
    programs = installed(tmp_path / "venv", clone / "clients")
    assert not {"torch", "numba", "phosdia"} & set(run(programs / "pip", "list", env=CLEAN).split())
    with Service("all", tmp_path / "store", tmp_path / "log") as server:
        script = (
            "import pandas, phosdia_client\n"
            f"client = phosdia_client.Client('{server.address}', progress=True)\n"
            "print(len(client.predict(pandas.DataFrame({'peptide': ['PEPTIDEK'], 'charge': 2}), fragments=5).library))"
        )
        assert run(programs / "python", "-c", script, cwd=tmp_path, env=CLEAN) == "5\n"
