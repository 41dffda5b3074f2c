"""Simulated first strokes, from a dab to a long scribble. Sizes are in half-size pixels."""

import cv2
import numpy as np

from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.types import Array

from .renderer.chance import Rng, pick, spread

LENGTHS = {"dab": (1, 5), "short": (14, 45), "long": (45, 350)}
TRIES, STEP = 6, 3
SLIP_CHANCE, MAX_SLIP = 0.12, 13


def random_stroke(rng: Rng, room: Array, appeal: Array | None = None) -> Array:
    """One stroke inside ``room``, which now and then slips out of it at one end.

    It starts away from the room's edge, and by preference where ``appeal`` is high.
    """
    canvas, depth = np.zeros(room.shape, np.uint8), distance_to(~room)
    if not room.any():
        return canvas.view(bool)
    logits = np.cumsum(np.minimum(depth, 10) ** 2 * (1 if appeal is None else appeal), dtype=float)
    row, column = divmod(int(np.searchsorted(logits, logits[-1] * rng.random())), room.shape[1])
    length = spread(rng, *LENGTHS[pick(rng, {"dab": 0.8, "short": 4.5, "long": 4.7})])
    steps, width = int(length / STEP / 2) + 1, int(rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 9]))

    turns = np.cumsum(rng.normal(0, spread(rng, 0.01, 0.3), (TRIES, 2, steps)), axis=2)
    angles = rng.uniform(0, np.pi, (TRIES, 1, 1)) + np.array([[0], [np.pi]]) + turns
    paths = complex(column, row) + STEP * (np.cumsum(np.exp(1j * angles), axis=2))
    x, y = paths.real.astype(int), paths.imag.astype(int)
    clear = depth[y.clip(0, room.shape[0] - 1), x.clip(0, room.shape[1] - 1)]
    inside = (x >= 0) & (y >= 0) & (x < room.shape[1]) & (y < room.shape[0])
    margin = min(rng.uniform(0.5, 6), depth[row, column] / 2)
    reach = np.cumprod(inside & (clear > margin), axis=2).sum(axis=2)
    best = reach.sum(axis=1).argmax()
    back, forth = (paths[best, way, : reach[best, way]] for way in (0, 1))
    path = np.concatenate([back[::-1], [complex(column, row)] * 2, forth])

    def draw(places: Array) -> None:
        points = np.column_stack([places.real, places.imag]).astype(np.int32)
        cv2.polylines(canvas, [points], False, 1, width)

    draw(path)
    canvas &= room
    if rng.random() < SLIP_CHANCE and len(path) > 9 and not room.all():
        outside = np.argwhere(~room[::2, ::2]) @ np.array([2j, 2])
        if len(outside):
            way = outside[np.abs(outside - path[-1]).argmin()] - path[-1]
            overshoot = min(rng.uniform(2, MAX_SLIP), len(path) * STEP / 3)
            draw(path[-1] + np.array([0, way * (1 + overshoot / max(abs(way), 1))]))
    return canvas.view(bool)
