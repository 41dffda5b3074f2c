"""Momentum whose update is made orthogonal (Muon), for convolutions."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.93
POLYNOMIAL, ITERATIONS = (3.4445, -4.775, 2.0315), 5  # drives singular values towards 1
ADAM_RMS = 0.2  # the root mean square of an AdamW update, so that both share one rate


def orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values near 1, by Newton and Schulz's iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    x, (a, b, c) = matrix / (matrix.norm() + 1e-12), POLYNOMIAL
    for _ in range(ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Muon(torch.optim.Optimizer):
    """Treats each weight as a matrix with one row an output channel."""

    def __init__(self, weights: Iterable[Tensor], decay: float) -> None:
        super().__init__(weights, {"lr": 0.0, "decay": decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - MOMENTUM)
                matrix = weight.grad.lerp(velocity, MOMENTUM).flatten(1)
                update = orthogonalise(matrix).reshape(weight.shape)
                weight.mul_(1 - group["lr"] * group["decay"])
                weight.add_(update, alpha=-group["lr"] * ADAM_RMS * max(matrix.shape) ** 0.5)
