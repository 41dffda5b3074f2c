"""Rendered surveys with their truth, and arrays that tell what was read of them."""

from functools import cache

import cv2
import numpy as np
import survey_scene


@cache
def ground(height, width):
    return survey_scene.render(0, 0, height, width)


def discs(shape, *placed):
    """A matte of discs, each given by its row, column and radius."""
    cover = np.zeros(shape[:2], np.uint8)
    for row, column, radius in placed:
        cv2.circle(cover, (column, row), radius, 255, -1)
    return cv2.GaussianBlur(cover, (0, 0), 2) / np.float32(255)


def shaded(truth, matte, left=survey_scene.UMBRA):
    return np.rint(truth * (1 - matte[..., None] * (1 - np.float32(left)))).astype(np.uint8)


def strokes_at(shape, row, column, radius):
    """A lit stroke beside a disc, and a shadow stroke in it."""
    lit, shadow = np.zeros((2, *shape[:2]), bool)
    across = slice(column - radius // 2, column + radius // 2)
    lit[row + radius + 20 : row + radius + 28, across] = shadow[row - 4 : row + 4, across] = True
    return lit, shadow


def ratio(image, result, truth):
    errors = [np.square(np.subtract(it, truth, dtype=np.float32)).mean() for it in (result, image)]
    return float(np.sqrt(errors[0] / errors[1]))


class Endless:
    """A lazy picture that repeats some pixels, and counts those that are read."""

    def __init__(self, pixels, side):
        self.pixels, self.dtype, self.shape = pixels, pixels.dtype, (side, side, 3)
        self.read = 0

    def __getitem__(self, box):
        rows, columns = (np.arange(*it.indices(n)) for it, n in zip(box, self.shape, strict=False))
        self.read += len(rows) * len(columns)
        return self.pixels.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")
