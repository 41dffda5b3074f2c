"""Rendered scenes as the refiner meets them: detected, measured and drafted by the product."""

from dataclasses import dataclass

import numpy as np

from napari_deshadow import DeshadowError
from napari_deshadow.core.inputs.encoding import infer_encoding
from napari_deshadow.core.inputs.photo import BRIGHT_PERCENTILE, Photo
from napari_deshadow.core.inputs.strokes import Strokes
from napari_deshadow.core.numerics.morphology import distance_to, drop_specks
from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.paper.unwrapping import unwrap_penumbra
from napari_deshadow.core.refined.finding.choice import find_shadow
from napari_deshadow.core.refined.finding.network.graphs import Network
from napari_deshadow.core.refined.finding.network.reading import read_ground
from napari_deshadow.core.refined.ground import lift_print
from napari_deshadow.core.refined.lighting.drafting import Draft, draft_gain
from napari_deshadow.core.refined.lighting.penumbra import FLOOR, fit_penumbra, fuse_brightness
from napari_deshadow.core.refined.lighting.planes import basis, refiner_input
from napari_deshadow.core.refined.lighting.steps import align_by_fit, scale_from_fit, weigh_lines
from napari_deshadow.core.stages import Detection
from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, spread, waves
from ..renderer.grounds import Grounds
from ..renderer.scenes import Scene, random_scene
from ..strokes import random_stroke

SIZE = (384, 288)  # working pixels: part of a photo
NETWORK_CHANCE = 0.7  # the others come with a mask, as from the user or the colour detector
MIN_OVERLAP = 0.45  # a worse detection is one that the user would correct
MIN_AREA = 600  # pixels
MIN_HARM = 0.05  # of the bright level
REACH = 40  # pixels beyond the draft's matte in which errors count


@dataclass(frozen=True, eq=False)
class Example:
    """A draft, and what would make it right."""

    planes: Array
    """(PLANES, h, w): the refiner's input."""
    relit: Array
    """(3, h, w): the light that the draft gives, in the photo's own bands."""
    wanted: Array
    """(3, h, w): the light that the true gain gives."""
    counted: Array
    """(1, h, w): where the refiner may act."""
    axes: Array
    """(3, 3): the `basis` of the refiner's answer."""
    harm: float
    """The root mean square of what the shadow took."""


def _photo(image: Array) -> Photo:
    """A photo that is its own working copy."""
    level = max(float(np.percentile(image[::5, ::5], BRIGHT_PERCENTILE)), 1)
    valid = np.ones(image.shape[:2], bool)
    return Photo(image, -1, infer_encoding(image), None, image / np.float32(level), level, valid)


def _detection(rng: Rng, ground: Photo, shape: Array, network: Network) -> Detection:
    """By the network from simulated strokes, or else a mask that is roughly right."""
    if rng.random() < NETWORK_CHANCE:
        sides = shape[::2, ::2] < 0.15, shape[::2, ::2] > 0.65
        lit, shadow = (
            (random_stroke(rng, side) | random_stroke(rng, side)).repeat(2, 0).repeat(2, 1)
            for side in sides
        )
        strokes = Strokes(lit & ~shadow, shadow & ~lit)
        found = find_shadow(ground, strokes, read_ground(ground, network))
        true = shape > 0.42
        if (found.mask & true).sum() > MIN_OVERLAP * (found.mask | true).sum():
            return found
    wobble = waves(rng, SIZE, spread(rng, 4, 40)) * spread(rng, 0.01, 0.12)
    mask = blur(np.minimum(shape, 1), spread(rng, 0.5, 2.5)) + wobble > rng.uniform(0.35, 0.6)
    return Detection(drop_specks(mask, int(spread(rng, 5, 150))))


def _draft(ground: Photo, detection: Detection) -> Draft:
    lines = weigh_lines(ground, fit_penumbra(ground, detection, fuse_brightness(ground)))
    strip = align_by_fit(ground, unwrap_penumbra(ground, lines))
    return draft_gain(ground, detection, lines, strip, scale_from_fit(ground, strip))


def _example(rng: Rng, scene: Scene, network: Network) -> Example:
    shadows, photo = scene.cast + scene.beside, _photo(scene.image)
    shape = np.max([np.zeros_like(scene.direct), *(s.shape for s in shadows)], axis=0)
    if np.count_nonzero(shape > 0.65) < MIN_AREA or np.count_nonzero(shape < 0.15) < MIN_AREA:
        raise DeshadowError("The scene has too little shadow, or too little light.")
    ground = lift_print(photo)
    detection = _detection(rng, ground, shape, network)
    draft = _draft(ground, detection)
    # A shadow that the mask leaves out is one that the user wants kept.
    kept = [s for s in shadows if (s.shape * detection.mask).sum() < 0.25 * s.shape.sum()]
    box, floor = draft.box, np.float32(FLOOR * photo.level / 255)
    gain = (scene.ideal(kept)[box] + floor) / (scene.ideal(shadows)[box] + floor)
    light, counted = photo.bands[box] + np.float32(FLOOR), distance_to(draft.matte > 0.05) < REACH
    wanted = np.minimum(light * gain, 255 / photo.level + FLOOR)
    if (harm := float(np.sqrt(np.mean((wanted - light)[counted] ** 2)))) < MIN_HARM:
        raise DeshadowError("The shadow is too faint.")
    return Example(
        refiner_input(photo.bands[box], photo.valid[box], draft).astype("f2"),
        (light * np.exp(draft.gain)).transpose(2, 0, 1).astype("f2", order="C"),
        wanted.transpose(2, 0, 1).astype("f2", order="C"),
        counted[None],
        basis(draft.step),
        harm,
    )


def random_example(rng: Rng, grounds: Grounds, network: Network) -> Example:
    """The first random scene in which the product finds a shadow to remove."""
    while True:
        try:
            return _example(rng, random_scene(rng, grounds, SIZE, spread(rng, 1, 1.9)), network)
        except DeshadowError:
            continue
