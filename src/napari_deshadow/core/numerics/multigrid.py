"""Solve weighted, screened Poisson equations on a pixel grid.

The method is conjugate gradients, preconditioned with one multigrid V-cycle. Each coarser grid
merges blocks of 2 x 2 pixels. Every array has a border of zeros, one pixel wide, so that the inner
loops need no branches.

The solver is written here, and not taken from a library, for these reasons:

- SciPy has sparse solvers, but no multigrid. PyAMG has multigrid, but would be one more compiled
  dependency, whereas Numba is needed anyway.
- Both work through ``scipy.sparse``, which the ``deshadow`` command avoids importing so that it
  starts quickly.
- On a pixel grid, the coarser grids are known in advance. No sparse matrix has to be built: the
  kernels work directly on float32 images, and release the GIL so that bands can run in parallel.

The tests compare its solutions with those of ``scipy.sparse.linalg.spsolve``.

References
----------
O. Tatebe, "The Multigrid Preconditioned Conjugate Gradient Method", Sixth Copper Mountain
Conference on Multigrid Methods, 1993.
"""

import numpy as np

from ..types import Array
from .compiling import kernel

COARSEST_SIDE = 2
"""The grids stop at one whose longer side has at most this many pixels."""
# The smoother is two weighted Jacobi iterations. With these weights, they form the Chebyshev
# polynomial that damps the upper half of the frequencies.
LONG_STEP = np.float32(1.39)
SHORT_STEP = np.float32(0.56)
COARSE_LINK_FACTOR = 0.6
"""The factor on the sum of two merged links. The plain sum is twice too stiff for smooth errors."""
MAX_ITERATIONS = 60
"""The most iterations of conjugate gradients."""


@kernel
def _apply_stencil(
    out: Array,
    x: Array,
    rhs: Array,
    diagonal: Array,
    down: Array,
    right: Array,
    factor: Array,
    keep: np.float32,
    step: np.float32,
) -> None:
    """Compute ``out = keep * x + step * factor * (rhs - A x)``, a Jacobi step or a residual."""
    for i in range(1, x.shape[0] - 1):
        above = x[i - 1]
        row = x[i]
        below = x[i + 1]
        links_above = down[i - 1]
        links_below = down[i]
        links_across = right[i]
        rhs_row = rhs[i]
        diagonal_row = diagonal[i]
        factor_row = factor[i]
        out_row = out[i]
        for k in range(x.shape[1] - 2):
            j = k + 1
            # A x = diagonal * x - the weighted sum of the four neighbours.
            neighbours = links_above[j] * above[j] + links_below[j] * below[j]
            neighbours += links_across[k] * row[k] + links_across[j] * row[k + 2]
            out_row[j] = keep * row[j] + step * factor_row[j] * (
                rhs_row[j] + neighbours - diagonal_row[j] * row[j]
            )


@kernel
def _restrict(coarse: Array, fine: Array) -> None:
    """Set each coarse pixel to the sum of its 2 x 2 fine pixels."""
    for i in range(coarse.shape[0] - 2):
        upper = fine[2 * i + 1]
        lower = fine[2 * i + 2]
        out = coarse[i + 1]
        for j in range(coarse.shape[1] - 2):
            out[j + 1] = upper[2 * j + 1] + upper[2 * j + 2] + lower[2 * j + 1] + lower[2 * j + 2]


