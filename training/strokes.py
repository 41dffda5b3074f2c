"""Simulated first strokes, from a dab to a long scribble. Sizes are in half-size pixels."""

import cv2
import numpy as np

from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.types import Array

from .renderer.chance import Rng, spread, weighted_choice

LENGTHS = {"dab": (1, 5), "short": (14, 45), "long": (45, 350)}
TRIES, SEGMENT_LENGTH = 6, 3
SLIP_CHANCE, MAX_SLIP = 0.12, 13


def random_stroke(rng: Rng, region: Array, preference: Array | None = None) -> Array:
    """One stroke inside ``region``, which now and then slips out of it at one end.

    It starts away from the room's edge, and by preference where ``preference`` is high.
    """
    canvas, depth = np.zeros(region.shape, np.uint8), distance_to(~region)
    if not region.any():
        return canvas.view(bool)
    cumulative = np.cumsum(
        np.minimum(depth, 10) ** 2 * (1 if preference is None else preference), dtype=float
    )
    row, column = divmod(
        int(np.searchsorted(cumulative, cumulative[-1] * rng.random())), region.shape[1]
    )
    length = spread(rng, *LENGTHS[weighted_choice(rng, {"dab": 0.8, "short": 4.5, "long": 4.7})])
    steps, width = (
        int(length / SEGMENT_LENGTH / 2) + 1,
        int(rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 9])),
    )

    turns = np.cumsum(rng.normal(0, spread(rng, 0.01, 0.3), (TRIES, 2, steps)), axis=2)
    angles = rng.uniform(0, np.pi, (TRIES, 1, 1)) + np.array([[0], [np.pi]]) + turns
    paths = complex(column, row) + SEGMENT_LENGTH * (np.cumsum(np.exp(1j * angles), axis=2))
    x, y = paths.real.astype(int), paths.imag.astype(int)
    clearance = depth[y.clip(0, region.shape[0] - 1), x.clip(0, region.shape[1] - 1)]
    inside = (x >= 0) & (y >= 0) & (x < region.shape[1]) & (y < region.shape[0])
    margin = min(rng.uniform(0.5, 6), depth[row, column] / 2)
    reach = np.cumprod(inside & (clearance > margin), axis=2).sum(axis=2)
    best = reach.sum(axis=1).argmax()
    back, forth = (paths[best, direction, : reach[best, direction]] for direction in (0, 1))
    path = np.concatenate([back[::-1], [complex(column, row)] * 2, forth])

    def draw(vertices: Array) -> None:
        points = np.column_stack([vertices.real, vertices.imag]).astype(np.int32)
        cv2.polylines(canvas, [points], False, 1, width)

    draw(path)
    canvas &= region
    if rng.random() < SLIP_CHANCE and len(path) > 9 and not region.all():
        outside = np.argwhere(~region[::2, ::2]) @ np.array([2j, 2])
        if len(outside):
            direction = outside[np.abs(outside - path[-1]).argmin()] - path[-1]
            overshoot = min(rng.uniform(2, MAX_SLIP), len(path) * SEGMENT_LENGTH / 3)
            draw(path[-1] + np.array([0, direction * (1 + overshoot / max(abs(direction), 1))]))
    return canvas.view(bool)
