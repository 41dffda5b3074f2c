"""Model the penumbra of a round light source, and a camera's sensor and tone curve."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.types import Array

# The standard deviation of the sensor's read noise, in electrons.
READ_NOISE = 3


def to_linear(colour: Array) -> Array:
    """Convert sRGB values from 0 to 1 into linear light."""
    return np.where(colour < 0.04045, colour / 12.92, ((colour + 0.055) / 1.055) ** 2.4)


def hidden_share(cover: Array, radius: float, height: Array, growth: float) -> Array:
    """Return the share of a round light source that an occluder hides from each pixel.

    This is the occluder's cover convolved with a disc. To vary the disc's radius over the frame,
    three convolutions are interpolated.

    Parameters
    ----------
    cover : (h, w) float32 array
        The shadow that a point source would cast, from 0 to 1.
    radius : float
        The radius of the penumbra in pixels, where ``height`` is 1.
    height : float array
        The occluder's relative height above each pixel, from 0 to 2. It must broadcast to (h, w).
    growth : float
        At heights 0 and 2, the radius is ``1 - growth`` and ``1 + growth`` times ``radius``.

    Returns
    -------
    (h, w) float32 array
        0 in the light, and 1 in the umbra.
    """
    hidden = np.zeros_like(cover)
    for level, factor in enumerate((1 - growth, 1.0, 1 + growth)):
        reach = int(radius * factor) + 1
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        disc = np.clip(radius * factor + 0.5 - np.hypot(y, x), 0, 1).astype(np.float32)
        blurred = cv2.filter2D(cover, -1, disc / disc.sum(), borderType=cv2.BORDER_REPLICATE)
        hidden += np.maximum(1 - np.abs(height - level), 0) * blurred
    return np.clip(hidden, 0, 1)


@dataclass(frozen=True)
class Camera:
    """A sensor and its tone curve."""

    full_well: float = 9000
    """The number of electrons that a white pixel collects."""
    contrast: float = 0.25
    """The weight of an S-shaped curve that is blended into the sRGB tone curve."""

    def sense(self, light: Array, noise: Array) -> Array:
        """Return the linear signal from 0 to 1, given standard normal ``noise``."""
        electrons = light * self.full_well
        # The variance of shot noise equals the number of electrons.
        noisy = electrons + noise * np.sqrt(electrons + READ_NOISE**2)
        return np.clip(noisy / self.full_well, 0, 1)

    def tone(self, signal: Array) -> Array:
        """Apply the tone curve to a linear signal from 0 to 1."""
        tone = np.where(signal < 0.0031308, 12.92 * signal, 1.055 * signal ** (1 / 2.4) - 0.055)
        tone += self.contrast * (tone * tone * (3 - 2 * tone) - tone)
        return tone

    def photograph(self, light: Array, noise: Array) -> Array:
        """Return linear light as the camera stores it, in 8 bits."""
        return np.rint(255 * self.tone(self.sense(light, noise))).astype(np.uint8)