@kernel
def _prolong(fine: Array, coarse: Array) -> None:
    """Add each coarse pixel to its 2 x 2 fine pixels."""
    for i in range(fine.shape[0] - 2):
        source = coarse[i // 2 + 1]
        out = fine[i + 1]
        for j in range(fine.shape[1] - 2):
            out[j + 1] += source[j // 2 + 1]


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    """Return an array as float32, filled up to ``shape`` with zeros and given the zero border."""
    padded = np.zeros((shape[0] + 2, shape[1] + 2), np.float32)
    padded[1 : array.shape[0] + 1, 1 : array.shape[1] + 1] = array
    return padded


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij->", first, second))


class PoissonSystem:
    """The linear system ``A u = rhs`` of a screened Poisson equation.

    ``A`` is ``diag(screen)`` plus the weighted Laplacian of the grid. A link joins two neighbouring
    pixels, and ``du`` is the difference of ``u`` between them. The solution minimises::

        sum(screen * u**2 - 2 * rhs * u) + sum(link_weight * du**2)

    To pull ``u`` towards some values, use ``rhs = screen * values``. One system can solve for
    several right-hand sides, also on several threads at once.

    Parameters
    ----------
    screen : (h, w) array
        The weight of the data term at each pixel. It is not negative, and is positive somewhere.
    down : (h - 1, w) array
        The positive weight of the link from each pixel to the one below.
    right : (h, w - 1) array
        The positive weight of the link from each pixel to the one on its right.
    """

    def __init__(self, screen: Array, down: Array, right: Array) -> None:
        shape = screen.shape
        padded_screen = _padded(screen, shape)
        self._down = _padded(down, shape)
        self._right = _padded(right, shape)
        # The diagonal of A is the screen plus the weights of the pixel's four links.
        self._diagonal = padded_screen + self._down + self._right
        self._diagonal[1:] += self._down[:-1]
        self._diagonal[:, 1:] += self._right[:, :-1]
        self._inverse_diagonal = 1 / np.maximum(self._diagonal, np.float32(1e-12))
        self._ones = np.ones_like(padded_screen)
        self._coarser = None
        if max(shape) > COARSEST_SIDE:
            rows = (shape[0] + 1) // 2
            columns = (shape[1] + 1) // 2
            coarse_screen = np.zeros((rows + 2, columns + 2), np.float32)
            _restrict(coarse_screen, padded_screen)
            # Two fine links cross from each block to its neighbour. They merge into one link.
            down = self._down[2 : 2 * rows : 2, 1:]
            right = self._right[1:, 2 : 2 * columns : 2]
            self._coarser = PoissonSystem(
                coarse_screen[1:-1, 1:-1],
                COARSE_LINK_FACTOR * (down[:, : 2 * columns : 2] + down[:, 1 : 2 * columns : 2]),
                COARSE_LINK_FACTOR * (right[: 2 * rows : 2] + right[1 : 2 * rows : 2]),
            )

    def _relax(self, out: Array, x: Array, rhs: Array, step: np.float32) -> None:
        """Do one weighted Jacobi iteration: ``out = x + step * (rhs - A x) / diagonal``."""
        stencil = (self._diagonal, self._down, self._right)
        _apply_stencil(out, x, rhs, *stencil, self._inverse_diagonal, np.float32(1), step)

    def _residual(self, out: Array, x: Array, rhs: Array) -> None:
        """Compute ``out = rhs - A x``."""
        stencil = (self._diagonal, self._down, self._right)
        _apply_stencil(out, x, rhs, *stencil, self._ones, np.float32(0), np.float32(1))

    def _v_cycle(self, rhs: Array) -> Array:
        """Return an approximate solution of ``A x = rhs``."""
        x = np.zeros_like(rhs)
        # The first Jacobi iteration starts from zero, so it needs no stencil.
        scratch = rhs * self._inverse_diagonal
        scratch *= LONG_STEP
        self._relax(x, scratch, rhs, SHORT_STEP)
        if self._coarser is not None:
            self._residual(scratch, x, rhs)
            coarse_residual = np.zeros_like(self._coarser._ones)
            _restrict(coarse_residual, scratch)
            _prolong(x, self._coarser._v_cycle(coarse_residual))
        # The same smoothing follows, because conjugate gradients need a symmetric preconditioner.
        self._relax(scratch, x, rhs, SHORT_STEP)
        self._relax(x, scratch, rhs, LONG_STEP)
        return x

    def solve(self, rhs: Array, tolerance: float = 1e-3) -> Array:
        """Solve the system for one right-hand side.

        Parameters
        ----------
        rhs : (h, w) array
            The right-hand side.
        tolerance : float
            Stop when an iteration changes no pixel by this much, in the units of the solution.

        Returns
        -------
        (h, w) float32 array
            The solution, or the estimate after `MAX_ITERATIONS` if it has not converged by then.
        """
        residual = _padded(rhs, rhs.shape)
        x = np.zeros_like(residual)
        zeros = np.zeros_like(residual)
        residual_change = np.zeros_like(residual)
        direction = zeros
        previous_rho = 1.0
        for _ in range(MAX_ITERATIONS):
            # z = V-cycle(r), rho = z . r, and the new direction is p = z + (rho / previous rho) p.
            preconditioned = self._v_cycle(residual)
            rho = _dot(preconditioned, residual)
            preconditioned += np.float32(rho / previous_rho) * direction
            direction = preconditioned
            previous_rho = rho

            # With a right-hand side of zero, the residual is -A p. The step is rho / (p . A p).
            self._residual(residual_change, direction, zeros)
            curvature = -_dot(direction, residual_change)
            if rho <= 0 or curvature <= 0:
                break  # Only rounding error is left.
            step = np.float32(rho / curvature)
            x += step * direction
            residual += step * residual_change
            if step * max(direction.max(), -direction.min()) < tolerance:
                break
        return x[1:-1, 1:-1]
