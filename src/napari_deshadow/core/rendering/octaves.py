"""Measure and remove the noise of a relit picture, octave by octave.

Each octave is split into brightness and colour. Whatever power the quiet parts of the relit area
have beyond those of the lit ground is noise, and grows with the square of the gain. Detail is
shrunk by the share of its power that this explains, so strong detail stays, and the quiet parts
end up no smoother than the lit ground's.
"""

from dataclasses import dataclass

import numpy as np

from ..model.strokes import evenly
from ..types import Array
from .denoise import INTENSITY_FLOOR, PyramidLevel

QUIET = 0.3  # the quantile of the power that stands for ground with no detail
MIN_GAIN = 1.15  # less amplifies nothing that shows
MIN_SAMPLES, MAX_SAMPLES = 16, 1500
# These pairs are for brightness and for colour.
OVERSUBTRACTION = np.array([1.0, 6.0], np.float32)  # noise has peaks, far above its quiet power
MAX_POWER_RATIO = np.array([1.5, 4.0])  # of the noise before the gain to the lit ground's detail
FURTHEST = np.array([0.6, 0.9])  # the share of the lit ground's noise that goes too, at 2
MAX_NOISE = 0.012  # of the bright level, before the gain; stronger detail is real
UNSEEN = 0.1  # an excess of less than this share of the lit ground's power is left


@dataclass(frozen=True, eq=False)
class Octave:
    """What was measured of one octave. Each array is a pair: brightness, and colour."""

    noise: Array
    """The power of the noise before the gain."""
    target: Array
    """The power of the lit ground's quiet parts."""
    beyond: Array
    """From 0 to 1: how far below the target to go."""

    def is_visible(self, gain: float) -> bool:
        """Whether damping would show, at a gain."""
        return bool(self.beyond.any() or (self.noise * (gain**2 - 1) > UNSEEN * self.target).any())

    @property
    def terms(self) -> Array:
        """(4, 2), for the kernel."""
        return np.array([self.noise, self.target, self.beyond, OVERSUBTRACTION], np.float32)


def _low_quantile(values: Array) -> Array:
    rank = int(QUIET * values.shape[1])
    return np.asarray(np.partition(values, rank, axis=1)[:, rank])


def _values_at(planes: Array, pixels: Array) -> Array:
    return np.asarray(planes.reshape(len(planes), -1).take(pixels, axis=1))


def _measure_octave(level: PyramidLevel, sides: Array, parts: Array, amount: float) -> Octave:
    """Compare the relit side, where ``sides`` is 1, with the lit one, where it is -1."""
    relit, lit = (evenly(np.flatnonzero(sides == side), MAX_SAMPLES) for side in (1, -1))
    if min(len(relit), len(lit)) < MIN_SAMPLES:
        return Octave(*np.zeros((3, 2)))
    planes, lost, power = level.planes, level.lost, level.power()
    # Brighter ground has stronger texture, and that is no noise.
    brighter = _values_at(planes, relit).mean() / max(
        _values_at(planes, lit).mean(), INTENSITY_FLOOR
    )
    target = _low_quantile(_values_at(power, lit)) * max(brighter, 1) ** 2
    growth = np.maximum((1 - lost.take(relit)) ** -2 - 1, MIN_GAIN**2 - 1)
    noise = _low_quantile((_values_at(power, relit) - target[:, None]) / growth)
    noise = np.clip(noise, 0, np.minimum(MAX_POWER_RATIO * target, MAX_NOISE**2))
    return Octave(noise * parts, target, parts * FURTHEST * max(amount - 1, 0))


def measure_octaves(
    level: PyramidLevel, sides: Array, parts: list[Array], amount: float
) -> list[Octave]:
    """Measure an octave for each of ``parts``, which say whether brightness and colour count.

    The coarsest octaves are left off, as far as they do not matter.
    """
    gains = 1 / (1 - np.sort(evenly(level.lost[sides == 1], MAX_SAMPLES)))
    octaves = [_measure_octave(level, sides, parts[0], amount)]
    for counted in parts[1:]:
        level, sides = level.coarser(), sides[::2, ::2]
        octaves.append(_measure_octave(level, sides, counted, amount))
    while octaves and not (len(gains) and octaves[-1].is_visible(gains[len(gains) * 9 // 10])):
        octaves.pop()
    return octaves


def estimate_noise(level: PyramidLevel, octaves: list[Octave]) -> Array:
    """The (B, h, w) noise of these octaves, the finest first."""
    below = estimate_noise(level.coarser(), octaves[1:]) if octaves[1:] else None
    return level.noise(octaves[0].terms, below)
