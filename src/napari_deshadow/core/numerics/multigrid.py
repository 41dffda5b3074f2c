"""Solve weighted, screened Poisson equations on a pixel grid.

The solver is conjugate gradients, preconditioned by one V-cycle over grids that merge 2 x 2
pixels. Every array carries a rim of zeros, so that the inner loops have no branches.
"""

import numpy as np

from ..types import Array
from .compiling import kernel

COARSEST_SIDE = 2  # pixels
# Two Jacobi steps of these lengths damp the upper half of the spectrum as a Chebyshev pair does.
LONG_STEP, SHORT_STEP = np.float32(1.39), np.float32(0.56)
COARSE_LINK_FACTOR = 0.6  # merged links are twice too stiff for smooth errors
MAX_ITERATIONS = 60


@kernel
def _apply_stencil(
    out: Array, x: Array, rhs: Array, diagonal: Array, down: Array, right: Array, gain: Array,
    keep: np.float32, step: np.float32,
) -> None:  # fmt: skip
    """``out = keep * x + step * gain * (rhs - A x)``: a Jacobi step, a residual or a product."""
    for i in range(1, x.shape[0] - 1):
        above, row, below = x[i - 1], x[i], x[i + 1]
        to_above, to_below, sideways = down[i - 1], down[i], right[i]
        target, centre, factor, result = rhs[i], diagonal[i], gain[i], out[i]
        for k in range(x.shape[1] - 2):
            j = k + 1
            pull = to_above[j] * above[j] + to_below[j] * below[j]
            pull += sideways[k] * row[k] + sideways[j] * row[k + 2]
            result[j] = keep * row[j] + step * factor[j] * (target[j] + pull - centre[j] * row[j])


@kernel
def _restrict(coarse: Array, fine: Array) -> None:
    for i in range(coarse.shape[0] - 2):
        upper, lower, out = fine[2 * i + 1], fine[2 * i + 2], coarse[i + 1]
        for j in range(coarse.shape[1] - 2):
            out[j + 1] = upper[2 * j + 1] + upper[2 * j + 2] + lower[2 * j + 1] + lower[2 * j + 2]


@kernel
def _prolong(fine: Array, coarse: Array) -> None:
    for i in range(fine.shape[0] - 2):
        source, out = coarse[i // 2 + 1], fine[i + 1]
        for j in range(fine.shape[1] - 2):
            out[j + 1] += source[j // 2 + 1]


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    framed = np.zeros((shape[0] + 2, shape[1] + 2), np.float32)
    framed[1 : array.shape[0] + 1, 1 : array.shape[1] + 1] = array
    return framed


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij->", first, second))


class PoissonSystem:
    """The equations that minimise ``sum(screen * u**2 - 2 * rhs * u) + sum(link * du**2)``.

    Parameters
    ----------
    screen : (h, w) array
        How strongly each pixel is held. It must be positive somewhere.
    down, right : (h - 1, w) and (h, w - 1) arrays
        The positive weights of the links to the next row and the next column.
    """

    def __init__(self, screen: Array, down: Array, right: Array) -> None:
        shape = screen.shape
        held, self._down, self._right = (_padded(a, shape) for a in (screen, down, right))
        self._diagonal = held + self._down + self._right
        self._diagonal[1:] += self._down[:-1]
        self._diagonal[:, 1:] += self._right[:, :-1]
        self._inverse = 1 / np.maximum(self._diagonal, np.float32(1e-12))
        self._ones = np.ones_like(held)
        self._coarser = None
        if max(shape) > COARSEST_SIDE:
            rows, columns = (shape[0] + 1) // 2, (shape[1] + 1) // 2
            merged = np.zeros((rows + 2, columns + 2), np.float32)
            _restrict(merged, held)
            down, right = self._down[2 : 2 * rows : 2, 1:], self._right[1:, 2 : 2 * columns : 2]
            self._coarser = PoissonSystem(
                merged[1:-1, 1:-1],
                COARSE_LINK_FACTOR * (down[:, : 2 * columns : 2] + down[:, 1 : 2 * columns : 2]),
                COARSE_LINK_FACTOR * (right[: 2 * rows : 2] + right[1 : 2 * rows : 2]),
            )

    def _relax(self, out: Array, x: Array, rhs: Array, step: np.float32) -> None:
        links = self._diagonal, self._down, self._right
        _apply_stencil(out, x, rhs, *links, self._inverse, np.float32(1), step)

    def _residual(self, out: Array, x: Array, rhs: Array) -> None:
        links = self._diagonal, self._down, self._right
        _apply_stencil(out, x, rhs, *links, self._ones, np.float32(0), np.float32(1))

    def _cycle(self, rhs: Array) -> Array:
        x, spare = np.zeros_like(rhs), rhs * self._inverse
        spare *= LONG_STEP
        self._relax(x, spare, rhs, SHORT_STEP)
        if self._coarser is not None:
            self._residual(spare, x, rhs)
            coarse = np.zeros_like(self._coarser._ones)
            _restrict(coarse, spare)
            _prolong(x, self._coarser._cycle(coarse))
        self._relax(spare, x, rhs, SHORT_STEP)
        self._relax(x, spare, rhs, LONG_STEP)
        return x

    def solve(self, rhs: Array, tolerance: float = 1e-3) -> Array:
        """Solve for an (h, w) right-hand side, until no pixel moves by more than ``tolerance``."""
        residual = _padded(rhs, rhs.shape)
        x, nothing, change = (np.zeros_like(residual) for _ in range(3))
        direction, previous = nothing, 1.0
        for _ in range(MAX_ITERATIONS):
            guess = self._cycle(residual)
            current = _dot(guess, residual)
            guess += np.float32(current / previous) * direction
            direction, previous = guess, current
            self._residual(change, direction, nothing)
            curvature = -_dot(direction, change)
            if current <= 0 or curvature <= 0:
                break
            length = np.float32(current / curvature)
            x += length * direction
            residual += length * change
            if length * max(direction.max(), -direction.min()) < tolerance:
                break
        return x[1:-1, 1:-1]
