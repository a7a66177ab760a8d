"""The Dockerfiles and the compose files, without an engine. tests/cluster builds the image."""

import json
import os
import tomllib

import pytest
from deploy.chart import ROOT, TOOLS, run
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from phosdia import __version__
from phosdia.cli.arguments import build_parser

pytestmark = pytest.mark.integration
DOCKER, COMPOSE = ROOT / "deploy" / "docker", ROOT / "deploy" / "compose"


@pytest.mark.parametrize("name", ["Dockerfile", "triton.Dockerfile"])
def test_hadolint(name):
    assert run(TOOLS / "hadolint", "--config", ROOT / ".hadolint.yaml", DOCKER / name).stdout == ""


def test_the_pins_meet_every_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pins = dict(line.split("==") for line in (DOCKER / "pins.txt").read_text().splitlines()[1:])
    for wanted in map(Requirement, project["dependencies"] + extras["cluster"] + extras["triton"]):
        if wanted.marker is None or wanted.marker.evaluate({"sys_platform": "linux"}):
            pin = pins.get(canonicalize_name(wanted.name))
            assert pin and pin in wanted.specifier, f"Run `make pins` for {wanted}."


def composed(*names):
    files = [f"--file={COMPOSE / name}" for name in names]
    env = os.environ | {"PHOSDIA_SERVICE_TOKEN": "t" * 16, "PHOSDIA_DATA": "/data"}
    services = json.loads(run(TOOLS / "docker-compose", *files, "config", "--format=json", env=env).stdout)
    server = services["services"]["phosdia"]
    return services["services"], build_parser().parse_args(
        server["entrypoint"][1:] + (server["command"] or [])
    )


def test_compose_serves_everything_on_loopback_with_tokens():
    services, arguments = composed("compose.yaml")
    assert arguments.service == "all" and arguments.access and not arguments.triton
    assert {port["host_ip"] for port in services["phosdia"]["ports"]} == {"127.0.0.1"}
    assert services["phosdia"]["image"] == f"phosdia:{__version__}"


def test_compose_keeps_triton_private():
    services, arguments = composed("compose.yaml", "compose.triton.yaml")
    assert arguments.triton == "triton:8001"
    assert "ports" not in services["triton"] and list(services["triton"]["networks"]) == ["models"]
    assert services["triton"]["image"] == f"phosdia-triton:{__version__}"
