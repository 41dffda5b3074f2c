"""Heavy-tailed likeness between pixels, by colour and by place."""

import numpy as np

from ..types import Array
from .compiling import kernel, matmul, parallel_map

BLOCK_PIXELS = 512  # pixels at a time; they stay in the fastest cache
COLOURS = 3
"""Features are (5, N) float32: three of colour, then row and column."""


def opponent(chroma: float) -> Array:
    """The 3 x 3 matrix from log RGB to brightness and two tints, the tints weighted."""
    rows = [
        [1 / 3] * 3,
        [chroma / 2, -chroma / 2, 0],
        [0.29 * chroma, 0.29 * chroma, -0.58 * chroma],
    ]
    return np.array(rows, np.float32)


def cauchy_distance(first: Array, second: Array, scale: float = 1.0) -> Array:
    """(N, M) float32: ``1 + (distance / scale)**2`` between the rows of two arrays."""
    centre = second.mean(axis=0)
    first, second = (((points - centre) / scale).astype(np.float32) for points in (first, second))
    # With the squared lengths as extra columns, it is all one matrix product.
    squares = [np.einsum("ij,ij->i", points, points) for points in (first, second)]
    left = np.column_stack([first, squares[0], np.ones_like(squares[0])])
    right = np.column_stack([-2 * second, np.ones_like(squares[1]), squares[1] + 1])
    return matmul(left, right.T)


@kernel
def _accumulate_density(
    out: Array, features: Array, examples: Array, near: Array, far: Array,
    sharpness: np.float32, locality: np.float32, first: int, last: int,
) -> None:  # fmt: skip
    one = np.float32(1)
    for start in range(first, last, BLOCK_PIXELS):
        stop = min(start + BLOCK_PIXELS, last)
        a, b, c = features[0][start:stop], features[1][start:stop], features[2][start:stop]
        y, x, total = features[3][start:stop], features[4][start:stop], out[start:stop]
        for k in range(examples.shape[0]):
            at = examples[k]
            a0, b0, c0, y0, x0 = at[0], at[1], at[2], at[3], at[4]
            here, anywhere = near[k], far[k]
            for i in range(stop - start):
                change = (a[i] - a0) ** 2 + (b[i] - b0) ** 2 + (c[i] - c0) ** 2
                unlike = one + sharpness * change
                apart = (one + locality * ((y[i] - y0) ** 2 + (x[i] - x0) ** 2)) ** 2
                total[i] += (anywhere * apart + here) / (apart * unlike * unlike * unlike)


def density(
    features: Array,
    examples: Array,
    near: Array | float,
    far: Array | float,
    width: float,
    reach: float,
) -> Array:
    """(N,): how like some (5, K) examples each pixel is.

    An example adds ``(far + near / (1 + (distance / reach)**2)**2)`` divided by
    ``(1 + (colour difference / width)**2 / 3)**3``.
    """
    count = features.shape[1]
    out, rows = np.zeros(count, np.float32), np.array(examples.T, np.float32, order="C")
    near, far = (np.full(len(rows), weight, np.float32) for weight in (near, far))
    features = np.ascontiguousarray(features, np.float32)
    shape = np.float32(1 / (3 * width**2)), np.float32(1 / reach**2)
    halves = [(0, count // 2), (count // 2, count)] if count > 8 * BLOCK_PIXELS else [(0, count)]
    parallel_map(
        lambda span: _accumulate_density(out, features, rows, near, far, *shape, *span), halves
    )
    return out
