"""Quantise a network's weights to 8-bit integers, which a processor multiplies twice as fast."""

import numpy as np

from ..types import Array

MAX_WEIGHT = 63
"""The largest magnitude. AVX2 sums pairs of 8-bit products in 16 bits, and more could overflow."""


def quantise(weight: Array) -> tuple[Array, Array]:
    """Round weights to int8, with a scale for each output.

    Parameters
    ----------
    weight : (outputs, inputs) or (outputs, inputs, rows, columns) float32 array
        The weights of a linear or a convolutional layer.

    Returns
    -------
    quantised : int8 array
        The rounded weights, in the same shape, from ``-MAX_WEIGHT`` to ``MAX_WEIGHT``.
    scale : (outputs,) float32 array
        The weights of output ``i`` are about ``quantised[i] * scale[i]``.

    References
    ----------
    C. Guo et al., "SQuant: On-the-Fly Data-Free Quantization via Diagonal Hessian
    Approximation", 2022.
    """
    kernels = weight.reshape(*weight.shape[:2], -1)
    scale = np.maximum(np.abs(kernels).max(axis=(1, 2)), 1e-12) / np.float32(MAX_WEIGHT)
    exact = kernels / scale[:, None, None]
    quantised = np.rint(exact)
    if kernels.shape[2] > 1:
        # Neighbouring pixels are similar, so what matters most is the sum of the rounding errors
        # in each convolution kernel. The weights with the largest errors are rounded the other way,
        # until that sum is under a half.
        error = exact - quantised
        excess = np.rint(error.sum(axis=2, keepdims=True))
        rank = np.argsort(np.argsort(-error * np.sign(excess), axis=2), axis=2)
        quantised += np.sign(excess) * (rank < np.abs(excess))
    return quantised.astype(np.int8).reshape(weight.shape), scale
