"""DreamDIA's network: two LSTM layers over a peak's matrix, then 16 deep features and a score."""

import json
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import nn

from phosdia.dreamdia_network.layout import FOLDS, ROWS, STEPS_A_LOG
from phosdia.errors import InputError
from phosdia.parallel import chunks

DEEP_FEATURES, EPOCHS = 16, 6
_FORMAT_VERSION = 1
# The paper's 128 and 64 units learned from a million peaks. One run has some ten thousand.
_UNITS = (32, 16)
_BATCH, _LEARNING_RATE, _ROW_DROPOUT = 128, 6e-3, 0.15


class PeakNetwork(nn.Module):
    def __init__(self) -> None:
        """It draws from a generator of its own, since torch's is shared between threads."""
        super().__init__()
        self.first = nn.LSTM(ROWS, _UNITS[0], batch_first=True)
        self.second = nn.LSTM(*_UNITS, batch_first=True)
        self.represent, self.judge = nn.Linear(_UNITS[1], DEEP_FEATURES), nn.Linear(DEEP_FEATURES, 1)
        rng = np.random.default_rng(0)
        for weight in self.parameters():
            weight.data = (
                torch.from_numpy(rng.uniform(-1, 1, weight.shape).astype(np.float32))
                / weight.shape[-1] ** 0.5
            )

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        features = self.represent(self.second(self.first(matrices / STEPS_A_LOG)[0])[0].mean(1)).relu()
        return torch.cat([features, self.judge(features)], dim=1)

    def learn(
        self, matrices: np.ndarray, is_target: np.ndarray, epochs: int = EPOCHS, pace: float = 1.0
    ) -> None:
        torch.set_num_threads(1)
        rng, labels = np.random.default_rng(1), torch.from_numpy(is_target.astype(np.float32))
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=0.1, fused=True)
        order = np.concatenate([rng.permutation(len(matrices)) for _ in range(epochs)])
        for part in chunks(len(order), _BATCH):
            batch = order[part]
            inputs = matrices[batch] * (rng.random((len(batch), 1, ROWS)) >= _ROW_DROPOUT)
            odds = self(torch.from_numpy(inputs) / (1 - _ROW_DROPOUT))[:, -1]
            nn.functional.binary_cross_entropy_with_logits(odds, labels[batch]).backward()
            optimiser.param_groups[0]["lr"] = pace * _LEARNING_RATE * (1 - part.start / len(order))
            optimiser.step()
            optimiser.zero_grad()

    def describe(self, matrices: np.ndarray) -> np.ndarray:
        """The deep features, then the log odds of target over decoy."""
        with torch.inference_mode():
            parts = (
                torch.tensor(matrices[part], dtype=torch.float32) for part in chunks(len(matrices), 1024)
            )
            return np.concatenate([self(part).numpy() for part in parts])


def save_networks(networks: list[PeakNetwork], path: Path) -> None:
    """One for each fold, which never saw that fold's sequences. So it cannot know a decoy that it will score."""
    description = json.dumps({"version": _FORMAT_VERSION, "task": "scoring"})
    save_file(nn.ModuleList(networks).state_dict(), path, {"phosdia": description})


def load_networks(path: Path | None) -> list[PeakNetwork]:
    """Untrained ones without a `path`."""
    networks = [PeakNetwork() for _ in range(FOLDS)]
    if path is None:
        return networks
    try:
        with safe_open(path, "pt") as file:
            if json.loads((file.metadata() or {})["phosdia"])["version"] > _FORMAT_VERSION:
                raise InputError("NEWER_FORMAT", f"{path} was written by a newer phosdia. Upgrade to use it.")
            nn.ModuleList(networks).load_state_dict({name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
    except (OSError, SafetensorError, KeyError, ValueError, RuntimeError) as reason:
        raise InputError(
            "BAD_MODEL", f"{path} is not a phosdia scoring network ({str(reason)[:100]})."
        ) from None
    return networks
