"""A network with its description, and the file that holds both: safetensors, never a pickle."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import nn

from phosdia.errors import InputError
from phosdia.prediction.network import Architecture, Task, build_network
from phosdia.prediction.registry import BUILT_IN

FORMAT_VERSION = 1
SERIES_OF_FRAGMENTATION = {"HCD": "by", "CID": "by", "MSA": "by", "ETD": "cz"}


@dataclass
class Model:
    """`sources` names the data sets that the network was conditioned on. The first is the default."""

    task: Task
    architecture: Architecture
    sources: list[str]
    network: nn.Module
    fragmentation: str = "HCD"

    @classmethod
    def untrained(cls, task: Task, architecture: Architecture, sources: list[str]) -> "Model":
        return cls(task, architecture, sources, build_network(task, architecture))

    @property
    def series(self) -> str:
        """The N-terminal and the C-terminal ion series."""
        return SERIES_OF_FRAGMENTATION[self.fragmentation]


def save_model(model: Model, path: Path) -> None:
    description = {
        "version": FORMAT_VERSION,
        "task": model.task,
        "architecture": asdict(model.architecture),
        "sources": model.sources,
        "fragmentation": model.fragmentation,
    }
    weights = {name: value.cpu().half().contiguous() for name, value in model.network.state_dict().items()}
    save_file(weights, path, {"phosdia": json.dumps(description)})


def load_model(path: Path) -> Model:
    try:
        with safe_open(path, "pt") as file:
            description = json.loads((file.metadata() or {})["phosdia"])
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (OSError, SafetensorError, KeyError, ValueError) as reason:
        raise InputError("BAD_MODEL", f"{path} is not a phosdia model ({reason}).") from None
    if description["version"] > FORMAT_VERSION:
        raise InputError("NEWER_FORMAT", f"{path} was written by a newer phosdia. Upgrade to use it.")
    architecture = Architecture(**description["architecture"])
    model = Model.untrained(description["task"], architecture, description["sources"])
    model.fragmentation = description["fragmentation"]
    model.network.load_state_dict(weights)
    model.network.eval()
    return model


def shipped_model(task: Task, name: str = "default") -> Model:
    return load_model(BUILT_IN[name] / f"{task}.safetensors")
