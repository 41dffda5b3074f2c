"""Undo the shadow by inverse scaling (equation 1)."""

from ..model.stages import DenseScale, Relighting
from ..numerics.resampling import any_band, bounding_box
from ..types import Array


def shadowed_pixels(scale: Array) -> Array:
    """(h, w) bool: where an (h, w, B) scale is not 1."""
    return any_band(scale != 1)


def relight(dense: DenseScale) -> Relighting:
    """Divide by the scale."""
    box = bounding_box(shadowed_pixels(dense.scale), 3)
    return Relighting(box, dense.scale[box], floor=dense.floor, shoulder=dense.shoulder)
