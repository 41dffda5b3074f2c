"""Simulate random cameras, each with its own lens, exposure, tone curve and processing."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur, repeat_bands
from napari_deshadow.core.types import Array

from .chance import Rng, log_uniform, random_tint, smooth_noise, weighted_choice
from .optics import Camera

# The relative frequency of each way of encoding the pixels.
PIXEL_KINDS = {"colour": 7.6, "power law": 1.0, "grey": 0.6, "linear": 0.4, "false colour": 0.4}
# This matrix replaces each band by the luma.
LUMA = np.tile(np.array([0.3, 0.59, 0.11], np.float32), (3, 1))


@dataclass(frozen=True, eq=False)
class CameraPipeline:
    """All that happens between the light and the file. A setting of 0 is off."""

    camera: Camera
    exponent: float
    """The exponent of a plain power law, which then replaces the camera's tone curve."""
    lens: float
    """The standard deviation of the lens's blur, in pixels."""
    exposure: Array
    """(3,): the gain of each band, which includes the white balance."""
    flare: Array
    """(3,): the stray light that is added to every pixel."""
    shoulder: float
    """How hard the highlights roll off."""
    crush: float
    """The darkest share of the tone curve, which is pressed to black."""
    colours: Array
    """(3, 3): the colour matrix."""
    clarity: tuple[float, float]
    """The amount and the reach of local contrast, as phones add."""
    sharpening: float
    """The amount of unsharp masking."""
    colour_blur: float
    """The standard deviation of the blur of the chroma, in pixels."""
    blotches: Array | float
    """(h, w, 3): the colour noise that denoising leaves, at its strength in the darkest tones."""
    quality: int
    """The JPEG quality, up to 100."""

    def _exposed(self, light: Array) -> Array:
        """Return the light after the lens, the exposure and the roll-off of the highlights."""
        light = blur(light, self.lens) if self.lens else light
        light = cv2.transform(light, np.column_stack([np.diag(self.exposure), self.flare]))
        return np.tanh(light * self.shoulder) * 1.03 if self.shoulder else light

    def _processed(self, signal: Array) -> Array:
        """Return a linear signal after the tone curve and the camera's processing."""
        tone = signal**self.exponent if self.exponent else self.camera.tone(signal)
        if self.crush:
            tone = tone * tone / (tone + self.crush) * (1 + self.crush)
        tone = cv2.transform(tone, self.colours)
        if self.clarity[0]:
            grey = np.log(np.maximum(band_mean(tone), 0) + 0.05)
            tone *= repeat_bands(np.exp((grey - blur(grey, self.clarity[1])) * self.clarity[0]), 3)
        if self.sharpening:
            tone += (tone - blur(tone, 0.8)) * self.sharpening
        if self.colour_blur:
            luma = cv2.transform(tone, LUMA)
            tone = luma + blur(tone - luma, self.colour_blur)
        if isinstance(self.blotches, np.ndarray):
            tone += self.blotches / (1 + 40 * tone * tone)
        return np.clip(tone, 0, 1)

    def ideal(self, light: Array) -> Array:
        """Return the picture from 0 to 1, with no noise, rounding or compression."""
        return self._processed(np.clip(self._exposed(light), 0, 1))

    def record(self, light: Array, rng: Rng) -> Array:
        """Return the 8-bit picture as its file holds it, with noise and compression."""
        noise = rng.standard_normal(light.shape, np.float32)
        tone = self._processed(self.camera.sense(self._exposed(light), noise))
        image = np.rint(255 * tone).astype(np.uint8)
        if not self.quality:
            return image
        file = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, self.quality])[1]
        return cv2.cvtColor(cv2.imdecode(file, cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)


def random_camera(rng: Rng, light: Array, brightest: float = 1.15) -> CameraPipeline:
    """Return a random camera, with its exposure set for a scene.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    light : (h, w, 3) float32 array
        The linear light that reaches the camera.
    brightest : float
        The highest level to which the highlights may be exposed, where 1 is white.

    Returns
    -------
    CameraPipeline
    """

    def sometimes(chance: float, low: float, high: float) -> float:
        return log_uniform(rng, low, high) if rng.random() < chance else 0.0

    kind = weighted_choice(rng, PIXEL_KINDS)
    saturation = 0.0 if kind == "grey" else log_uniform(rng, 0.7, 1.4)
    colours = saturation * np.eye(3) + (1 - saturation) / 3
    if kind == "false colour":
        colours = colours[rng.permutation(3)] * rng.uniform(0.5, 1, (3, 1))
    blotches: Array | float = 0.0
    strength = sometimes(0.25, 0.002, 0.012) if kind in ("colour", "power law") else 0.0
    if strength:
        size = light.shape[1::-1]
        length = log_uniform(rng, 5, 50)
        fields = cv2.merge([smooth_noise(rng, size, length) for _ in range(3)])
        blotches = cv2.transform(fields, (np.eye(3) - LUMA) * strength)
    white = float(np.percentile(band_mean(light[::4, ::4]), 98)) + 1e-4
    return CameraPipeline(
        camera=Camera(log_uniform(rng, 2000, 90_000), rng.uniform(-0.1, 0.7)),
        exponent={"linear": 1.0, "power law": 1 / 2.2}.get(kind, 0.0),
        lens=sometimes(0.45, 0.35, 1.1),
        exposure=random_tint(rng, 0.1) * (log_uniform(rng, 0.26, 1) * brightest / white),
        flare=random_tint(rng, 0.15) * log_uniform(rng, 2e-4, 0.01),
        shoulder=sometimes(0.25, 1, 3.5),
        crush=sometimes(0.3, 0.01, 0.15),
        colours=colours,
        clarity=(sometimes(0.05, 0.03, 0.2), log_uniform(rng, 6, 40)),
        sharpening=sometimes(0.35, 0.1, 0.8),
        colour_blur=sometimes(0.5, 0.5, 1.5),
        blotches=blotches,
        quality=int(sometimes(0.3, 75, 98)),
    )
