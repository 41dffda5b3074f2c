"""Tell shadows by the step in light across their edges, in tiles that have no strokes.

The step is the log ratio of lit to shadow. It is much the same on any ground under one sun.
Sizes are in pixels of a half-size working copy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ....model.photo import Photo
from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode, label_regions, marked_regions, mostly_within
from ....numerics.resampling import band_mean, blur, expand, reduce
from ....types import Array
from .likelihood import LOG_FLOOR, REDUCTION
from .regions import measure_edges

LIFT = 2.5  # The photo is brightened, so that dark ground shows the same step as pale ground.
REACHES = (10, 22, 48)  # half the widths of the shadows that are looked for
TOLERANCE = 0.4  # of the step's depth
AGREEING = 0.6  # This share of a region's edge must have the step.
CHANCE = 3  # So must this many more points, since pebbles agree by luck.


@dataclass(frozen=True, eq=False)
class KnownSteps:
    """The (3,) steps that strokes in one part of a survey have shown."""

    shadow: Array
    lookalikes: tuple[Array, ...] = ()
    """Those of things that pass for shadow, and that a lit stroke says are none."""


def _edge_steps(photo: Photo, mask: Array) -> tuple[tuple[Array, ...], Array]:
    """Return the places on a half-size mask's edge, and the (N, 3) step at each."""
    colour = reduce(photo.colour, REDUCTION) * np.float32(LIFT)
    valid = erode(photo.valid, REDUCTION)[::REDUCTION, ::REDUCTION]
    places, steps, _ = measure_edges(colour, mask, valid)
    return tuple(
        np.clip(at, 0, side - 1) for at, side in zip(places, mask.shape, strict=True)
    ), steps


def median_step(photo: Photo, mask: Array) -> Array | None:
    """Return the (3,) step across the edge of an (h, w) mask, if it is darker inside."""
    steps = _edge_steps(photo, mask[::REDUCTION, ::REDUCTION].copy())[1]
    step = np.median(steps, axis=0) if len(steps) else np.zeros(3)
    return step if step.mean() > 0 else None


def _dark_places(photo: Photo, depth: float) -> Iterator[Array]:
    """Yield the places that are darker than the ground around them, and then the darkest of all."""
    logs = np.log(blur(reduce(photo.grey, REDUCTION), 1.0) + np.float32(LOG_FLOOR / LIFT))
    for reach in REACHES:
        square = np.ones((2 * reach + 1,) * 2, np.uint8)
        yield cv2.morphologyEx(logs, cv2.MORPH_BLACKHAT, square) > TOLERANCE * depth
    yield logs < np.percentile(logs[::2, ::2], 2) + depth / 2


def step_under(photo: Photo, strokes: Strokes, depth: float) -> Array | None:
    """Return the step of the dark thing that lit strokes lie on, if they lie on one."""
    lit, shadow = (
        dilate(marks, 1)[::REDUCTION, ::REDUCTION] for marks in (strokes.lit, strokes.shadow)
    )
    for dark in _dark_places(photo, depth):
        dark = dilate(erode(dark, 1), 1)
        dark = marked_regions(dark, mostly_within(lit, dark)) & ~marked_regions(dark, shadow)
        step = median_step(photo, _enlarged(dark, photo))
        if step is not None and step.mean() > TOLERANCE * depth:
            return step
    return None


def step_distance(steps: Array, known: Array) -> Array:
    """Return how far (N, 3) steps are from a (3,) one, in depth and in tint, against its depth."""
    depth = band_mean(steps) / known.mean()
    tint = np.sqrt(band_mean(np.square(steps - depth[:, None] * known))) / known.mean()
    return np.asarray(np.hypot(np.log(np.maximum(depth, 1e-3)), 2 * tint))


def _with_step(
    photo: Photo, mask: Array, wanted: Sequence[Array], others: Sequence[Array]
) -> Array:
    """Return the regions of a half-size mask whose edge mostly has a ``wanted`` step."""
    labels, areas = label_regions(dilate(mask, 1))
    places, steps = _edge_steps(photo, mask)
    distance = np.min([step_distance(steps, step) for step in wanted], axis=0)
    agrees = distance < TOLERANCE
    for step in others:
        agrees &= distance < step_distance(steps, step)
    agreeing = np.bincount(labels[places], agrees, len(areas))
    points = np.bincount(labels[places], minlength=len(areas))
    return np.asarray(mask & (agreeing > AGREEING * points + CHANCE).take(labels))


def _enlarged(mask: Array, photo: Photo) -> Array:
    return expand(mask.astype(np.float32), REDUCTION, photo.valid.shape) > 0.5


def find_by_step(photo: Photo, steps: KnownSteps) -> Array:
    """Return the (h, w) mask of the dark regions that have a shadow's step along their edge."""
    valid = photo.valid[::REDUCTION, ::REDUCTION]
    found = np.zeros_like(valid)
    for dark in _dark_places(photo, steps.shadow.mean()):
        found |= _with_step(
            photo, dilate(erode(dark & valid, 1), 1), [steps.shadow], steps.lookalikes
        )
    return _enlarged(found, photo)


def lookalikes_in(photo: Photo, mask: Array, steps: KnownSteps) -> Array:
    """Return the regions of an (h, w) mask whose step is that of a lookalike."""
    small = _with_step(
        photo, mask[::REDUCTION, ::REDUCTION].copy(), steps.lookalikes, [steps.shadow]
    )
    return marked_regions(mask, _enlarged(erode(small, 1), photo))
