"""The Muon optimiser: momentum whose update is orthogonalised.

References
----------
K. Jordan et al., "Muon: An optimizer for hidden layers in neural networks", 2024.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

# The share of the velocity that each step keeps.
MOMENTUM = 0.93
# Each iteration maps a singular value s to a s + b s^3 + c s^5, which drives it towards 1.
POLYNOMIAL = (3.4445, -4.775, 2.0315)
ITERATIONS = 5
# The typical root mean square of an AdamW update. Muon's is scaled to it, so their rates compare.
ADAM_RMS = 0.2


def orthogonalise(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and singular values near 1.

    This is a Newton-Schulz iteration, which needs only matrix products.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    x = matrix / (matrix.norm() + 1e-12)
    (a, b, c) = POLYNOMIAL
    for _ in range(ITERATIONS):
        # X = a X + (b G + c G^2) X, with G = X X^T.
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Muon(torch.optim.Optimizer):
    """Optimise convolutions, each as a matrix with one row for each output channel.

    Parameters
    ----------
    weights : iterable of Tensor
        The weights to optimise. Their learning rate is 0 until it is set in ``param_groups``.
    decay : float
        The weight decay, which is decoupled from the gradient as in AdamW.
    """

    def __init__(self, weights: Iterable[Tensor], decay: float) -> None:
        super().__init__(weights, {"lr": 0.0, "decay": decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:
        """Update every weight from its gradient. ``closure`` is ignored."""
        for group in self.param_groups:
            for weight in group["params"]:
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - MOMENTUM)
                # Nesterov momentum.
                matrix = weight.grad.lerp(velocity, MOMENTUM).flatten(1)
                update = orthogonalise(matrix).reshape(weight.shape)
                weight.mul_(1 - group["lr"] * group["decay"])
                weight.add_(update, alpha=-group["lr"] * ADAM_RMS * max(matrix.shape) ** 0.5)
