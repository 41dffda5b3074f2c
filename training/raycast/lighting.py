"""Light a random part of a ray-cast scene, with the depth and the colour of real shadows."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import repeat_bands
from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, Size, blend, log_uniform, random_tint, smooth_noise
from ..renderer.grounds import Grounds
from ..renderer.markings import with_markings
from .casting import SKY, Buffers
from .layouts import AERIAL
from .world import GROUND

# A crop should have at least this many rays along each pixel of the result.
MIN_OVERSAMPLING = 1.2
# The probabilities of markings on the ground, and of a sky without sun.
MARKING_CHANCE = 0.1
OVERCAST_CHANCE = 0.07
# How a shadow's depth in each band grows with the blueness of the sky.
BLUE_SKY = np.array([0.85, 0.1, -0.95], np.float32)
# A face with less than this share of the sunlight is in its own shade.
SHADED = 0.1


@dataclass(frozen=True, eq=False)
class LitScene:
    """The (h, w, 3) linear light that reaches the camera, with and without cast shadows."""

    shaded: Array
    clear: Array
    hidden: Array
    """(h, w): the share of the sun that other objects hide."""
    own_shade: Array
    """(h, w): the cover of the part of one object that is in its own shade. It may be empty."""
    own_light: Array
    """The light that this part would gain if it faced the sun."""


def _random_crop(rng: Rng, buffers: Buffers, size: Size) -> Buffers:
    """Return a random crop with the proportions of ``size``, mirrored at random, in 32 bits.

    Of three candidates, it is the one with the most shadow.
    """
    height, width = buffers.objects.shape
    widest = min(width / size[0], height / size[1])
    zoom = widest if rng.random() < 0.4 else rng.uniform(min(MIN_OVERSAMPLING, widest), widest)
    columns = int(size[0] * zoom)
    rows = int(size[1] * zoom)
    corners = rng.integers([height - rows + 1, width - columns + 1], size=(3, 2))
    shadow = buffers.hidden[::4, ::4] > 0.5

    def shadow_area(corner: Array) -> int:
        from_corner = shadow[corner[0] // 4 :, corner[1] // 4 :]
        return int(from_corner[: rows // 4, : columns // 4].sum())

    top, left = max(corners, key=shadow_area)
    # Only a view from the air may be turned upside down.
    down = rng.choice([-1, 1]) if buffers.name in AERIAL and rng.random() < 0.5 else 1
    across = rng.choice([-1, 1])
    parts = {}
    for name, plane in vars(buffers).items():
        if plane.ndim:
            plane = plane[top : top + rows, left : left + columns][::down, ::across]
            plane = plane.astype(np.float32 if plane.dtype.kind == "f" else np.intp, order="C")
        parts[name] = plane
    return Buffers(**parts)


def _skylight(rng: Rng, kind: str) -> Array:
    """Return the (3,) share of the light on open ground that does not come from the sun."""
    if kind in AERIAL:
        depth = rng.uniform(1.3, 3.0)
        blueness = rng.uniform(0.14, 0.52)
    elif kind == "still life" and rng.random() < 0.65:
        depth = log_uniform(rng, 0.45, 3.3)
        blueness = rng.normal(-0.02, 0.1)
    else:
        depth = rng.uniform(1.1, 3.7)
        blueness = rng.normal(0.15, 0.15)
    return np.minimum(np.exp(-depth * (1 + blueness * BLUE_SKY)) * random_tint(rng, 0.03), 0.9)


def _backdrop(rng: Rng, grounds: Grounds, size: Size) -> Array:
    """Return a sky with clouds, or a photo out of focus, for a scene whose mean light is 1."""
    if rng.random() < 0.3:
        photo = cv2.GaussianBlur(grounds.photo(rng, size), (0, 0), log_uniform(rng, 0.5, 5))
        return np.asarray(photo * (log_uniform(rng, 0.3, 2) / (photo.mean() + 0.01)))
    blue = np.array([0.35, 0.8, 1.9], np.float32) ** rng.uniform(0.1, 1.3) * log_uniform(
        rng, 0.4, 3
    )
    field = (
        smooth_noise(rng, size, 50, 2.5) + 0.4 * smooth_noise(rng, size, 14, 2) - rng.uniform(0, 3)
    )
    clear = np.ones((*size[::-1], 3), np.float32)
    return blend(clear * blue, clear * blue.max() * 1.2, np.clip(field, 0, 1))


def _vary_colours(rng: Rng, view: Buffers) -> Array:
    """Return the albedo with each object's colour varied, so that no two uses look alike."""
    count = view.objects.max() + 2
    gains = np.exp(rng.normal(0, 0.22, (count, 1)) + rng.normal(0, 0.06, (count, 3)))
    gains[GROUND] *= random_tint(rng, 0.12)
    return np.asarray(view.albedo * gains.astype(np.float32).take(view.objects, axis=0))


