"""Damp the colour noise that relighting amplifies. Brightness detail and colour edges stay."""

from dataclasses import replace

import cv2
import numpy as np

from ..numerics.compiling import kernel
from ..numerics.resampling import by_bands
from ..stages import Relighting
from ..types import Array

WINDOW = (5, 5)  # pixels of the result
MARGIN = 2  # pixels; how far that reaches
FLOOR = 0.02  # of the bright level
NOISE_LEVEL = (
    0.012  # of the bright level, before the gain; stronger colour detail is taken to be real
)


def calm_noise(relit: Relighting) -> Relighting:
    """Ask for the damping. Noise lives at full size, so it is done as the pixels are relit."""
    return replace(relit, noise_level=NOISE_LEVEL)


@kernel
def _damp(change: Array, relit: Array, smooth: Array, loss: Array, level: np.float32) -> None:
    zero, one, floor = np.float32(0), np.float32(1), np.float32(FLOOR)
    count = change.shape[1]
    per_band = one / np.float32(count)
    for i in range(change.shape[0]):
        lost = own = around = energy = zero
        for band in range(count):
            lost += loss[i, band]
            own += relit[i, band]
            around += smooth[i, band]
        if lost <= zero:
            continue
        # The noise is what remains once the local colour has followed the pixel's own brightness.
        follow = (max(own * per_band, zero) + floor) / (max(around * per_band, zero) + floor)
        for band in range(count):
            smooth[i, band] = relit[i, band] + floor - (smooth[i, band] + floor) * follow
            energy += smooth[i, band] * smooth[i, band]
        lost *= per_band
        share = min(np.float32(1.5) * lost, one) / (
            one + energy * per_band * ((one - lost) / level) ** 2
        )
        for band in range(count):
            change[i, band] -= share * smooth[i, band]


def damp_colour_noise(change: Array, light: Array, loss: Array, level: float) -> None:
    """Adjust, in place, the change that relights (h, w, B) bands, given the share of light lost."""
    relit = light + change
    smooth = by_bands(lambda part: cv2.GaussianBlur(part, WINDOW, 0), relit)
    relit, smooth, loss = (
        np.ascontiguousarray(a).reshape(-1, a.shape[2]) for a in (relit, smooth, loss)
    )
    _damp(change.reshape(-1, change.shape[2]), relit, smooth, loss, np.float32(level))
