"""Rendered photos of every kind, each with the result that it should give."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur
from napari_deshadow.core.types import Array

from .raycast.casting import Buffers
from .raycast.layouts import AERIAL
from .raycast.lighting import MIN_OVERSAMPLING, LitScene, light_scene
from .renderer.cameras import CameraPipeline, random_camera
from .renderer.chance import Rng, Size, spread
from .renderer.grounds import Grounds
from .renderer.scenes import Scene, random_scene
from .renderer.shadows import MIN_DEPTH, Shadow

SURELY_SHADOW = 0.65  # of a target's shape
MIN_STROKE_REGION = 25  # A stroke needs this many pixels.
SMALL_SHADOW = 0.012  # of the frame
MAX_MATTE = 1.8
OWN_SHADE_CHANCE = 0.3
DISGUISED_CHANCE = 0.16
ENLARGED_CHANCE = 0.18
BLURRED_CHANCE = 0.4


@dataclass(frozen=True, eq=False)
class Target:
    """The right answer for one photo."""

    truth: Array
    """(h, w, 3) from 0 to 1: the relit photo, free of noise."""
    soft_mask: Array
    """(h, w): 1 in the umbra of every shadow, however faint that is."""
    matte: Array
    """(h, w): the light lost in log units, as a share of what the main umbra loses."""


@dataclass(frozen=True, eq=False)
class Variant:
    """What is asked for instead when there is a shadow stroke in a certain place."""

    target: Target
    region: Array
    """(h, w) bool: that place."""
    chance: float
    """How often a person who draws strokes draws one there."""


@dataclass(frozen=True, eq=False)
class Example:
    """A rendered photo."""

    image: Array
    """(h, w, 3) uint8."""
    ideal: Array
    """(h, w, 3) from 0 to 1: the same, free of noise and compression."""
    target: Target
    """The photo without any of its cast shadows."""
    variant: Variant | None = None
    needs_stroke: bool = False
    """Whether only a stroke can tell that it has a shadow."""


def _flat_target(scene: Scene, removed: list[Shadow]) -> Target:
    kept = [shadow for shadow in scene.cast + scene.beside if shadow not in removed]
    soft_mask = np.max(
        [np.zeros_like(scene.direct), *(shadow.soft_mask for shadow in removed)], axis=0
    )
    matte = np.minimum(scene.matte(removed), MAX_MATTE)
    return Target(scene.ideal(kept), np.minimum(soft_mask, 1), matte)


def flat_example(rng: Rng, grounds: Grounds, size: Size, *, shadowless: bool = False) -> Example:
    """Render shadows on flat ground or on a page, or marks that only look like them.

    A stroke on a shadow from outside the frame leaves the small shadows at objects' feet alone.
    """
    if shadowless and rng.random() < BLURRED_CHANCE:
        # A crack or a stain in a small or unsharp photo has edges as soft as a shadow's.
        zoom = spread(rng, 1.5, 5)
        small = random_scene(rng, grounds, size, shadowless=True)
        box = np.s_[: int(size[1] / zoom), : int(size[0] / zoom)]
        truth, zeros = small.ideal([])[box], np.zeros_like(small.direct[box])
        return _enlarge(Example(small.image[box], truth, Target(truth, zeros, zeros)), size)
    disguised, zoom = not shadowless and rng.random() < DISGUISED_CHANCE, spread(rng, 1, 2.2)
    scene = random_scene(rng, grounds, size, zoom, shadowless=shadowless, disguised=disguised)
    shadows = scene.cast + scene.beside
    target = _flat_target(scene, shadows)
    ideal = scene.ideal(shadows) if shadows else target.truth
    large = scene.cast + [
        shadow for shadow in scene.beside if shadow.soft_mask.mean() >= SMALL_SHADOW
    ]
    variant = None
    if scene.cast and len(large) < len(shadows):
        region = np.any([shadow.soft_mask > SURELY_SHADOW for shadow in scene.cast], axis=0)
        if np.count_nonzero(region) > MIN_STROKE_REGION:
            variant = Variant(_flat_target(scene, large), region, 0.9)
    return Example(scene.image, ideal, target, variant, disguised)


def _raycast_target(scene: LitScene, camera: CameraPipeline, clear: Array, hidden: Array) -> Target:
    lost = np.log((band_mean(clear) + 1e-5) / (band_mean(scene.shaded) + 1e-5))
    umbra = lost[hidden > 0.8 * max(hidden.max(), 0.1)]
    depth = max(float(np.percentile(umbra, 65)), MIN_DEPTH) if umbra.size else 1.0
    matte = np.clip(lost / np.float32(depth), 0, MAX_MATTE)
    soft_mask = (np.minimum(hidden, 1) + np.minimum(matte, 1)) / 2
    if camera.lens:
        soft_mask, matte = blur(soft_mask, camera.lens), blur(matte, camera.lens)
    return Target(camera.ideal(clear), soft_mask, matte)


def _enlarge(example: Example, size: Size) -> Example:
    """Return an example as it looks once a small photo has been brought to the working size."""

    def resized(plane: Array) -> Array:
        return cv2.resize(plane, size)

    target = Target(*map(resized, vars(example.target).values()))
    return Example(resized(example.image), resized(example.ideal), target)


def raycast_example(rng: Rng, buffers: Buffers, grounds: Grounds, size: Size) -> Example:
    """Light and photograph a ray-cast scene. Only shadows that other objects cast are removed.

    An object's own shading is lifted too if there is a shadow stroke on it.
    """
    zoom = rng.uniform(1.2, 2.1) if rng.random() < ENLARGED_CHANCE else 1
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
    return replace(example, variant=Variant(with_own_shade, region, 0.6))
