"""Render photos of every kind, each with the result that the networks should give.

`flat_example` uses the two-dimensional renderer, and `raycast_example` lights a ray-cast scene.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur
from napari_deshadow.core.types import Array

from .raycast.casting import Buffers
from .raycast.layouts import AERIAL
from .raycast.lighting import MIN_OVERSAMPLING, LitScene, light_scene
from .renderer.cameras import CameraPipeline, random_camera
from .renderer.chance import Rng, Size, log_uniform
from .renderer.grounds import Grounds
from .renderer.scenes import Scene, random_scene
from .renderer.shadows import MIN_DEPTH, Shadow

# Shadow strokes are drawn where the soft mask is above this.
SURELY_SHADOW = 0.65
# A stroke needs a region of this many pixels.
MIN_STROKE_REGION = 25
# An object's shadow is small if it covers less than this share of the photo.
SMALL_SHADOW = 0.012
# The matte is above 1 where a shadow is deeper than the main umbra. It is clipped here.
MAX_MATTE = 1.8
# The share of the suitable ray-cast examples in which an object's own shading may be marked.
OWN_SHADE_CHANCE = 0.3
# The share of the flat examples whose shadow looks like an object.
DISGUISED_CHANCE = 0.16
# The shares of the ray-cast and of the shadowless examples that are enlarged from a small photo.
ENLARGED_CHANCE = 0.18
BLURRED_CHANCE = 0.4


@dataclass(frozen=True, eq=False)
class Target:
    """The correct result for one photo."""

    truth: Array
    """(h, w, 3) from 0 to 1: the relit photo, free of noise."""
    soft_mask: Array
    """(h, w): 1 in the umbra of every shadow, however faint that is."""
    matte: Array
    """(h, w): the light lost in log units, as a share of what the main umbra loses."""


@dataclass(frozen=True, eq=False)
class Variant:
    """Another correct result, which applies when a shadow stroke lies in a certain region."""

    target: Target
    region: Array
    """(h, w) bool: where the shadow stroke must lie."""
    chance: float
    """The probability that a user who draws strokes chooses this region."""


@dataclass(frozen=True, eq=False)
class Example:
    """A rendered photo and its correct result."""

    image: Array
    """(h, w, 3) uint8."""
    ideal: Array
    """(h, w, 3) from 0 to 1: the same, free of noise and compression."""
    target: Target
    """The photo without any of its cast shadows."""
    variant: Variant | None = None
    needs_stroke: bool = False
    """Whether the shadow looks so like an object that only a stroke can identify it."""


def _flat_target(scene: Scene, removed: list[Shadow]) -> Target:
    """Return the result of removing some of a flat scene's shadows, and keeping the others."""
    kept = [shadow for shadow in scene.cast + scene.beside if shadow not in removed]
    soft_mask = np.max(
        [np.zeros_like(scene.direct), *(shadow.soft_mask for shadow in removed)], axis=0
    )
    matte = np.minimum(scene.matte(removed), MAX_MATTE)
    return Target(scene.ideal(kept), np.minimum(soft_mask, 1), matte)


def flat_example(rng: Rng, grounds: Grounds, size: Size, *, shadowless: bool = False) -> Example:
    """Render shadows on flat ground or on a page, or markings that only look like shadows.

    The example may have a variant: a stroke on a shadow from outside the frame asks to keep the
    small shadows at the feet of objects.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    grounds : Grounds
        The photos and scans that surfaces are made from.
    size : (width, height)
        The size of the photo, in pixels.
    shadowless : bool
        Whether to render no shadow, so that the correct result is the photo itself.

    Returns
    -------
    Example
    """
    if shadowless and rng.random() < BLURRED_CHANCE:
        # A crack or a stain in a small or unsharp photo has edges as soft as a shadow's.
        zoom = log_uniform(rng, 1.5, 5)
        small = random_scene(rng, grounds, size, shadowless=True)
        box = np.s_[: int(size[1] / zoom), : int(size[0] / zoom)]
        truth = small.ideal([])[box]
        zeros = np.zeros_like(small.direct[box])
        crop = Example(small.image[box], truth, Target(truth, zeros, zeros))
        return _enlarge(crop, size)
    disguised = not shadowless and rng.random() < DISGUISED_CHANCE
    zoom = log_uniform(rng, 1, 2.2)
    scene = random_scene(rng, grounds, size, zoom, shadowless=shadowless, disguised=disguised)
    shadows = scene.cast + scene.beside
    target = _flat_target(scene, shadows)
    ideal = scene.ideal(shadows) if shadows else target.truth
    large_beside = [shadow for shadow in scene.beside if shadow.soft_mask.mean() >= SMALL_SHADOW]
    large = scene.cast + large_beside
    variant = None
    if scene.cast and len(large) < len(shadows):
        region = np.any([shadow.soft_mask > SURELY_SHADOW for shadow in scene.cast], axis=0)
        if np.count_nonzero(region) > MIN_STROKE_REGION:
            variant = Variant(_flat_target(scene, large), region, chance=0.9)
    return Example(scene.image, ideal, target, variant, disguised)


