"""Draw shadows: how much of the source's light and of the ambient light an occluder hides."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur, repeat_bands
from napari_deshadow.core.types import Array

from .chance import Rng, Size, log_uniform, ramp, random_tint, smooth_noise, value_or_zero
from .optics import hidden_share
from .shapes import BROKEN, Sketch, random_direction, random_occluder

# A shadow's depth is taken to be at least this, in natural logarithms of linear light.
MIN_DEPTH = 0.25


@dataclass(frozen=True, eq=False)
class Shadow:
    """One occluder's shadow."""

    hidden: Array
    """(h, w): the share of the source's light that it takes."""
    soft_mask: Array
    """(h, w): the log light lost, divided by `depth`. It is about 1 in the umbra."""
    depth: float
    """The log light lost in its umbra."""
    source: Array
    """(h, w, 3): the factor on the source's light."""
    ambient: Array
    """(h, w, 3): the factor on the ambient light."""


def light_lost(hidden: Array, direct: Array) -> Array:
    """Return the log light lost if ``hidden`` of the source is hidden.

    ``direct`` is the source's share of all the light.
    """
    return np.maximum(-np.log(1 - hidden * direct), 0)


def _shift(field: Array, by: complex, border: int = cv2.BORDER_CONSTANT) -> Array:
    shift = np.array([[1, 0, by.real], [0, 1, by.imag]])
    return cv2.warpAffine(field, shift, field.shape[::-1], borderMode=border)


def cast_by_object(rng: Rng, cover: Array, sun: complex, softness: float) -> Array:
    """Return the (h, w) share of the sun that an object hides from the ground beside it."""
    reach = sun * np.sqrt(cover.sum()) * log_uniform(rng, 0.1, 1.1)
    swept = cover
    # Sweep the cover along the sun's direction. Each shift doubles the length that is swept.
    for share in (1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2):
        swept = np.maximum(swept, _shift(swept, reach * share))
    return blur(swept, min(softness / 2, 3)) * (1 - cover)


def _enlarge(cover: Array, zoom: float) -> Array:
    """Return the middle of a cover, enlarged, with edges as sharp as they were."""
    centre = cover.shape[1] / 2, cover.shape[0] / 2
    large = cv2.warpAffine(cover, cv2.getRotationMatrix2D(centre, 0, zoom), cover.shape[::-1])
    return np.clip((large - 0.5) * zoom + 0.5, 0, 1)


def cast_from_outside(rng: Rng, size: Size, kind: str, softness: float, zoom: float) -> Array:
    """Return the (h, w) share of the source that an occluder outside the frame hides.

    ``kind`` is one of `OCCLUDERS`, ``softness`` is the penumbra's typical radius in pixels, and
    ``zoom`` enlarges the occluder.
    """
    # Try again if the shadow covers almost nothing, or almost everything.
    for _ in range(4):
        cover = random_occluder(rng, size, kind)
        if zoom > 1 and (kind not in BROKEN or rng.random() < 0.4):
            cover = _enlarge(cover, zoom)
        if 0.02 < cover.mean() < 0.8:
            break
    radius = softness * log_uniform(rng, 0.7, 1.4)
    radius = min(radius, log_uniform(rng, 1, 6) * zoom if kind in BROKEN else 60)
    if kind == "dapples" and rng.random() < 0.4:  # A high crown leaves only faint, blurred patches.
        radius = log_uniform(rng, 5, 16)
    if radius > 9:  # a lamp or a window, which has no sharp rim
        near = blur(cover, radius * rng.uniform(0.1, 0.5))
        far = blur(cover, radius / 2)
        return near + (far - near) * (ramp(rng, size) + 1) / 2
    return hidden_share(cover, radius, ramp(rng, size) + 1, rng.uniform(0.1, 0.85))


def object_like_shadow(rng: Rng, size: Size) -> Array:
    """Return the share of the source that an oval, a box or a figure hides, with a sharp edge."""
    cover = random_occluder(rng, size, str(rng.choice(["figure", "blob", "polygon"])))
    if cover.mean() < 0.03 or rng.random() < 0.45:
        sketch = Sketch(size)
        radius = log_uniform(rng, 0.12, 0.42) * size[1]
        angles = np.linspace(0, 2 * np.pi, 90)
        oval = np.cos(angles) + 1j * np.sin(angles) * min(rng.uniform(0.4, 1.3), 1)
        sketch.fill(
            complex(*rng.uniform(0.25, 0.75, 2) * size) + radius * random_direction(rng) * oval
        )
        cover = sketch.cover()
    return blur(cover, log_uniform(rng, 0.3, 1.5))


