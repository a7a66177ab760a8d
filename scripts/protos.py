"""Work on protos/.

generate: write the stubs and the API reference.
check: lint the protos, compare them with every release's, and see that the stubs and the reference are up to date.
release: keep the protos as those of the present version.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from api_reference import reference_page
from google.longrunning import operations_pb2

from phosdia import __version__

ROOT = Path(__file__).resolve().parents[1]
PROTOS, STUBS = ROOT / "protos", ROOT / "clients" / "phosdia_client" / "v1"
REFERENCE = ROOT / "docs" / "api-reference.md"
TOOLS = Path(sys.executable).parent
BUF = TOOLS / "buf"
RELEASED = PROTOS / "released"  # a buf image for each release, which never changes


def stage(protos: Path, workspace: Path) -> None:
    """A buf workspace of our protos and the Google ones that they import, so that nothing is downloaded."""
    shutil.copytree(protos / "phosdia", workspace / "ours" / "phosdia")
    google = Path(operations_pb2.__file__).parents[1]
    for name in (
        "api/annotations",
        "api/client",
        "api/field_behavior",
        "api/http",
        "api/launch_stage",
        "rpc/status",
    ):
        target = workspace / "google" / "google" / f"{name}.proto"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(google / f"{name}.proto", target)
    (workspace / "google" / "google" / "longrunning").mkdir()
    shutil.copy(
        google / "longrunning/operations_proto.proto",
        workspace / "google/google/longrunning/operations.proto",
    )
    (workspace / "buf.yaml").write_text(
        (protos / "buf.yaml").read_text() + "modules:\n  - path: ours\n  - path: google\n"
    )


def generate(workspace: Path) -> dict[str, str]:
    """The stubs' files by name. They live in the client's package, not in the server's."""
    out = workspace / "out"
    out.mkdir()
    command = [sys.executable, "-m", "grpc_tools.protoc", "-Iours", "-Igoogle"]
    command += [f"--plugin=protoc-gen-mypy={TOOLS / 'protoc-gen-mypy'}", "--mypy_out=quiet:out"]
    command += [
        "--python_out=out",
        "--grpc_python_out=out",
        "--descriptor_set_out=descriptors",
        "--include_source_info",
    ]
    command += sorted(str(path.relative_to(workspace)) for path in workspace.glob("ours/**/*.proto"))
    subprocess.run(command, cwd=workspace, check=True)
    stubs = {"__init__.py": '"""Generated from protos/ by `make stubs`."""\n'}
    for path in (out / "phosdia" / "v1").iterdir():
        if not path.name.endswith("_grpc.py") or "Stub" in path.read_text():
            stubs[path.name] = re.sub(
                r"\bphosdia\.v1(?= import |\.\w+_pb2)", "phosdia_client.v1", path.read_text()
            )
    return stubs


def check_with_buf(workspace: Path) -> None:
    subprocess.run([BUF, "lint", "ours"], cwd=workspace, check=True)
    subprocess.run([BUF, "format", "--diff", "--exit-code", "ours"], cwd=workspace, check=True)
    if not (images := sorted(RELEASED.glob("*.binpb"))):
        sys.exit(f"{RELEASED} holds no release to compare the protos with. Restore it from the repository.")
    for image in images:
        if subprocess.run([BUF, "breaking", "ours", "--against", image], cwd=workspace).returncode:
            sys.exit(f"The changes above would break programs that were written for release {image.stem}.")


def keep_as_released(workspace: Path) -> None:
    if (image := RELEASED / f"{__version__}.binpb").exists():
        sys.exit(f"{image} exists, and a release never changes. Raise the version first.")
    subprocess.run(
        [BUF, "build", "ours", "--exclude-source-info", "--output", image], cwd=workspace, check=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["generate", "check", "release"])
    action = parser.parse_args().action
    with tempfile.TemporaryDirectory() as folder:
        stage(PROTOS, Path(folder))
        if action == "release":
            keep_as_released(Path(folder))
            return
        if action == "check":
            check_with_buf(Path(folder))
        stubs = generate(Path(folder))
        page = reference_page(Path(folder, "descriptors").read_bytes())
    if action == "generate":
        shutil.rmtree(STUBS, ignore_errors=True)
        STUBS.mkdir()
        REFERENCE.write_text(page)
        for name, text in stubs.items():
            (STUBS / name).write_text(text)
    elif page != REFERENCE.read_text() or stubs != {
        path.name: path.read_text() for path in STUBS.glob("*.py*") if path.is_file()
    }:
        sys.exit("The stubs or the API reference are out of date. Run `make stubs`.")


if __name__ == "__main__":
    main()
