"""Fit a model of the noise that relighting amplifies, for each octave of a Laplacian pyramid.

Each octave has two components, brightness and colour. For each, the model of flat ground is::

    power = target + noise * (gain**2 - 1)

``target`` is the power of flat lit ground, and ``noise`` is the power of the noise before the gain.
A low quantile of the local power stands for flat ground. `denoise` shrinks the detail by the share
of its power that the second term explains. So strong detail stays, and at the default amount, flat
ground becomes no smoother than it is in the light.
"""

from dataclasses import dataclass

import numpy as np

from ..model.strokes import subsample_evenly
from ..types import Array
from .denoise import INTENSITY_FLOOR, PyramidLevel

# These are the values in an array of labels. Pixels that are on neither side have 0.
RELIT = 1
LIT = -1


@dataclass(frozen=True)
class NoiseModel:
    """The constants of the noise model. A pair has one value for brightness, and one for colour."""

    flat_quantile: float = 0.3
    """The quantile of the local power that stands for flat ground."""
    min_gain: float = 1.15
    """A smaller gain does not amplify the noise visibly."""
    min_samples: int = 16
    """With fewer pixels on either side, an octave is left alone."""
    max_samples: int = 1500
    """The most pixels that are read on each side."""
    oversubtraction: tuple[float, float] = (1.0, 6.0)
    """The factor on the noise's power, whose peaks are far above the quantile that was measured."""
    max_power_ratio: tuple[float, float] = (1.5, 4.0)
    """The most power that the noise can have before the gain, as a multiple of the target."""
    max_undershoot: tuple[float, float] = (0.6, 0.9)
    """The share of the target's amplitude that is removed too, at a noise reduction of 2."""
    max_noise: float = 0.012
    """The largest amplitude of noise before the gain, as a share of the bright level."""
    visible_excess: float = 0.1
    """Amplified noise is left alone if its power is under this share of the target."""


NOISE_MODEL = NoiseModel()


@dataclass(frozen=True, eq=False)
class Octave:
    """The fitted noise of one octave. Each array has two values: brightness, then colour."""

    noise: Array
    """The power of the noise before the gain."""
    target: Array
    """The power of flat lit ground."""
    undershoot: Array
    """The share of the target's amplitude that is removed too, from 0 to 1."""

    def is_visible(self, gain: float) -> bool:
        """Tell whether denoising this octave would make a visible change, at a given gain."""
        if self.undershoot.any():
            return True
        excess = self.noise * (gain**2 - 1)
        return bool((excess > NOISE_MODEL.visible_excess * self.target).any())

    def as_array(self) -> Array:
        """Return the three fields and the oversubtraction as a (4, 2) array, for the kernels."""
        rows = [self.noise, self.target, self.undershoot, np.array(NOISE_MODEL.oversubtraction)]
        return np.array(rows, np.float32)


def _low_quantile(values: Array) -> Array:
    """Return the quantile that stands for flat ground, for each row of a (2, N) array."""
    rank = int(NOISE_MODEL.flat_quantile * values.shape[1])
    return np.asarray(np.partition(values, rank, axis=1)[:, rank])


def _values_at(planes: Array, pixels: Array) -> Array:
    """Return the (B, N) values of planes at N flat indices."""
    return np.asarray(planes.reshape(len(planes), -1).take(pixels, axis=1))


def _measure_octave(level: PyramidLevel, labels: Array, components: Array, amount: float) -> Octave:
    """Fit the model to one octave, by comparing the relit pixels with the lit ones."""
    relit = subsample_evenly(np.flatnonzero(labels == RELIT), NOISE_MODEL.max_samples)
    lit = subsample_evenly(np.flatnonzero(labels == LIT), NOISE_MODEL.max_samples)
    if min(len(relit), len(lit)) < NOISE_MODEL.min_samples:
        return Octave(np.zeros(2), np.zeros(2), np.zeros(2))
    power = level.power()

    # Brighter ground has stronger texture, which is not noise. The target rises with it.
    relit_mean = _values_at(level.planes, relit).mean()
    lit_mean = _values_at(level.planes, lit).mean()
    brightness_ratio = relit_mean / max(lit_mean, INTENSITY_FLOOR)
    target = _low_quantile(_values_at(power, lit)) * max(brightness_ratio, 1) ** 2

    # noise = (power - target) / (gain^2 - 1)
    growth = np.maximum((1 - level.shade.take(relit)) ** -2 - 1, NOISE_MODEL.min_gain**2 - 1)
    noise = _low_quantile((_values_at(power, relit) - target[:, None]) / growth)
    # Detail that is stronger than this limit is taken to be real.
    limit = np.minimum(np.array(NOISE_MODEL.max_power_ratio) * target, NOISE_MODEL.max_noise**2)
    noise = np.clip(noise, 0, limit)

    undershoot = components * np.array(NOISE_MODEL.max_undershoot) * max(amount - 1, 0)
    return Octave(noise * components, target, undershoot)


def measure_octaves(
    level: PyramidLevel, labels: Array, components: list[Array], amount: float
) -> list[Octave]:
    """Fit the noise model to several octaves, from a pyramid level on.

    Parameters
    ----------
    level : PyramidLevel
        The finest level to measure, of h x w pixels.
    labels : (h, w) int8 array
        `RELIT` and `LIT` mark the pixels to compare.
    components : list of (2,) bool arrays
        For each octave, whether to denoise its brightness, and whether to denoise its colour.
    amount : float
        The noise reduction, from 0 to 2. Above 1, it sets the undershoot.

    Returns
    -------
    list of Octave
        The finest comes first. Octaves at the coarse end are dropped if their noise would not be
        visible, so the list may be empty.
    """
    gains = 1 / (
        1 - np.sort(subsample_evenly(level.shade[labels == RELIT], NOISE_MODEL.max_samples))
    )
    if not len(gains):
        return []
    high_gain = gains[len(gains) * 9 // 10]

    octaves = [_measure_octave(level, labels, components[0], amount)]
    for octave_components in components[1:]:
        level = level.coarser()
        labels = labels[::2, ::2]
        octaves.append(_measure_octave(level, labels, octave_components, amount))
    while octaves and not octaves[-1].is_visible(high_gain):
        octaves.pop()
    return octaves


def estimate_noise(level: PyramidLevel, octaves: list[Octave]) -> Array:
    """Return the (B, h, w) noise in one or more octaves. The first is that of ``level``."""
    finest, *coarser = octaves
    coarser_noise = estimate_noise(level.coarser(), coarser) if coarser else None
    return level.noise(finest.as_array(), coarser_noise)
