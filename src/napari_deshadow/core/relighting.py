"""Undo the shadow by inverse scaling (equation 1)."""

from dataclasses import dataclass

import numpy as np

from .densifying import DenseScale
from .resampling import band_mean, bounding_box
from .types import Array, Box


@dataclass(frozen=True, eq=False)
class Relighting:
    """A recipe that relights the real pixels at any size: ``(bands + offset) / scale``.

    The fields are (rows, columns, B) float32, and cover only `box` of the working copy.
    """

    box: Box
    scale: Array
    offset: Array

    def apply(self, bands: Array) -> Array:
        """Relight bands that have the size of the fields."""
        return np.asarray((bands + self.offset) / self.scale)


def touched(scale: Array) -> Array:
    """(h, w) bool: where an (h, w, B) scale is not 1."""
    return band_mean(np.abs(scale - 1)) > 0


def relight(dense: DenseScale) -> Relighting:
    """Divide by the scale."""
    box = bounding_box(touched(dense.scale), 3)
    scale = dense.scale[box]
    return Relighting(box, scale, np.zeros_like(scale))
