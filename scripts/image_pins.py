"""Write deploy/docker/pins.txt: the installed version of everything that the images hold."""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

PINS = Path(__file__).parents[1] / "deploy" / "docker" / "pins.txt"
# The CUDA libraries differ between torch's builds, each of which pins its own.
_LEFT_TO_TORCH = ("nvidia-", "cuda-", "triton")


def needed(wanted: Requirement, seen: set[tuple[str, str]]) -> set[str]:
    name = canonicalize_name(wanted.name)
    for extra in {"", *wanted.extras}:
        if (name, extra) not in seen:
            seen.add((name, extra))
            for own in map(Requirement, metadata.requires(name) or []):
                is_cuda = name == "torch" and own.name.startswith(_LEFT_TO_TORCH)
                if not is_cuda and (own.marker is None or own.marker.evaluate({"extra": extra})):
                    needed(own, seen)
    return {name for name, _ in seen}


def main() -> None:
    names = sorted(needed(Requirement("phosdia[cluster,triton]"), set()) - {"phosdia"})
    lines = [f"{name}=={Version(metadata.version(name)).public}\n" for name in names]
    PINS.write_text("# What the images hold. `make pins` writes this from .venv.\n" + "".join(lines))


if __name__ == "__main__":
    main()
