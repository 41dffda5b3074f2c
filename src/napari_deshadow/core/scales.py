"""Shadow scales along the sampling lines, by multi-scale smoothing (section 3.C)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .boundary import average_along
from .photo import Photo
from .sampling import SamplingLines
from .types import Array
from .unwrapping import INTENSITY_FLOOR, PenumbraStrip, read_columns

KERNEL_SIZES = (4, 8, 16, 32, 64)  # columns
MIN_SCALE = 0.02


@dataclass(frozen=True, eq=False)
class SparseScale:
    """The share of the light that is left, where the sampling lines measured it."""

    shape: tuple[int, ...]
    """The working size."""
    lines: SamplingLines
    scales: Array
    """(N, M, B): evenly spaced from each line's shadow end to its lit end."""

    @cached_property
    def _placed(self) -> tuple[Array, Array]:
        (height, width), (_, samples, bands) = self.shape, self.scales.shape
        longest = int((self.lines.lit_end - self.lines.shadow_end).max()) + 1
        fractions = np.linspace(0, 1, max(samples, longest), dtype=np.float32)
        scales = self.scales
        if longest > samples:
            scales = read_columns(scales, np.broadcast_to(fractions, (len(scales), longest)))
        rows, columns = self.lines.positions(fractions)
        rows, columns = np.clip(rows + 0.5, 0, height - 1), np.clip(columns + 0.5, 0, width - 1)
        pixel = (rows.astype(np.intp) * width + columns.astype(np.intp)).ravel()
        counts = np.bincount(pixel, minlength=height * width)
        known = np.flatnonzero(counts)
        field = np.ones((height * width, bands), np.float32)
        for band in range(bands):
            field[known, band] = (
                np.bincount(pixel, scales[..., band].ravel())[known] / counts[known]
            )
        return np.minimum(field, 1).reshape(height, width, bands), counts.reshape(height, width) > 0

    @property
    def scale(self) -> Array:
        """(h, w, B) float32: the scales on the pixels that the lines cross, and 1 elsewhere."""
        return self._placed[0]

    @property
    def known(self) -> Array:
        """(h, w) bool: the pixels that the lines cross."""
        return self._placed[1]

    @property
    def umbra(self) -> Array:
        """(B,): the median scale at the lines' shadow ends."""
        return np.asarray(np.median(self.scales[:, 0], axis=0))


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
