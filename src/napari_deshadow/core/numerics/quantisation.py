"""Round a network's weights to whole numbers, which a processor multiplies twice as fast."""

import numpy as np

from ..types import Array

MAX_WEIGHT = 63  # AVX2 sums pairs of 8-bit products in 16 bits, so larger weights could overflow.


def quantise(weight: Array) -> tuple[Array, Array]:
    """Round weights to int8, with a scale for each output.

    Parameters
    ----------
    weight : (outputs, inputs) or (outputs, inputs, rows, columns) float32

    Returns
    -------
    whole : int8, of the same shape
    scale : (outputs,) float32
        The weights are about ``whole * scale``.

    References
    ----------
    C. Guo et al., "SQuant: On-the-Fly Data-Free Quantization via Diagonal Hessian
    Approximation", 2022.
    """
    kernels = weight.reshape(*weight.shape[:2], -1)
    scale = np.maximum(np.abs(kernels).max(axis=(1, 2)), 1e-12) / np.float32(MAX_WEIGHT)
    exact = kernels / scale[:, None, None]
    whole = np.rint(exact)
    if kernels.shape[2] > 1:
        # Neighbouring pixels are alike, so the sum of a kernel's errors matters most. The weights
        # that were nearest to a half are rounded the other way, until that sum is under a half.
        error = exact - whole
        excess = np.rint(error.sum(axis=2, keepdims=True))
        rank = np.argsort(np.argsort(-error * np.sign(excess), axis=2), axis=2)
        whole += np.sign(excess) * (rank < np.abs(excess))
    return whole.astype(np.int8).reshape(weight.shape), scale
