"""Measure and remove the noise of a relit picture, octave by octave.

Each octave is split into brightness and colour. Whatever power the quiet parts of the relit area
have beyond those of the lit ground is noise, and grows with the square of the gain. Detail is
shrunk by the share of its power that this explains, so strong detail stays, and the quiet parts
end up no smoother than the lit ground's.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..inputs.strokes import evenly
from ..numerics.compiling import kernel
from ..numerics.resampling import by_bands
from ..types import Array

FLOOR = 0.02  # of the bright level
QUIET = 0.3  # the quantile of the power that stands for ground with no detail
MIN_GAIN = 1.15  # less amplifies nothing that shows
MIN_SAMPLES, MAX_SAMPLES = 16, 1500
WINDOW = (5, 5)  # pixels of an octave, over which its power is read
# These pairs are for brightness and for colour.
OVERSUBTRACTION = np.array([1.0, 6.0], np.float32)  # noise has peaks, far above its quiet power
MAX_POWER_RATIO = np.array([1.5, 4.0])  # of the noise before the gain to the lit ground's detail
FURTHEST = np.array([0.6, 0.9])  # the share of the lit ground's noise that goes too, at 2
MAX_NOISE = 0.012  # of the bright level, before the gain; stronger detail is real
UNSEEN = 0.1  # an excess of less than this share of the lit ground's power is left
FADE = 5.0  # the damping sets in over the first 1 / FADE of the light lost


def halved(image: Array) -> Array:
    """The next coarser level of a pyramid."""
    return by_bands(cv2.pyrDown, image)


def doubled(image: Array, shape: tuple[int, ...]) -> Array:
    """The way back from `halved`."""
    return by_bands(lambda part: cv2.pyrUp(part, dstsize=(shape[1], shape[0])), image)


@kernel
def _split(bands: Array, smooth: Array, along: Array, power: Array) -> None:
    """Part (N, B) detail into its (N,) share along the local colour, and (N, 2) powers."""
    zero, floor, share = np.float32(0), np.float32(FLOOR), np.float32(1 / bands.shape[1])
    for i in range(bands.shape[0]):
        rise = level = colour = zero
        for band in range(bands.shape[1]):
            rise += bands[i, band] - smooth[i, band]
            level += max(smooth[i, band], zero) + floor
        along[i] = rise / level
        for band in range(bands.shape[1]):
            base = smooth[i, band]
            rest = bands[i, band] - base - along[i] * (max(base, zero) + floor)
            colour += rest * rest
        power[i, 0], power[i, 1] = (rise * share) ** 2, colour * share


@kernel
def _shrink(
    removed: Array, bands: Array, smooth: Array, along: Array, power: Array, gain: Array,
    terms: Array,
) -> None:  # fmt: skip
    """Add the noise in (N, B) detail to ``removed``. ``terms`` are those of `Octave`."""
    zero, one, floor, tiny = np.float32(0), np.float32(1), np.float32(FLOOR), np.float32(1e-14)
    for i in range(bands.shape[0]):
        if gain[i] <= one:
            continue
        growth, depth = gain[i] * gain[i] - one, min(np.float32(FADE) * (one - one / gain[i]), one)
        brightness = colour = zero
        for part in range(2):
            excess, target, beyond = terms[0, part] * growth, terms[1, part], terms[2, part] * depth
            most = one - np.sqrt(target / (target + excess + tiny)) * (one - beyond)
            noise = (excess + beyond * (target + excess)) * terms[3, part]
            brightness, colour = colour, min(noise / (power[i, part] + tiny), most)
        lean = (brightness - colour) * along[i]
        for band in range(bands.shape[1]):
            base = smooth[i, band]
            removed[i, band] += colour * (bands[i, band] - base) + lean * (max(base, zero) + floor)


class _Detail:
    """One octave of a picture."""

    def __init__(self, bands: Array) -> None:
        self.bands, self.coarser = np.ascontiguousarray(bands), halved(bands)
        self.smooth = doubled(self.coarser, bands.shape)
        self.along, power = (np.empty((bands[..., 0].size, *n), np.float32) for n in ((), (2,)))
        _split(*self.flat(), self.along, power)
        self.power = cv2.blur(power.reshape(*bands.shape[:2], 2), WINDOW)

    def flat(self) -> tuple[Array, Array]:
        count = self.bands.shape[2]
        return self.bands.reshape(-1, count), self.smooth.reshape(-1, count)


@dataclass(frozen=True, eq=False)
class Octave:
    """What was measured of one octave. Each array is a pair: brightness, and colour."""

    noise: Array
    """The power of the noise before the gain."""
    target: Array
    """The power of the lit ground's quiet parts."""
    beyond: Array
    """From 0 to 1: how far below the target to go."""

    def matters(self, gain: float) -> bool:
        """Whether damping would show, at a gain."""
        return bool(self.beyond.any() or (self.noise * (gain**2 - 1) > UNSEEN * self.target).any())

    @property
    def terms(self) -> Array:
        """(4, 2), for the kernel."""
        return np.array([self.noise, self.target, self.beyond, OVERSUBTRACTION], np.float32)


