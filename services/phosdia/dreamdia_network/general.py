"""The general network, which is shipped: it reads each ion's row alike, and then adds the ions up.

A sum over ions (Zaheer et al. 2017, Deep Sets) suits evidence, which adds up too. Each ion is read twice: alone, and
then beside a summary of the library's fragments, so that it can be held against the others.
"""

from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file
from torch import nn

from phosdia.dreamdia_network.ion_layout import (
    ION_COLUMNS,
    ION_ROWS,
    IS_ION,
    LISTED_IONS,
    OWN,
    STRENGTH,
    TRACE_POINTS,
    UNFRAGMENTED_ROW,
)
from phosdia.dreamdia_network.network import DEEP_FEATURES

WEIGHTS = Path(__file__).parent / "weights" / "general" / "model.safetensors"

# With 48 units and twice the training, the benchmarks gave no more. The others are judgements.
_UNITS, _BATCH, _WEIGHT_DECAY = 32, 256, 0.05
# Added to the norm of the consensus, so that a nearly level one is not blown up into a shape.
_LEVEL_NORM = 0.3
# Sums over ions are divided by this, to keep them near 1.
_USUAL_IONS = 4


class GeneralNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.alone = nn.Linear(ION_COLUMNS + TRACE_POINTS, _UNITS)
        self.by_row = nn.Parameter(torch.zeros(ION_ROWS, _UNITS))
        self.summarise, self.together = (
            nn.Linear(2 * _UNITS + TRACE_POINTS, _UNITS),
            nn.Linear(_UNITS, _UNITS),
        )
        self.combine = nn.Linear((2 + ION_ROWS - UNFRAGMENTED_ROW) * _UNITS, _UNITS)
        self.represent, self.judge = nn.Linear(_UNITS, DEEP_FEATURES), nn.Linear(DEEP_FEATURES, 1)

    def forward(self, ions: torch.Tensor) -> torch.Tensor:
        traces, is_ion = ions[:, :, OWN : OWN + TRACE_POINTS], ions[:, :, IS_ION, None]
        strength = ions[:, :LISTED_IONS, STRENGTH, None]
        consensus = (traces[:, :LISTED_IONS] * strength).sum(1) / (strength.sum(1) + 1e-3)
        shape = consensus - consensus.mean(1, keepdim=True)
        shape = 2 * shape / (shape.norm(dim=1, keepdim=True) + _LEVEL_NORM)

        alone = (self.alone(torch.cat([ions, traces * shape[:, None]], 2)) + self.by_row).relu() * is_ion
        listed = alone[:, :LISTED_IONS]
        summary = self.summarise(torch.cat([listed.mean(1), (listed * strength).mean(1), consensus], 1))
        together = (self.together(alone) + summary[:, None]).relu() * is_ion

        listed, others, precursor = together.tensor_split([LISTED_IONS, UNFRAGMENTED_ROW], dim=1)
        sums = [listed.sum(1) / _USUAL_IONS, others.sum(1) / _USUAL_IONS, precursor.flatten(1)]
        features = self.represent(self.combine(torch.cat(sums, 1)).relu())
        return torch.cat([features, self.judge(nn.functional.silu(features))], 1)

    def learn(self, ions: np.ndarray, is_true: np.ndarray, *, epochs: int, learning_rate: float) -> None:
        rng, labels = np.random.default_rng(0), torch.from_numpy(is_true.astype(np.float32))
        order = np.concatenate([rng.permutation(len(ions)) for _ in range(epochs)])
        batches = np.array_split(order, len(order) // _BATCH + 1)
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, len(batches), pct_start=0.1)
        for batch in batches:
            odds = self(torch.from_numpy(ions[batch]).float())[:, -1]
            nn.functional.binary_cross_entropy_with_logits(odds, labels[batch]).backward()
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()

    def describe(self, ions: np.ndarray) -> np.ndarray:
        """The deep features, then the log odds that the peak is true. On one thread, whichever thread calls."""
        torch.set_num_threads(1)
        with torch.inference_mode():
            return self(torch.from_numpy(ions).float()).numpy()


def shipped_network() -> GeneralNetwork:
    network = GeneralNetwork()
    network.load_state_dict(load_file(WEIGHTS))
    return network
