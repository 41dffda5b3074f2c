"""Simulate a user's first strokes, from a dab to a long scribble.

Lengths are in pixels of the training photo. Points are complex numbers, ``x + iy``.
"""

import cv2
import numpy as np

from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.types import Array

from .renderer.chance import Rng, log_uniform, weighted_choice

# The range of lengths of each kind of stroke.
LENGTHS = {"dab": (1, 5), "short": (14, 45), "long": (45, 350)}
# Of this many random paths, the one that stays longest in the region is drawn.
TRIES = 6
SEGMENT_LENGTH = 3
# This share of the strokes slips over the region's edge, by at most `MAX_SLIP` pixels.
SLIP_CHANCE = 0.12
MAX_SLIP = 13


def random_stroke(rng: Rng, region: Array, preference: Array | None = None) -> Array:
    """Draw one stroke inside a region. Now and then one end slips out of it.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    region : (h, w) bool array
        Where the stroke belongs.
    preference : (h, w) float array, optional
        The relative probability of starting at each pixel. Pixels far from the region's edge are
        preferred in any case.

    Returns
    -------
    (h, w) bool array
        The stroke, which is empty if the region is.
    """
    canvas = np.zeros(region.shape, np.uint8)
    depth = distance_to(~region)
    if not region.any():
        return canvas.view(bool)
    start_weights = np.minimum(depth, 10) ** 2
    if preference is not None:
        start_weights = start_weights * preference
    cumulative = np.cumsum(start_weights, dtype=float)
    start = int(np.searchsorted(cumulative, cumulative[-1] * rng.random()))
    row, column = divmod(start, region.shape[1])
    kind = weighted_choice(rng, {"dab": 0.8, "short": 4.5, "long": 4.7})
    length = log_uniform(rng, *LENGTHS[kind])
    steps = int(length / SEGMENT_LENGTH / 2) + 1
    width = int(rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 9]))

    # Each try is two random walks that leave the start in opposite directions.
    turns = np.cumsum(rng.normal(0, log_uniform(rng, 0.01, 0.3), (TRIES, 2, steps)), axis=2)
    angles = rng.uniform(0, np.pi, (TRIES, 1, 1)) + np.array([[0], [np.pi]]) + turns
    paths = complex(column, row) + SEGMENT_LENGTH * (np.cumsum(np.exp(1j * angles), axis=2))
    x = paths.real.astype(int)
    y = paths.imag.astype(int)
    clearance = depth[y.clip(0, region.shape[0] - 1), x.clip(0, region.shape[1] - 1)]
    inside = (x >= 0) & (y >= 0) & (x < region.shape[1]) & (y < region.shape[0])
    margin = min(rng.uniform(0.5, 6), depth[row, column] / 2)
    # Count the segments of each walk before it first comes too near the edge.
    reach = np.cumprod(inside & (clearance > margin), axis=2).sum(axis=2)
    best = reach.sum(axis=1).argmax()
    back = paths[best, 0, : reach[best, 0]]
    forth = paths[best, 1, : reach[best, 1]]
    path = np.concatenate([back[::-1], [complex(column, row)] * 2, forth])

    def draw(vertices: Array) -> None:
        points = np.column_stack([vertices.real, vertices.imag]).astype(np.int32)
        cv2.polylines(canvas, [points], False, 1, width)

    draw(path)
    canvas &= region
    if rng.random() < SLIP_CHANCE and len(path) > 9 and not region.all():
        # Continue the stroke to the nearest point outside the region, and a little beyond.
        outside = np.argwhere(~region[::2, ::2]) @ np.array([2j, 2])
        if len(outside):
            direction = outside[np.abs(outside - path[-1]).argmin()] - path[-1]
            overshoot = min(rng.uniform(2, MAX_SLIP), len(path) * SEGMENT_LENGTH / 3)
            draw(path[-1] + np.array([0, direction * (1 + overshoot / max(abs(direction), 1))]))
    return canvas.view(bool)
