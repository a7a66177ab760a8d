"""The services' image, built with buildah on a Debian base that is made here. This needs root."""

import json
import shutil
import sys

import pytest
from deploy.chart import ROOT, run

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    assert shutil.which("buildah") and shutil.which("debootstrap"), "Install buildah and debootstrap."
    folder = tmp_path_factory.mktemp("buildah")
    flags = ["--storage-driver=vfs", f"--root={folder / 'images'}", f"--runroot={folder / 'state'}"]
    yield lambda *arguments, **options: run("buildah", *flags, *arguments, **options).stdout
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def base(buildah):
    """Like python:3.11-slim-bookworm, but its pip looks in /wheels alone."""
    system = ROOT / "build" / "debian"
    if not system.exists():
        unfinished = system.with_suffix(".partial")
        shutil.rmtree(unfinished, ignore_errors=True)
        run("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", unfinished)
        unfinished.rename(system)
    container = buildah("from", "scratch").strip()
    buildah("add", container, system, "/")
    path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin"
    buildah("config", f"--env={path}", "--env=PIP_NO_INDEX=1", "--env=PIP_FIND_LINKS=/wheels", container)
    buildah("commit", "--rm", container, "localhost/base")
    return "localhost/base"


@pytest.fixture(scope="module")
def container(buildah, base):
    wheels, docker = ROOT / "build" / "wheels", ROOT / "deploy" / "docker"
    pip = [sys.executable, "-m", "pip", "wheel", "--wheel-dir", wheels, "--find-links", wheels]
    run(*pip, "--requirement", docker / "pins.txt")
    buildah(
        *(
            "build",
            "--isolation=chroot",
            "--pull-never",
            f"--build-arg=BASE={base}",
            "--tag=localhost/phosdia",
        ),
        *(f"--volume={wheels}:/wheels:ro", f"--file={docker / 'Dockerfile'}", ROOT),
    )
    return buildah("from", "--pull-never", "localhost/phosdia").strip()


def test_the_image_is_not_root(buildah, container):
    config = json.loads(buildah("inspect", container))["OCIv1"]["config"]
    assert (config["User"], config["Entrypoint"]) == ("10001:10001", ["phosdia"])
    assert buildah("run", "--isolation=chroot", container, "id", "-u") == "10001\n"


def test_the_demo_compiles_nothing_and_writes_to_tmp_alone(buildah, container, tmp_path):
    tmp_path.chmod(0o777)
    inside = ["run", "--isolation=chroot", f"--volume={tmp_path}:/tmp", container]
    printed = buildah(*inside, "phosdia", "demo", "--out", "/tmp/demo")
    assert "Found against planted" in printed and (tmp_path / "demo" / "report.html").exists()

    root = buildah("mount", container).strip()
    shipped = run("find", f"{root}/opt/phosdia/kernels", "-name", "*.nbi").stdout.split()
    assert len(shipped) > 20
    assert run("diff", "--recursive", f"{root}/opt/phosdia/kernels", tmp_path / "numba").stdout == ""
    assert run("find", root, "-user", 10001, "-printf", "%P\n").stdout == "var/lib/phosdia\n"
    for index in (tmp_path / "numba").rglob("*.nbi"):
        assert b"x86-64-v3" in index.read_bytes()
