"""Draw objects that lie on the ground: boxes, stones, heaps of cloth and glossy shells."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.types import Array

from .chance import Rng, Size, blend, log_uniform, random_tint, smooth_noise
from .grounds import Grounds
from .shapes import half_plane, patch, random_occluder
from .surfaces import material


@dataclass(frozen=True, eq=False)
class GroundObject:
    """One object, as fields of the frame's size."""

    cover: Array
    colour: Array
    """(h, w, 3): its reflectance."""
    facing: Array
    """(h, w): the source's light that it receives, relative to level ground."""


def _object_reflectance(rng: Rng, grounds: Grounds, size: Size) -> Array:
    """Return an object's (h, w, 3) reflectance.

    Black cloth and plastic are as dark and as blue as a shadow, so they are drawn often.
    """
    level = log_uniform(rng, 0.006, 0.07) if rng.random() < 0.55 else log_uniform(rng, 0.07, 0.8)
    if rng.random() < 0.5:
        return material(rng, grounds, size, level)
    hue = random_tint(rng, 0.08) * np.exp(
        np.array([-1, -0.3, 1.2], np.float32) * rng.uniform(-0.05, 0.25)
    )
    weave = 1 + smooth_noise(rng, size, log_uniform(rng, 1.5, 12)) * log_uniform(rng, 0.01, 0.12)
    return weave[..., None] * (hue * level)


def random_object(rng: Rng, grounds: Grounds, size: Size, sun: complex) -> GroundObject:
    """Return an object with flat faces, or a rounded one with folds and perhaps a sheen."""
    round_ = rng.random() < 0.65
    if rng.random() < 0.1:
        cover = random_occluder(rng, size, "limbs")
        round_ = True
    else:
        cover = patch(rng, size, log_uniform(rng, 11, 115), round_=round_)
    colour = _object_reflectance(rng, grounds, size)
    if rng.random() < 0.3:
        colour = blend(colour, _object_reflectance(rng, grounds, size), half_plane(rng, size))
    if not round_ and rng.random() < 0.7:
        faces = sum(rng.uniform(-0.55, 0.15) * half_plane(rng, size) for _ in range(3))
        return GroundObject(cover, colour, np.clip(1 + faces, 0, 1.3))

    # Inflate the outline into a dome, add folds, and shade it by Lambert's law.
    inset = cv2.distanceTransform((cover > 0.5).view(np.uint8), cv2.DIST_L2, 3).clip(0, 60)
    height = blur(np.sqrt(inset * (2 * inset.max() - inset)), 2) * rng.uniform(0.25, 1)
    for fold in (log_uniform(rng, 18, 60), log_uniform(rng, 6, 18))[: rng.integers(3)]:
        side = max(size)
        ridges = np.abs(smooth_noise(rng, (side, side), fold, log_uniform(rng, 1.5, 6)))
        turn = cv2.getRotationMatrix2D((side / 2, side / 2), rng.uniform(0, 180), 1)
        ridges = cv2.warpAffine(ridges, turn, size, borderMode=cv2.BORDER_REFLECT)
        height += ridges * (fold * rng.uniform(-0.45, 0.45))
    right = cv2.Sobel(height, -1, 1, 0, scale=1 / 8)
    down = cv2.Sobel(height, -1, 0, 1, scale=1 / 8)
    facing = (1 + right * sun.real + down * sun.imag) / np.sqrt(1 + right * right + down * down)
    if rng.random() < 0.5:
        aside = (right - sun.real / 2) ** 2 + (down - sun.imag / 2) ** 2
        sheen = log_uniform(rng, 0.02, 0.5) / (1 + aside * log_uniform(rng, 3, 60)) ** 2
        colour = colour + sheen[..., None]
    return GroundObject(cover, colour, np.maximum(facing, 0))
