"""Simulate a person's rough strokes from a shadow mask."""

import cv2
import numpy as np

from ..core.errors import DeshadowError
from ..core.model.photo import working_shape
from ..core.model.strokes import resize_stroke
from ..core.numerics.morphology import distance_to, label_regions
from ..core.numerics.resampling import resize_mask
from ..core.types import Array

BRUSH_WIDTH = 6  # pixels of a photo 640 wide, as are all the sizes here
STEP = 4
STEPS_EACH_WAY = 35
CLEARANCE = 22  # from the shadow's edge, where there is room
TURNS = np.linspace(-0.5, 0.5, 9)  # radians a step
MAX_SHADOW_STROKES = 3
MIN_PIECE_SHARE = 0.25  # of the largest piece; smaller ones get no stroke


def _wander(room: Array, rng: np.random.Generator) -> Array:
    """Draw one wobbly line along the high ground of ``room``, where that is positive."""
    starts = np.argwhere(room >= 0.8 * room.max())
    start = starts[rng.integers(len(starts))]

    def height(points: Array) -> Array:
        inside: Array = np.all((points >= 0) & (points < room.shape), axis=1)
        index = np.where(inside[:, None], points, 0).astype(int)
        return np.asarray(room[index[:, 0], index[:, 1]] * inside)

    def ahead(place: Array, angles: Array, distance: float) -> Array:
        return np.asarray(place + distance * np.column_stack([np.sin(angles), np.cos(angles)]))

    angles = rng.uniform(0, np.pi, 12)
    across = height(ahead(start, angles, 4 * STEP)) + height(ahead(start, angles, -4 * STEP))
    canvas = np.zeros(room.shape, np.uint8)
    for heading in angles[across.argmax()] + np.array([0, np.pi]):
        path = [start.astype(float)]
        for _ in range(STEPS_EACH_WAY):
            options = heading + TURNS
            appeal = height(ahead(path[-1], options, 3 * STEP)) / room.max() - 0.3 * TURNS**2
            heading = options[(appeal + rng.normal(0, 0.01, len(TURNS))).argmax()]
            place = ahead(path[-1], np.array([heading]), STEP)
            if height(place)[0] < 0.4 * room.max():
                break
            path.append(place[0])
        points = np.array([path[0], *path])[:, ::-1].astype(np.int32)
        cv2.polylines(canvas, [points], False, 1, BRUSH_WIDTH)
    return np.asarray(canvas.view(bool) & (room > 0))


def simulate_strokes(mask: Array, seed: int = 0) -> tuple[Array, Array]:
    """Simulated ``lit`` and ``shadow`` strokes for a boolean (H, W) mask. A seed gives one set.

    Each of the largest pieces of the shadow gets a stroke along its middle, and one lit stroke
    runs beside the shadow.
    """
    rng = np.random.default_rng(seed)
    mask = np.asarray(mask) != 0
    small = resize_mask(mask, working_shape(mask.shape))
    if small.all() or not small.any():
        raise DeshadowError("Strokes can be simulated only from a mask with both shadow and light.")
    labels, areas = label_regions(small)
    depth, areas = np.minimum(distance_to(~small), CLEARANCE), areas[1:]
    shadow = np.zeros_like(small)
    for piece in np.argsort(-areas, kind="stable")[:MAX_SHADOW_STROKES]:
        if areas[piece] >= MIN_PIECE_SHARE * areas.max():
            shadow |= _wander(depth * (labels == piece + 1), rng)
    away = distance_to(small)
    lit = _wander(
        np.maximum(np.minimum(away, 3 * CLEARANCE - away / 2), 0).clip(0, 1.5 * CLEARANCE), rng
    )
    return resize_stroke(lit, mask.shape) & ~mask, resize_stroke(shadow, mask.shape) & mask