def page_shading(rng: Rng, size: Size) -> Array:
    """Return the share of the light that a page loses towards its binding or far from the lamp."""
    rows, columns = np.indices(size[::-1], np.float32)
    if rng.random() < 0.62:
        middle = rng.uniform(0.1, 0.9, 2) * size
        distance = np.hypot(columns - middle[0], (rows - middle[1]) * log_uniform(rng, 0.3, 1.5))
        share = (distance / distance.max()) ** rng.uniform(1.3, 2.6) * rng.uniform(0.55, 1)
        return share.astype(np.float32)
    across, along = (columns, rows) if rng.random() < 0.8 else (rows, columns)
    binding = across.max() * rng.choice([0, 0, 1, 1, rng.uniform(0.05, 0.95)])
    distance = np.abs(across - binding + (along - along.mean()) * rng.normal(0, 0.02))
    return np.exp(-distance / log_uniform(rng, 6, 45)).astype(np.float32)


def under_lamps(rng: Rng, hidden: Array) -> Array:
    """Return the (h, w, 3) share of the light hidden when each lamp casts its own shadow."""
    count = rng.integers(1, 4)
    apart = log_uniform(rng, 5, 70)
    total = repeat_bands(hidden, 3)
    weight = random_tint(rng, 0)
    for _ in range(count):
        copy = _shift(
            hidden, random_direction(rng) * apart * rng.uniform(0.5, 1.5), cv2.BORDER_REPLICATE
        )
        lamp = random_tint(rng, 0.08) * log_uniform(rng, 0.12, 1)
        total = total + blur(copy, log_uniform(rng, 0.5, 8))[..., None] * lamp
        weight = weight + lamp
    return np.asarray(total / weight)


def through_glass(rng: Rng, hidden: Array) -> Array:
    """Return the (h, w, 3) share of the light that tinted glass hides.

    Curved glass focuses light into its middle and into streaks, where the share can be negative.
    """
    size = hidden.shape[::-1]
    hue = np.exp(rng.normal(0, 1.0 if rng.random() < 0.8 else 0.1, 3), dtype=np.float32)
    colour = hue / hue.max() * log_uniform(rng, 0.12, 0.7)
    focus = np.ones_like(hidden)
    if rng.random() < 0.75:
        focus = blur(hidden, log_uniform(rng, 6, 35)) ** log_uniform(rng, 2, 9) * rng.uniform(1, 4)
        focus *= np.exp(rng.uniform(0.1, 0.6) * smooth_noise(rng, size, log_uniform(rng, 8, 60)))
        if rng.random() < 0.6:
            folds = smooth_noise(rng, size, log_uniform(rng, 12, 70), log_uniform(rng, 0.3, 4))
            focus *= 0.6 + rng.uniform(0.5, 3) / (1 + (folds * log_uniform(rng, 2, 14)) ** 2)
        focus += 0.2
    return np.asarray(hidden[..., None] * (1 - np.minimum(focus[..., None] * colour, 1.8)))


def make_shadow(rng: Rng, outline: Array, hidden: Array, direct: Array) -> Shadow:
    """Add an occluder's effects on the ambient light to its shadow.

    The occluder also hides some of the sky, most near its foot. That reaches beyond the shadow's
    edge.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    outline : (h, w) float array
        The shadow with its penumbra, from 0 to 1, as if the occluder were opaque.
    hidden : (h, w, 3) float array
        The share of the source that is hidden in each band.
    direct : (h, w) float array
        The source's share of all the light.

    Returns
    -------
    Shadow
    """
    size = outline.shape[::-1]
    taken = band_mean(hidden)
    lost = light_lost(taken, direct)
    depth = max(float(np.percentile(lost[outline >= 0.8 * outline.max()], 60)), MIN_DEPTH)
    near = blur(outline, log_uniform(rng, 10, 70))
    foot = np.maximum(1 + ramp(rng, size) * rng.uniform(0, 0.9), 0) ** 2
    sky = near * (outline if rng.random() < 0.12 else 1) * foot * rng.uniform(0, 0.5)
    # A distant occluder hides next to none of the sky.
    sky *= value_or_zero(rng, 1.0, chance=0.75)
    ambient = np.exp(-sky[..., None] * random_tint(rng, 0.15))
    if rng.random() < 0.12:  # light that bounces off the occluder, in its colour
        bounce = np.maximum(smooth_noise(rng, size, log_uniform(rng, 25, 120)), 0) * near
        ambient *= 1 + bounce[..., None] * (random_tint(rng, 0.7) * rng.uniform(0.03, 0.25))
    if rng.random() < 0.55:  # the bright haze round the source
        haze = log_uniform(rng, 0.02, 0.2)
        hidden = hidden * (1 - haze) + repeat_bands(near * haze, 3)
    return Shadow(taken, lost / depth, depth, 1 - hidden, ambient)