def _own_shade(rng: Rng, view: Buffers) -> Array:
    """Return the (h, w) cover of one object's shaded side, chosen by its area."""
    shade = np.clip(2 - (view.sun + view.blocked) / SHADED, 0, 1) * (view.objects > GROUND)
    owners = view.objects[shade > 0.9]
    if not owners.size:
        return np.zeros_like(shade)
    return np.asarray(shade * (view.objects == rng.choice(owners)))


def light_scene(rng: Rng, buffers: Buffers, grounds: Grounds, size: Size) -> LitScene:
    """Light a random crop of a scene with a random sun, sky and haze.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    buffers : Buffers
        The ray-cast scene.
    grounds : Grounds
        Photos for the backdrop.
    size : (width, height)
        The size of the result, in pixels.

    Returns
    -------
    LitScene
    """
    view = _random_crop(rng, buffers, size)
    albedo = _vary_colours(rng, view)
    skylight = _skylight(rng, view.name)
    is_sky = view.objects == SKY
    aerial = view.name in AERIAL
    if rng.random() < MARKING_CHANCE:
        albedo = np.where((view.objects == GROUND)[..., None], with_markings(rng, albedo), albedo)
    overcast = rng.random() < OVERCAST_CHANCE
    # Under an overcast sky there is no sun, and so no shadow to remove.
    sunshine = 0.0 if overcast else 1.0
    sunlight = (1 - skylight) * sunshine
    if overcast:
        skylight = np.ones(3, np.float32)

    def reduced(field: Array) -> Array:
        return cv2.resize(field, size, interpolation=cv2.INTER_AREA)

    def reflected(share: Array, light: Array) -> Array:
        return np.asarray(reduced(albedo * repeat_bands(share, 3)) * light.astype(np.float32))

    # Light that has bounced many times fills even the places that see no sky.
    fill = rng.uniform(0.55, 0.85) if overcast else rng.uniform(0.15, 0.6)
    ambient = view.sky * (1 - fill) + fill
    # light = albedo * (ambient * skylight + (sun + bounce) * sunlight)
    bounce = reduced(albedo * view.bounce) * (sunlight * log_uniform(rng, 0.12, 1.5))
    shaded = reflected(ambient, skylight) + reflected(view.sun, sunlight) + bounce
    # Relit ground should look like open ground, so it also gets back the sky that was hidden.
    lost_sky = (1 - ambient) * view.hidden * (view.objects == GROUND) * sunshine
    restored = reflected(view.blocked, sunlight) + reflected(lost_sky, skylight)

    level = float(shaded[::4, ::4].mean())
    haze = np.array([0.6, 0.9, 1.5], np.float32) ** rng.uniform(0.1, 1.3) * level
    shaded += haze * (log_uniform(rng, 0.015, 0.4) if aerial else log_uniform(rng, 0.001, 0.04))
    sky_cover = reduced(is_sky.astype(np.float32))
    if is_sky.any():
        shaded = blend(shaded, _backdrop(rng, grounds, size) * level, sky_cover)
        restored *= 1 - sky_cover[..., None]
    own_shade = _own_shade(rng, view) * sunshine
    return LitScene(
        shaded.astype(np.float32),
        (shaded + restored).astype(np.float32),
        reduced(view.hidden) * (1 - sky_cover) * sunshine,
        reduced(own_shade),
        reflected(own_shade * ambient, sunlight),
    )
