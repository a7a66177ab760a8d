"""The training loop, for new models and for fine-tuning alike."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from safetensors import safe_open
from safetensors.torch import save_file
from torch import nn

from phosdia.prediction import encoding
from phosdia.prediction.devices import best_device, has_fast_bfloat16
from phosdia.prediction.model import Model
from phosdia.prediction.network import IRT_SCALE, MobilityNetwork
from phosdia.prediction.training.examples import Examples, comparable
from phosdia.prediction.training.muon import Muon

_CLEAN_ANGLE = 0.1


@dataclass(frozen=True)
class Schedule:
    """The learning rate warms up, then falls linearly to zero at the last epoch."""

    epochs: int
    learning_rate: float = 4e-3
    weight_decay: float = 0.1
    batch_residues: int = 2400
    patience: int | None = None  # stop after this many epochs without a better validation loss
    default_source_share: float = 0.0  # of examples shown as the default source, which thus learns them all
    mixed_precision: bool = True
    seed: int = 0


def fit(
    model: Model,
    training: Examples,
    validation: Examples,
    schedule: Schedule,
    checkpoint: Path | None = None,
    on_epoch: Callable[[int, float], None] = lambda epoch, loss: None,
    on_step: Callable[[float], None] = lambda epochs: None,
) -> None:
    """Train `model` in place, ending on the weights with the best validation loss.

    `checkpoint` is rewritten after each epoch; if it exists, training goes on from it. `on_step` is told
    how many epochs are done.
    """
    device = best_device()
    state = _State(model.network.to(device), schedule)
    if checkpoint and checkpoint.exists():
        state.load(checkpoint)
    while len(state.losses) < schedule.epochs and not state.has_stalled(schedule.patience):
        _train_epoch(state, training, schedule, device, on_step)
        state.record(validation_loss(model.network, validation, schedule.mixed_precision))
        if checkpoint:
            state.save(checkpoint)
        on_epoch(len(state.losses), state.losses[-1])
    model.network.load_state_dict(state.best)
    model.network.cpu().eval()


@torch.no_grad()
def validation_loss(network: nn.Module, examples: Examples, mixed_precision: bool = False) -> float:
    network.eval()
    device = next(network.parameters()).device
    batches = encoding.batches_by_length(examples.peptides.lengths, np.arange(len(examples)), 4000)
    total = sum(
        float(_loss(network, examples, rows, examples.sources[rows], device, mixed_precision))
        for rows in batches
    )
    return total / len(examples)


def _train_epoch(
    state: "_State",
    examples: Examples,
    schedule: Schedule,
    device: torch.device,
    on_step: Callable[[float], None],
) -> None:
    epoch = len(state.losses)
    rng = np.random.default_rng([schedule.seed, epoch])
    torch.manual_seed(int(rng.integers(2**31)))
    shuffled = rng.permutation(len(examples))
    batches = list(encoding.batches_by_length(examples.peptides.lengths, shuffled, schedule.batch_residues))
    state.network.train()
    for step, number in enumerate(rng.permutation(len(batches))):
        done = (epoch + (step + 0.5) / len(batches)) / schedule.epochs
        on_step(done * schedule.epochs)
        rows = batches[number]
        sources = examples.sources[rows] * (rng.random(len(rows)) >= schedule.default_source_share)
        (
            _loss(state.network, examples, rows, sources, device, schedule.mixed_precision)
            * len(batches)
            / len(examples)
        ).backward()
        nn.utils.clip_grad_norm_(state.network.parameters(), 1.0)
        for optimiser in state.optimisers:
            optimiser.param_groups[0]["lr"] = schedule.learning_rate * min(done / 0.02, 1 - done)
            optimiser.step()
            optimiser.zero_grad()


def _loss(
    network: nn.Module,
    examples: Examples,
    rows: np.ndarray,
    sources: np.ndarray,
    device: torch.device,
    mixed_precision: bool,
) -> torch.Tensor:
    """Summed over the batch."""
    batch = encoding.encode(examples.peptides, rows, examples.charges[rows], sources).to(device)
    target = torch.from_numpy(examples.targets(rows)).to(device)
    with torch.autocast(device.type, torch.bfloat16, enabled=mixed_precision and has_fast_bfloat16(device)):
        predicted = network(batch)
    if isinstance(network, MobilityNetwork):
        # Many ions have a second conformer, far from the first. An absolute error settles on the likelier one.
        errors = 100 * (predicted / target).log()
        return nn.functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="sum", beta=0.3) / 10
    if target.ndim == 1:
        errors = nn.functional.smooth_l1_loss(
            predicted, target.expand_as(predicted), reduction="none", beta=0.5
        )
        return errors.mean() * len(rows) / IRT_SCALE
    predicted, target = comparable(predicted, target, examples.ceilings(rows).to(device)), target.nan_to_num()
    main = (..., slice(2), slice(2))  # charges 1 and 2, intact or less H3PO4
    angle = (_angle(predicted, target) + _angle(predicted[main], target[main])) / 2
    # Spectra differ in their noise, and some have the wrong site: the logarithm listens most to the clean ones.
    return torch.log1p(angle / _CLEAN_ANGLE).sum() * _CLEAN_ANGLE * 4


def _angle(predicted: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    cosine = nn.functional.cosine_similarity(predicted.flatten(1), target.flatten(1), eps=1e-4)
    return torch.acos(cosine.clamp(-0.9999, 0.9999)) * 2 / math.pi


class _State:
    """All that training needs in order to go on. Hidden matrices use Muon, the rest AdamW."""

    def __init__(self, network: nn.Module, schedule: Schedule) -> None:
        self.network = network
        self.losses: list[float] = []
        self.best = self._weights()
        hidden: list[nn.Parameter] = []
        other: list[nn.Parameter] = []
        for name, weight in network.named_parameters():
            is_hidden = weight.ndim == 2 and any(part in name for part in ("layers", "recurrent", "widen"))
            (hidden if is_hidden else other).append(weight)
        self.optimisers: list[torch.optim.Optimizer] = [
            Muon(hidden, weight_decay=schedule.weight_decay),
            torch.optim.AdamW(other, weight_decay=0.0, betas=(0.9, 0.99)),
        ]

    def _weights(self) -> dict[str, torch.Tensor]:
        return {name: value.detach().clone() for name, value in self.network.state_dict().items()}

    def record(self, loss: float) -> None:
        if loss < min(self.losses, default=math.inf):
            self.best = self._weights()
        self.losses.append(loss)

    def has_stalled(self, patience: int | None) -> bool:
        if patience is None or not self.losses:
            return False
        return len(self.losses) - 1 - int(np.argmin(self.losses)) >= patience

    def save(self, path: Path) -> None:
        tensors = {f"now/{name}": value for name, value in self._weights().items()}
        tensors |= {f"best/{name}": value for name, value in self.best.items()}
        for number, optimiser in enumerate(self.optimisers):
            for parameter, moments in optimiser.state_dict()["state"].items():
                tensors |= {f"{number}/{parameter}/{name}": value for name, value in moments.items()}
        partial = path.with_suffix(".partial")
        save_file(tensors, partial, {"version": "1", "losses": json.dumps(self.losses)})
        partial.replace(path)

    def load(self, path: Path) -> None:
        groups: dict[str, dict[str, torch.Tensor]] = {}
        with safe_open(path, "pt") as file:
            self.losses = json.loads(file.metadata()["losses"])
            for key in file.keys():  # noqa: SIM118
                group, _, name = key.rpartition("/")
                groups.setdefault(group, {})[name] = file.get_tensor(key)
        self.network.load_state_dict(groups["now"])
        self.best = groups["best"]
        for number, optimiser in enumerate(self.optimisers):
            saved = {int(key[2:]): value for key, value in groups.items() if key.startswith(f"{number}/")}
            optimiser.load_state_dict(
                {"state": saved, "param_groups": optimiser.state_dict()["param_groups"]}
            )
