"""Shadow scales along the sampling lines, by multi-scale smoothing (section 3.C)."""

import numpy as np

from ..model.photo import Photo
from ..model.stages import MIN_SCALE, PenumbraStrip, SparseScale
from ..numerics.boundary import average_along
from ..numerics.resampling import read_columns
from .unwrapping import INTENSITY_FLOOR

KERNEL_SIZES = (4, 8, 16, 32, 64)  # columns


def estimate_sparse_scale(photo: Photo, aligned_strip: PenumbraStrip) -> SparseScale:
    """Average the strip sideways at five widths; each column takes the narrowest smooth one.

    Smooth means a roughness (equation 6) under the mean of all. A column with no smooth layer
    takes the widest. The scales then go back through the alignment, onto the photo.
    """
    strip, layers, roughness = aligned_strip, [], []
    for size in KERNEL_SIZES:
        smooth = average_along(strip.values, strip.lines.boundary.contour, size)
        smooth = np.maximum(smooth, INTENSITY_FLOOR)
        layers.append(smooth / smooth[:, -1:])
        bend = np.diff(layers[-1], 2, axis=1).reshape(len(smooth), -1)
        roughness.append(np.einsum("ij,ij->i", bend, bend))
    acceptable = np.array(roughness) < np.mean(roughness)
    acceptable[-1] = True
    chosen = np.stack(layers)[acceptable.argmax(axis=0), np.arange(len(strip.values))]

    even = np.linspace(0, 1, chosen.shape[1], dtype=np.float32)
    first, last = strip.fractions[:, :1], strip.fractions[:, -1:]
    scales = read_columns(chosen, (even - first) / (last - first))
    return SparseScale(photo.valid.shape, strip.lines, np.clip(scales, MIN_SCALE, 1))
