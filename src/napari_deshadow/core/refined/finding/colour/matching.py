"""Find shadows by the step in light across their edges, where there are no strokes or network.

The step is the log ratio of lit to shadow. It is much the same on any ground under one sun.
Sizes are in pixels of a half-size working copy.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from ....inputs.photo import Photo
from ....numerics.morphology import grow, label_regions, shrink
from ....numerics.resampling import band_mean, blur, expand, reduce
from ....types import Array
from .evidence import LOG_FLOOR, REDUCTION
from .regions import measure_edges

LIFT = 2.5  # The photo is brightened, so that dark ground shows the same step as pale ground.
REACHES = (10, 22, 48)  # half the widths of the shadows that are looked for
TOLERANCE = 0.4  # of the step's depth
AGREEING = 0.6  # This share of a region's edge must have the step.
CHANCE = 20  # So must this many more points, since pebbles agree by luck.


def _edge_steps(photo: Photo, mask: Array) -> tuple[tuple[Array, ...], Array]:
    """Return the places on a half-size mask's edge, and the (N, 3) step at each."""
    colour = reduce(photo.colour, REDUCTION) * np.float32(LIFT)
    valid = shrink(photo.valid, REDUCTION)[::REDUCTION, ::REDUCTION]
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


def match_step(photo: Photo, step: Array) -> Array:
    """Return the (h, w) mask of the dark regions that have a (3,) step along most of their edge."""
    found = np.zeros_like(photo.valid[::REDUCTION, ::REDUCTION])
    for dark in _dark_places(photo, step.mean()):
        dark = grow(shrink(dark & photo.valid[::REDUCTION, ::REDUCTION], 1), 1)
        labels, areas = label_regions(grow(dark, 1))
        places, steps = _edge_steps(photo, dark)
        depth = band_mean(steps) / step.mean()
        tint = np.sqrt(band_mean(np.square(steps - depth[:, None] * step))) / step.mean()
        agrees = np.hypot(np.log(np.maximum(depth, 1e-3)), 2 * tint) < TOLERANCE
        agreeing = np.bincount(labels[places], agrees, len(areas))
        points = np.bincount(labels[places], minlength=len(areas))
        found |= dark & (agreeing > AGREEING * (points + CHANCE)).take(labels)
    return expand(found.astype(np.float32), REDUCTION, photo.valid.shape) > 0.5
