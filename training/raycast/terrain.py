"""Paint the ground of a ray-cast scene with fields, roads and water."""

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, blend, log_uniform, smooth_noise
from ..renderer.grounds import Grounds
from ..renderer.shapes import half_plane
from .palettes import Palette, colour_from

# The side of the ground's picture, in pixels.
SIDE = 768
# The picture reaches this many spans from the origin, and is mirrored beyond.
REACH = 0.85
# A view that is wider than this many metres is taken from the air. The standard deviation of its
# ground's log reflectance is then at most `AERIAL_CONTRAST`.
AERIAL_SPAN = 20.0
AERIAL_CONTRAST = 0.28


def scanned_texture(rng: Rng, grounds: Grounds, side: int) -> Array:
    """Return the (side, side, 3) logarithm of a scanned surface, about 0 and with muted colours."""
    logs = cv2.log(grounds.surface(rng, (side, side)) + np.float32(0.006))
    muting = 0.4 * np.eye(3) + 0.2
    return cv2.transform(logs, np.column_stack([muting, -muting @ cv2.mean(logs)[:3]]))


class Terrain:
    """The linear reflectance of the ground under a view that is ``span`` metres wide."""

    def __init__(self, rng: Rng, grounds: Grounds, span: float, palette: Palette) -> None:
        self._rng = rng
        self._grounds = grounds
        self.span = span
        self.picture = self.material(palette, rng.uniform(0.15, 1))

    def material(self, palette: Palette, contrast: float) -> Array:
        """Return a picture of one material, with its grain and its broad wear."""
        rng = self._rng
        wear = smooth_noise(rng, (SIDE, SIDE), log_uniform(rng, 25, 250)) * log_uniform(
            rng, 0.03, 0.2
        )
        if rng.random() < 0.25:  # Ploughs and mowers leave stripes.
            wear += smooth_noise(rng, (SIDE, SIDE), log_uniform(rng, 2, 8), 80) * log_uniform(
                rng, 0.03, 0.15
            )
        logs = scanned_texture(rng, self._grounds, SIDE)
        if self.span > AERIAL_SPAN:  # From the air, most ground is far plainer than a scan.
            contrast *= min(1, AERIAL_CONTRAST / (float(logs[::8, ::8].std()) + 1e-3))
        logs = cv2.scaleAdd(logs, contrast, cv2.merge([wear] * 3))
        return cv2.transform(cv2.exp(logs), np.diag(colour_from(rng, palette)))

    def to_pixels(self, metres: Array) -> Array:
        """Return the picture's coordinates of places on the ground."""
        return np.asarray((metres / (self.span * REACH) + 1) * (SIDE / 2))

    def add_patches(self, palette: Palette, contrast: float) -> None:
        """Cover part of the ground with another material, as a field or as ragged patches."""
        rng = self._rng
        size = (SIDE, SIDE)
        if rng.random() < 0.4:
            cover = half_plane(rng, size, log_uniform(rng, 8, 200))
        else:
            length = log_uniform(rng, 80, 450)
            field = smooth_noise(rng, size, length) + smooth_noise(
                rng, size, length / 9
            ) * rng.uniform(0, 0.4)
            cover = np.clip((field - rng.uniform(0.2, 1.1)) * log_uniform(rng, 2, 50), 0, 1)
        self.picture = blend(self.picture, self.material(palette, contrast), cover)

    def pave(self, low: Array, high: Array, paving: Array | float) -> None:
        """Fill the rectangle between two (x, y) corners with a material's picture, or a grey."""
        left, top = np.maximum(self.to_pixels(low), 0).astype(int)
        right, bottom = np.maximum(np.ceil(self.to_pixels(high)), 0).astype(int)
        box = np.s_[top:bottom, left:right]
        self.picture[box] = paving[box] if isinstance(paving, np.ndarray) else paving
