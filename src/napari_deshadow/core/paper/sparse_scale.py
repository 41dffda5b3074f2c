"""Estimate the shadow's scale along the sampling lines, by smoothing the strip at several widths.

This is the first half of section 3.C of Gong and Cosker (2016), with equation 6.
"""

import numpy as np

from ..model.photo import Photo
from ..model.stages import MIN_SCALE, PenumbraStrip, SparseScale
from ..numerics.boundary import average_along
from ..numerics.resampling import interpolate_profiles
from .unwrapping import INTENSITY_FLOOR

KERNEL_SIZES = (4, 8, 16, 32, 64)
"""The widths of the averaging kernels, in columns of the strip, as in the paper."""


def estimate_sparse_scale(photo: Photo, aligned_strip: PenumbraStrip) -> SparseScale:
    """Estimate the share of the light that is left, along each sampling line.

    The strip is averaged along the boundary with five kernels, to cancel the ground's texture. Each
    column is then divided by its lit end. A narrow kernel is more local, but leaves more texture.
    So each column takes the narrowest kernel whose roughness (equation 6) is below the mean
    roughness, or the widest if there is none.

    The paper says "the lowest roughness above" the threshold. That is taken to be a slip, because
    the paper prefers low roughness and small kernels.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    aligned_strip : PenumbraStrip
        The strip from `align_strip`.

    Returns
    -------
    SparseScale
        Its ``scales`` are (N, M, B), from 0.02 to 1, along each line with the alignment undone. Its
        ``scale`` and ``known`` show them on the pixels of the working copy.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.C, equation 6.
    """
    lines = aligned_strip.lines
    column_count = len(aligned_strip.values)
    layers = []
    roughness = []
    for size in KERNEL_SIZES:
        smooth = average_along(aligned_strip.values, lines.boundary.contour, size)
        smooth = np.maximum(smooth, INTENSITY_FLOOR)
        layer = smooth / smooth[:, -1:]
        layers.append(layer)
        # Equation 6: the sum of the squared second derivative along each column, over all bands.
        second_derivative = np.diff(layer, 2, axis=1).reshape(column_count, -1)
        roughness.append(np.einsum("ij,ij->i", second_derivative, second_derivative))
    is_smooth = np.array(roughness) < np.mean(roughness)
    is_smooth[-1] = True
    first_smooth_layer = is_smooth.argmax(axis=0)
    aligned_scales = np.stack(layers)[first_smooth_layer, np.arange(column_count)]

    # The alignment is linear along each column, so its two ends are enough to invert it.
    unshifted = np.linspace(0, 1, aligned_scales.shape[1], dtype=np.float32)
    first = aligned_strip.fractions[:, :1]
    last = aligned_strip.fractions[:, -1:]
    scales = interpolate_profiles(aligned_scales, (unshifted - first) / (last - first))
    return SparseScale(photo.valid.shape, lines, np.clip(scales, MIN_SCALE, 1))
