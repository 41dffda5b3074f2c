"""Simulate a person's rough strokes from a shadow mask.

A stroke is a random walk along a ridge of a *suitability* map. For a shadow stroke, that map is the
distance from the shadow's edge. For the lit stroke, it has a ridge that runs around the shadow.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..core.errors import DeshadowError
from ..core.model.photo import working_shape
from ..core.model.strokes import resize_stroke
from ..core.numerics.morphology import distance_to, label_regions
from ..core.numerics.resampling import resize_mask
from ..core.types import Array


@dataclass(frozen=True)
class StrokeModel:
    """How the simulated person draws. Lengths are in pixels of the working size."""

    brush_width: int = 6
    """The width of a stroke."""
    clearance: int = 22
    """A stroke prefers to keep this far from the shadow's edge, where there is room."""
    step_length: int = 4
    """The length of one step of the walk."""
    steps_each_way: int = 35
    """The walk takes at most this many steps in each direction from its start."""
    max_turn: float = 0.5
    """The most that one step turns, in radians."""
    turn_cost: float = 0.3
    """A turn costs this much of the best suitability, for each square radian."""
    wobble: float = 0.01
    """The standard deviation of the noise on the choice of a turn, in the same units."""
    start_share: float = 0.8
    """A walk starts where the suitability is at least this share of the best."""
    stop_share: float = 0.4
    """It stops before the suitability falls below this share of the best."""
    max_shadow_strokes: int = 3
    """At most this many regions of the shadow get a stroke."""
    min_region_share: float = 0.25
    """A region with less than this share of the largest one's area gets no stroke."""


STROKE_MODEL = StrokeModel()


def _points_ahead(point: Array, headings: Array, distance: float) -> Array:
    """Return the (N, 2) rows and columns at a distance from a point, for N headings in radians."""
    return np.asarray(point + distance * np.column_stack([np.sin(headings), np.cos(headings)]))


def _values_at(suitability: Array, points: Array) -> Array:
    """Return the suitability at (N, 2) points. It is 0 outside the picture."""
    is_inside: Array = np.all((points >= 0) & (points < suitability.shape), axis=1)
    indices = np.where(is_inside[:, None], points, 0).astype(int)
    return np.asarray(suitability[indices[:, 0], indices[:, 1]] * is_inside)


def _random_stroke(suitability: Array, rng: np.random.Generator) -> Array:
    """Draw one stroke along a ridge of an (h, w) map, and only where that is positive."""
    model = STROKE_MODEL
    best = suitability.max()
    starts = np.argwhere(suitability >= model.start_share * best)
    start = starts[rng.integers(len(starts))]

    # Of some random directions, take the one that is most suitable both forwards and backwards.
    directions = rng.uniform(0, np.pi, 12)
    forwards = _values_at(suitability, _points_ahead(start, directions, 4 * model.step_length))
    backwards = _values_at(suitability, _points_ahead(start, directions, -4 * model.step_length))
    direction = directions[(forwards + backwards).argmax()]

    turns = np.linspace(-model.max_turn, model.max_turn, 9)
    canvas = np.zeros(suitability.shape, np.uint8)
    for heading in (direction, direction + np.pi):
        path = [start.astype(float)]
        for _ in range(model.steps_each_way):
            # Look three steps ahead, and prefer a suitable place and a small turn.
            headings = heading + turns
            ahead = _points_ahead(path[-1], headings, 3 * model.step_length)
            scores = _values_at(suitability, ahead) / best - model.turn_cost * turns**2
            heading = headings[(scores + rng.normal(0, model.wobble, len(turns))).argmax()]
            next_point = _points_ahead(path[-1], np.array([heading]), model.step_length)
            if _values_at(suitability, next_point)[0] < model.stop_share * best:
                break
            path.append(next_point[0])
        # OpenCV takes (x, y). The start is repeated, so that a path of one point draws a dot.
        points = np.array([path[0], *path])[:, ::-1].astype(np.int32)
        cv2.polylines(canvas, [points], False, 1, model.brush_width)
    return np.asarray(canvas.view(bool) & (suitability > 0))


def simulate_strokes(mask: Array, seed: int = 0) -> tuple[Array, Array]:
    """Draw the rough strokes that a person might draw for a known shadow.

    Up to three of the shadow's largest regions each get a stroke along their middle, and one lit
    stroke runs beside the shadow. The strokes' size follows that of the mask.

    Parameters
    ----------
    mask : (H, W) bool array
        The shadow. Every value but 0 counts as shadow.
    seed : int
        The seed of the random numbers. The same seed gives the same strokes.

    Returns
    -------
    lit : (H, W) bool array
        The lit stroke, which lies wholly outside the mask.
    shadow : (H, W) bool array
        The shadow strokes, which lie wholly inside it.

    Raises
    ------
    DeshadowError
        If the mask has no shadow, or no lit ground.

    Examples
    --------
    >>> mask = np.zeros((480, 640), bool)
    >>> mask[150:300, 200:450] = True
    >>> lit, shadow = simulate_strokes(mask, seed=1)
    >>> bool(mask[shadow].all()), bool(mask[lit].any())
    (True, False)
    """
    model = STROKE_MODEL
    rng = np.random.default_rng(seed)
    mask = np.asarray(mask) != 0
    working_mask = resize_mask(mask, working_shape(mask.shape))
    if working_mask.all() or not working_mask.any():
        raise DeshadowError("Strokes can be simulated only from a mask with both shadow and light.")

    labels, areas = label_regions(working_mask)
    areas = areas[1:]  # Label 0 is the lit ground.
    depth = np.minimum(distance_to(~working_mask), model.clearance)
    shadow = np.zeros_like(working_mask)
    for region in np.argsort(-areas, kind="stable")[: model.max_shadow_strokes]:
        if areas[region] >= model.min_region_share * areas.max():
            shadow |= _random_stroke(depth * (labels == region + 1), rng)

    # The lit suitability rises with the distance from the shadow, is flat from 1.5 to 3 clearances,
    # and falls to 0 at 6 clearances.
    distance = distance_to(working_mask)
    ridge = np.minimum(distance, 3 * model.clearance - distance / 2)
    lit = _random_stroke(ridge.clip(0, 1.5 * model.clearance), rng)
    return resize_stroke(lit, mask.shape) & ~mask, resize_stroke(shadow, mask.shape) & mask