def _raycast_target(scene: LitScene, camera: CameraPipeline, clear: Array, hidden: Array) -> Target:
    """Return the target for a ray-cast scene.

    ``clear`` is the (h, w, 3) light after relighting, and ``hidden`` is the (h, w) share of the sun
    that is to be restored.
    """
    # matte = log(clear / shaded) / depth, where the depth is the typical loss in the umbra.
    lost = np.log((band_mean(clear) + 1e-5) / (band_mean(scene.shaded) + 1e-5))
    umbra = lost[hidden > 0.8 * max(hidden.max(), 0.1)]
    depth = max(float(np.percentile(umbra, 65)), MIN_DEPTH) if umbra.size else 1.0
    matte = np.clip(lost / np.float32(depth), 0, MAX_MATTE)
    soft_mask = (np.minimum(hidden, 1) + np.minimum(matte, 1)) / 2
    if camera.lens:
        soft_mask = blur(soft_mask, camera.lens)
        matte = blur(matte, camera.lens)
    return Target(camera.ideal(clear), soft_mask, matte)


def _enlarge(example: Example, size: Size) -> Example:
    """Return an example as it looks once a small photo has been brought to the working size."""

    def resized(plane: Array) -> Array:
        return cv2.resize(plane, size)

    target = Target(
        resized(example.target.truth),
        resized(example.target.soft_mask),
        resized(example.target.matte),
    )
    return Example(resized(example.image), resized(example.ideal), target)


def raycast_example(rng: Rng, buffers: Buffers, grounds: Grounds, size: Size) -> Example:
    """Light and photograph a random part of a ray-cast scene.

    The target removes only the shadows that one object casts on another. The example may have a
    variant, in which a stroke on an object's own shading asks to brighten that too.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    buffers : Buffers
        The ray-cast scene.
    grounds : Grounds
        Photos for the backdrop.
    size : (width, height)
        The size of the photo, in pixels.

    Returns
    -------
    Example
    """
    zoom = rng.uniform(1.2, 2.1) if rng.random() < ENLARGED_CHANCE else 1
    # If the scene has too few rays for this size, render a smaller photo and enlarge it.
    zoom = max(zoom, MIN_OVERSAMPLING * size[0] / buffers.objects.shape[1])
    scene = light_scene(rng, buffers, grounds, (int(size[0] / zoom), int(size[1] / zoom)))
    brightest = 0.75 if buffers.name in AERIAL else rng.choice([1.0, 1.2, 1.6])
    camera = random_camera(rng, scene.shaded, brightest)
    target = _raycast_target(scene, camera, scene.clear, scene.hidden)
    example = Example(camera.record(scene.shaded, rng), camera.ideal(scene.shaded), target)
    if zoom > 1:
        return _enlarge(example, size)
    region = scene.own_shade > 0.9
    if np.count_nonzero(region) < 12 * MIN_STROKE_REGION or rng.random() > OWN_SHADE_CHANCE:
        return example
    hidden = np.maximum(scene.hidden, scene.own_shade)
    with_own_shade = _raycast_target(scene, camera, scene.clear + scene.own_light, hidden)
    return replace(example, variant=Variant(with_own_shade, region, chance=0.6))
