"""Install a build of PyTorch for this Python, at the version in constraints.txt.

On Linux, PyPI's torch is the CUDA build, which brings several GB of libraries that only a GPU uses. The CPU build
comes from PyTorch's own index. This runs before any other install, so it uses the standard library alone.
"""

import argparse
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

CONSTRAINTS = Path(__file__).resolve().parents[1] / "constraints.txt"
INDEX = "https://download.pytorch.org/whl"


def pinned_version() -> str:
    [version] = re.findall(r"^torch==(\S+)", CONSTRAINTS.read_text(), re.MULTILINE)
    return version


def installed_build() -> str:
    """The part of its version after the plus sign. PyPI's build has none."""
    try:
        return metadata.version("torch").partition("+")[2] or "cuda"
    except metadata.PackageNotFoundError:
        return ""


def pip_installs(*arguments: str, silently: bool = False) -> bool:
    command = [sys.executable, "-m", "pip", "install", "--quiet", *arguments]
    return subprocess.run(command, capture_output=silently).returncode == 0


def install_cpu_build(version: str) -> bool:
    say("Installing the CPU build of PyTorch. For an NVIDIA GPU, run `make install TORCH=cuda`.")
    # What torch itself needs comes later, with phosdia's other requirements.
    wanted = ("--no-deps", f"torch=={version}+cpu")
    # The first try finds a build that is already installed, or one on a mirror that pip is set up for.
    return pip_installs(*wanted, silently=True) or pip_installs(
        *wanted, "--index-url", f"{INDEX}/cpu", "--retries", "1", "--timeout", "30"
    )


def install(build: str, version: str) -> bool:
    if sys.platform != "linux":
        return pip_installs(f"torch=={version}")
    if build == "cpu":
        if install_cpu_build(version):
            return True
        say(
            f"The CPU build could not be had from {INDEX}/cpu, so pip's usual build is next. From PyPI that is "
            "the CUDA build: it also runs without a GPU, but takes several GB. Press Ctrl-C to stop."
        )
        return pip_installs(f"torch=={version}")
    say("Installing a CUDA build of PyTorch, which takes several GB.")
    if build == "cuda":
        # With two equals signs, an installed CPU build of this version would do.
        return pip_installs(f"torch==={version}")
    return pip_installs(f"torch=={version}+{build}", "--index-url", f"{INDEX}/{build}")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "build",
        nargs="?",
        help="cpu; cuda, which is PyPI's; or one of PyTorch's own, such as cu126. Default: as installed, or cpu",
    )
    build = parser.parse_args().build or installed_build() or "cpu"
    if not re.fullmatch(r"cpu|cuda|cu\d+", build):
        parser.error(f"{build!r} is not a build of PyTorch. Give cpu, cuda, or a CUDA version as cu126.")
    if not install(build, pinned_version()):
        sys.exit(f"The {build} build of PyTorch could not be installed. pip's reason is above.")


if __name__ == "__main__":
    main()
