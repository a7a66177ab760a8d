"""DreamDIA's network: two LSTM layers over a peak's matrix, then 16 deep features and a score."""

import numpy as np
import torch
from torch import nn

from phosdia.parallel import chunks
from phosdia.search.matrices import ROWS, STEPS_A_LOG

DEEP_FEATURES = 16
# The paper's 128 and 64 units learned from a million peaks. One run has some ten thousand.
_UNITS = (32, 16)
_EPOCHS, _BATCH, _LEARNING_RATE, _ROW_DROPOUT = 6, 128, 6e-3, 0.15


class PeakNetwork(nn.Module):
    def __init__(self, rng: np.random.Generator) -> None:
        """It draws from `rng` alone, since torch's own generator is shared between threads."""
        super().__init__()
        self.first = nn.LSTM(ROWS, _UNITS[0], batch_first=True)
        self.second = nn.LSTM(*_UNITS, batch_first=True)
        self.represent, self.judge = nn.Linear(_UNITS[1], DEEP_FEATURES), nn.Linear(DEEP_FEATURES, 1)
        for weight in self.parameters():
            weight.data = (
                torch.from_numpy(rng.uniform(-1, 1, weight.shape).astype(np.float32))
                / weight.shape[-1] ** 0.5
            )

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        """The deep features, then the log odds of target over decoy."""
        features = self.represent(self.second(self.first(matrices / STEPS_A_LOG)[0])[0].mean(1)).relu()
        return torch.cat([features, self.judge(features)], dim=1)


def deep_features(matrices: np.ndarray, training: np.ndarray, is_target: np.ndarray) -> np.ndarray:
    """Of all `matrices`, from a network that learned on the rows `training`."""
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    network, labels = PeakNetwork(rng), torch.from_numpy(is_target.astype(np.float32))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    order = np.concatenate([rng.permutation(len(training)) for _ in range(_EPOCHS)])
    for part in chunks(len(order), _BATCH):
        batch = order[part]
        inputs = matrices[training[batch]] * (rng.random((len(batch), 1, ROWS)) >= _ROW_DROPOUT)
        odds = network(torch.from_numpy(inputs) / (1 - _ROW_DROPOUT))[:, -1]
        nn.functional.binary_cross_entropy_with_logits(odds, labels[batch]).backward()
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - part.start / len(order))
        optimiser.step()
        optimiser.zero_grad()
    with torch.inference_mode():
        parts = (torch.from_numpy(matrices[part]).float() for part in chunks(len(matrices), 1024))
        return np.concatenate([network(part).numpy() for part in parts])
