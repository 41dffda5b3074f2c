"""A round light source, and the camera that records what it lights."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.types import Array

READ_NOISE = 3  # electrons


def to_linear(colour: Array) -> Array:
    """Decode sRGB values from 0 to 1."""
    return np.where(colour < 0.04045, colour / 12.92, ((colour + 0.055) / 1.055) ** 2.4)


def hidden_share(cover: Array, radius: float, height: Array, growth: float) -> Array:
    """How much of the source's disc an occluder hides.

    ``height`` runs from 0 to 2, and the penumbra's radius with it, from ``1 - growth`` to
    ``1 + growth`` times ``radius`` pixels.
    """
    hidden = np.zeros_like(cover)
    for level, factor in enumerate((1 - growth, 1.0, 1 + growth)):
        reach = int(radius * factor) + 1
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        disc = np.clip(radius * factor + 0.5 - np.hypot(y, x), 0, 1).astype(np.float32)
        spread = cv2.filter2D(cover, -1, disc / disc.sum(), borderType=cv2.BORDER_REPLICATE)
        hidden += np.maximum(1 - np.abs(height - level), 0) * spread
    return np.clip(hidden, 0, 1)


@dataclass(frozen=True)
class Camera:
    """A sensor and its tone curve."""

    full_well: float = 9000
    """Electrons at white."""
    contrast: float = 0.25
    """The weight of the S in the tone curve."""

    def sense(self, light: Array, noise: Array) -> Array:
        """The linear signal from 0 to 1, given unit normal noise."""
        electrons = light * self.full_well
        return np.clip(
            (electrons + noise * np.sqrt(electrons + READ_NOISE**2)) / self.full_well, 0, 1
        )

    def tone(self, signal: Array) -> Array:
        """The stored value from 0 to 1."""
        tone = np.where(signal < 0.0031308, 12.92 * signal, 1.055 * signal ** (1 / 2.4) - 0.055)
        tone += self.contrast * (tone * tone * (3 - 2 * tone) - tone)
        return tone

    def photograph(self, light: Array, noise: Array) -> Array:
        """Linear light as the camera stores it, in 8 bits."""
        return np.rint(255 * self.tone(self.sense(light, noise))).astype(np.uint8)
