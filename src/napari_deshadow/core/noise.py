"""Damp the colour noise that relighting amplifies. Brightness detail and colour edges stay."""

from dataclasses import replace

import numpy as np

from .relighting import Relighting
from .resampling import band_mean, blur, per_band
from .types import Array

SIGMA, ENERGY_SIGMA = 1.3, 2.0  # pixels of the result
MARGIN = 9  # pixels; how far the two blurs reach
NOISE_LEVEL = (
    0.012  # of the bright level, before the gain; stronger colour detail is taken to be real
)


def calm_noise(relit: Relighting) -> Relighting:
    """Ask for the damping. Noise lives at full size, so it is done as the pixels are relit."""
    return replace(relit, noise_level=NOISE_LEVEL)


def colour_noise(light: Array, loss: Array, level: float) -> Array:
    """The part of relit (h, w, B) bands to take away, given the share of light that was lost."""
    count, smooth = light.shape[2], blur(light, SIGMA)
    detail = light - smooth
    # What remains once the local colour has followed the brightness.
    smooth = np.maximum(smooth, 0) + np.float32(0.02)
    detail -= smooth * per_band(band_mean(detail) / band_mean(smooth), count)
    lost = band_mean(loss)
    energy = blur(band_mean(detail * detail), ENERGY_SIGMA) * ((1 - lost) / level) ** 2
    detail *= per_band(np.clip(1.5 * lost, 0, 1) / (1 + energy), count)
    return detail
