"""Undo the shadow by inverse scaling (equation 1)."""

from dataclasses import dataclass, replace

import numpy as np

from .densifying import DenseScale
from .parameters import Parameters
from .resampling import any_band, bounding_box
from .types import Array, Box


@dataclass(frozen=True, eq=False)
class Relighting:
    """A recipe that relights the real pixels at any size.

    They become ``(bands + floor + offset) / scale - floor``. The fields are (rows, columns, B)
    float32, and cover only `box` of the working copy.
    """

    box: Box
    scale: Array
    offset: Array | None = None
    floor: float = 0.0
    noise_level: float = 0.0
    """Colour detail weaker than this is damped, where the gain is high."""


def touched(scale: Array) -> Array:
    """(h, w) bool: where an (h, w, B) scale is not 1."""
    return any_band(scale != 1)


def relight(dense: DenseScale) -> Relighting:
    """Divide by the scale."""
    box = bounding_box(touched(dense.scale), 3)
    return Relighting(box, dense.scale[box], floor=dense.floor)


def soften(corrected: Relighting, *, strength: float = Parameters.strength) -> Relighting:
    """Keep only a share of the removal. At 0.5, half of the shadow's depth in stops is left."""
    if strength == 1:
        return corrected
    scale = corrected.scale ** np.float32(strength)
    if corrected.offset is None:
        return replace(corrected, scale=scale)
    # The offset shrinks with the light that is added, which near a scale of 1 is by `strength`.
    lost = 1 - corrected.scale
    share = np.divide(1 - scale, lost, np.full_like(lost, strength), where=np.abs(lost) > 1e-3)
    return replace(corrected, scale=scale, offset=corrected.offset * share)
