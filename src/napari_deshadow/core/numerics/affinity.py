"""Measure how similar pixels are, in colour and in position.

The similarities fall off as a power of the distance, as Cauchy and Student-t densities do. A pixel
that is far from every example therefore still has a small, usable score. With a Gaussian, that
score would underflow to zero.
"""

import numpy as np

from ..types import Array
from .compiling import kernel, matmul, parallel_map

BLOCK_PIXELS = 512
"""The number of pixels that are scored at a time. Their features stay in the fastest cache."""
COLOUR_FEATURES = 3
"""The number of colour features. Features are (5, N): three of colour, then row and column."""


def opponent_matrix(chroma: float) -> Array:
    """Return the matrix that converts log RGB to opponent colours.

    Parameters
    ----------
    chroma : float
        The weight of the two colour axes, relative to brightness.

    Returns
    -------
    (3, 3) float32 array
        Its rows give brightness, red minus green, and yellow minus blue.
    """
    rows = [
        [1 / 3, 1 / 3, 1 / 3],
        [chroma / 2, -chroma / 2, 0],
        [0.29 * chroma, 0.29 * chroma, -0.58 * chroma],
    ]
    return np.array(rows, np.float32)


def cauchy_distance(first: Array, second: Array, scale: float = 1.0) -> Array:
    """Return ``1 + (distance / scale)**2`` for every pair of points from two sets.

    Parameters
    ----------
    first : (N, D) array
        The first set of points.
    second : (M, D) array
        The second set of points.
    scale : float
        The Euclidean distance at which the result is 2.

    Returns
    -------
    (N, M) float32 array
        The reciprocal of a Cauchy kernel. It is 1 for equal points.
    """
    # Centring keeps the squares small, so that float32 loses little when they are subtracted.
    centre = second.mean(axis=0)
    first = ((first - centre) / scale).astype(np.float32)
    second = ((second - centre) / scale).astype(np.float32)

    # 1 + |a - b|^2 = [a, |a|^2, 1] . [-2 b, 1, |b|^2 + 1], which is one matrix product.
    first_squared = np.einsum("ij,ij->i", first, first)
    second_squared = np.einsum("ij,ij->i", second, second)
    left = np.column_stack([first, first_squared, np.ones_like(first_squared)])
    right = np.column_stack([-2 * second, np.ones_like(second_squared), second_squared + 1])
    return matmul(left, right.T)


@kernel
def _accumulate_density(
    out: Array,
    features: Array,
    examples: Array,
    near: Array,
    far: Array,
    colour_precision: np.float32,
    position_precision: np.float32,
    first: int,
    last: int,
) -> None:
    """Add the (K, 5) examples' terms to ``out[first:last]``. `kernel_density` has the formula."""
    one = np.float32(1)
    for start in range(first, last, BLOCK_PIXELS):
        stop = min(start + BLOCK_PIXELS, last)
        # (a, b, c) is the colour of a pixel, and (y, x) is its position.
        a = features[0][start:stop]
        b = features[1][start:stop]
        c = features[2][start:stop]
        y = features[3][start:stop]
        x = features[4][start:stop]
        total = out[start:stop]
        for k in range(examples.shape[0]):
            example = examples[k]
            a0 = example[0]
            b0 = example[1]
            c0 = example[2]
            y0 = example[3]
            x0 = example[4]
            near_weight = near[k]
            far_weight = far[k]
            for i in range(stop - start):
                squared_difference = (a[i] - a0) ** 2 + (b[i] - b0) ** 2 + (c[i] - c0) ** 2
                colour = one + colour_precision * squared_difference
                position = (one + position_precision * ((y[i] - y0) ** 2 + (x[i] - x0) ** 2)) ** 2
                # This is (far + near / position) / colour^3, with only one division.
                numerator = far_weight * position + near_weight
                total[i] += numerator / (position * colour * colour * colour)


def kernel_density(
    features: Array,
    examples: Array,
    near: Array | float,
    far: Array | float,
    width: float,
    reach: float,
) -> Array:
    """Return a kernel density estimate of some example pixels, at each of N pixels.

    Each example adds this term to each pixel::

        (far + near / (1 + (distance / reach)**2)**2) / (1 + (colour_difference / width)**2 / 3)**3

    Parameters
    ----------
    features : (5, N) array
        Three colour values, the row and the column of each pixel.
    examples : (5, K) array
        The same features of the examples.
    near : float or (K,) array
        The weight of each example that falls off with the distance in the image.
    far : float or (K,) array
        The weight of each example that counts at any distance.
    width : float
        The bandwidth in colour, in the units of the colour features.
    reach : float
        The bandwidth in position, in the units of the rows and columns.

    Returns
    -------
    (N,) float32 array
        The sum of the terms. It is not normalised.
    """
    count = features.shape[1]
    out = np.zeros(count, np.float32)
    example_rows = np.array(examples.T, np.float32, order="C")
    near_weights = np.full(len(example_rows), near, np.float32)
    far_weights = np.full(len(example_rows), far, np.float32)
    features = np.ascontiguousarray(features, np.float32)
    precisions = (np.float32(1 / (3 * width**2)), np.float32(1 / reach**2))

    def accumulate(span: tuple[int, int]) -> None:
        _accumulate_density(
            out, features, example_rows, near_weights, far_weights, *precisions, *span
        )

    # A second thread is worth starting only for many pixels.
    spans = [(0, count // 2), (count // 2, count)] if count > 8 * BLOCK_PIXELS else [(0, count)]
    parallel_map(accumulate, spans)
    return out
