"""Which build of PyTorch `make install` asks pip for. test_package.py runs the script with the real pip."""

import runpy
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "install_torch.py"


@pytest.fixture
def install(monkeypatch, capsys):
    """Returns each request to pip, with what was said just before it. The first `failures` of them fail."""

    def requests(*words, installed=None, failures=0):
        asked = []

        def pip(command, **_):
            asked.append((" ".join(command), capsys.readouterr().err))
            return subprocess.CompletedProcess(command, len(asked) <= failures)

        def version(name):
            return installed or metadata.distribution("no-such-package")

        monkeypatch.setattr(subprocess, "run", pip)
        monkeypatch.setattr(metadata, "version", version)
        monkeypatch.setattr(sys, "platform", "linux")
        monkeypatch.setattr(sys, "argv", ["install_torch.py", *words])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return asked

    return requests


def test_the_cpu_build_comes_first_and_cuda_only_after_a_warning(install):
    [(local, advice), (own_index, _), (usual, warning)] = install(failures=2)
    assert local.endswith("+cpu") and "TORCH=cuda" in advice
    assert "+cpu --index-url https://download.pytorch.org/whl/cpu" in own_index
    assert "+cpu" not in usual and "several GB" in warning
    assert len(install(failures=1)) == 2


@pytest.mark.parametrize(
    ("words", "installed", "wanted"),
    [
        (["cuda"], "2.0.0+cpu", "torch==="),
        (["cpu"], "2.0.0", "+cpu"),
        ([], "2.0.0", "torch==="),
        ([], "2.0.0+cu126", "+cu126 --index-url"),
    ],
)
def test_a_build_stays_until_another_is_asked_for(install, words, installed, wanted):
    [(request, _)] = install(*words, installed=installed)
    assert wanted in request
