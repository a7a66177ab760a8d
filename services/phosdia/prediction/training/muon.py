"""The Muon optimiser (Jordan et al. 2024), with the step size of Liu et al. (2025).

`torch.optim.Muon` takes the same steps, but always multiplies in bfloat16, which is many times slower than float32
on hardware that only emulates it. This one chooses the precision by the device.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch

from phosdia.prediction.devices import has_fast_bfloat16

# These are the two papers' values.
_MOMENTUM = 0.95
_ITERATIONS = 5
_QUINTIC = (3.4445, -4.7750, 2.0315)
_ADAMW_UPDATE_RMS = 0.2  # Updates of this size let Muon share its learning rate with AdamW.

_SMALLEST_NORM = 1e-7  # A gradient of zeros must stay zeros.


class Muon(torch.optim.Optimizer):
    """For a weight matrix W of m rows and n columns, with the gradient G, a step is

    M <- 0.95 M + 0.05 G
    W <- (1 - lr weight_decay) W - 0.2 lr sqrt(max(m, n)) orthogonalised(0.95 M + 0.05 G)
    """

    def __init__(self, matrices: Iterable[torch.Tensor], weight_decay: float, lr: float = 1e-3) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    self._move(weights, group["lr"], group["weight_decay"])

    def _move(self, weights: Any, lr: float, weight_decay: float) -> None:
        state = self.state[weights]
        if not state:
            # Checkpoints store it under this name.
            state["momentum_buffer"] = torch.zeros_like(weights)
        momentum = state["momentum_buffer"].lerp_(weights.grad, 1 - _MOMENTUM)
        precision = torch.bfloat16 if has_fast_bfloat16(weights.device) else torch.float32
        direction = orthogonalised(weights.grad.lerp(momentum, _MOMENTUM).to(precision))
        weights.mul_(1 - lr * weight_decay)
        weights.add_(direction, alpha=-lr * (_ADAMW_UPDATE_RMS * math.sqrt(max(weights.shape))))


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with its singular vectors kept, and its singular values brought near 1.

    The Newton-Schulz iteration X <- a X + (b A + c A A) X, where A = X X', maps each singular value s to
    a s + b s^3 + c s^5. It starts from a matrix of norm 1, whose singular values are at most 1.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T  # This makes A the smaller of the two possible squares.
    a, b, c = _QUINTIC
    matrix = matrix / matrix.norm().clamp(min=_SMALLEST_NORM)
    for _ in range(_ITERATIONS):
        square = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(square, square, square, beta=b, alpha=c), matrix, beta=a)
    return matrix