def _quiet(values: Array) -> Array:
    return np.asarray(np.sort(values, axis=0)[int(QUIET * len(values))])


def _measure(detail: _Detail, gain: Array, sides: Array, parts: Array, amount: float) -> Octave:
    """Compare the relit side, where ``sides`` is 1, with the lit one, where it is -1."""
    relit, lit = (evenly(np.flatnonzero(sides == side), MAX_SAMPLES) for side in (1, -1))
    if min(len(relit), len(lit)) < MIN_SAMPLES:
        return Octave(*np.zeros((3, 2)))
    power, bands = detail.power.reshape(-1, 2), detail.flat()[1]
    # Brighter ground has stronger texture, and that is no noise.
    brighter = bands[relit].mean() / max(bands[lit].mean(), FLOOR)
    target = _quiet(power[lit]) * max(brighter, 1) ** 2
    growth = np.maximum(gain.ravel()[relit] ** 2 - 1, MIN_GAIN**2 - 1)[:, None]
    noise = _quiet((power[relit] - target) / growth)
    noise = np.clip(noise, 0, np.minimum(MAX_POWER_RATIO * target, MAX_NOISE**2))
    return Octave(noise * parts, target, parts * FURTHEST * max(amount - 1, 0))


def survey(
    bands: Array, gain: Array, sides: Array, parts: list[Array], amount: float
) -> list[Octave]:
    """Measure an octave for each of ``parts``, which say whether brightness and colour count.

    The coarsest octaves are left off, as far as they do not matter.
    """
    octaves, gains = [], np.sort(evenly(gain[sides == 1], MAX_SAMPLES))
    for counted in parts:
        detail = _Detail(bands)
        octaves.append(_measure(detail, gain, sides, counted, amount))
        bands, gain, sides = detail.coarser, gain[::2, ::2], sides[::2, ::2]
    while octaves and not (len(gains) and octaves[-1].matters(gains[len(gains) * 9 // 10])):
        octaves.pop()
    return octaves


def noise_in(bands: Array, gain: Array, octaves: list[Octave]) -> Array:
    """The (h, w, B) noise of these octaves, the finest first."""
    detail, coarser = _Detail(bands), octaves[1:]
    if coarser:
        removed = doubled(noise_in(detail.coarser, gain[::2, ::2], coarser), bands.shape)
    else:
        removed = np.zeros(bands.shape, np.float32)
    flat = removed.reshape(-1, bands.shape[2]), *detail.flat(), detail.along
    _shrink(*flat, detail.power.reshape(-1, 2), gain.ravel(), octaves[0].terms)
    return removed


def compile_kernels() -> None:
    """Run them once, on next to nothing."""
    ones = np.ones((4, 4, 3), np.float32)
    noise_in(ones, ones[..., 0], [Octave(*np.zeros((3, 2)))])
