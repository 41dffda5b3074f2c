"""A simulated user, who starts with two short strokes and then corrects the worst place."""

import cv2
import numpy as np

from ..core.numerics.morphology import dilate, label_regions
from ..core.numerics.resampling import band_mean
from ..core.types import Array

HALF_LENGTH = 0.05  # of the photo's width
DIRECTIONS = 8
BRUSH_WIDTH, CLEARANCE = 5, 3  # pixels, as are the blurs
GLANCE, ATTENTION = 4.0, 10.0
LIT_SHARE, SHADOW_SHARE = 0.93, 0.8  # of the truth's brightness: surely lit, and surely shadow


def shortened(strokes: Array) -> Array:
    """The middle of the largest stroke, a tenth of the photo's width across."""
    if not strokes.any():
        return strokes
    labels, areas = label_regions(strokes)
    points = np.argwhere(labels == areas.argmax())
    middle = points[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()]
    short = np.zeros(strokes.shape, bool)
    short[tuple(points[np.hypot(*(points - middle).T) < HALF_LENGTH * strokes.shape[1]].T)] = True
    return short


def add_correction(
    strokes: tuple[Array, Array], errors: list[Array], allowed: list[Array], zoom: float = 1.0
) -> tuple[Array, Array]:
    """Add one straight stroke through the worst error, in the direction that covers most of it.

    Each argument holds the lit side's array, then the shadow side's. ``zoom`` scales the brush.
    """
    free = ~dilate(strokes[0] | strokes[1], round(CLEARANCE * zoom))
    rooms = [room & free for room in allowed]
    errors = [error * room for error, room in zip(errors, rooms, strict=True)]
    urgency = [cv2.GaussianBlur(e * e, (0, 0), ATTENTION * zoom) * (e > 0) for e in errors]
    side = 0 if urgency[0].max() > urgency[1].max() else 1
    row, column = np.unravel_index(urgency[side].argmax(), free.shape)
    best, most = np.zeros_like(free), -1.0
    for angle in np.arange(DIRECTIONS) * np.pi / DIRECTIONS:
        arm = HALF_LENGTH * free.shape[1] * np.array([np.cos(angle), np.sin(angle)])
        start, end = np.rint(np.add((column, row), [-arm, arm])).astype(int).tolist()
        canvas = cv2.line(np.zeros(free.shape, np.uint8), start, end, 1, round(BRUSH_WIDTH * zoom))
        line = canvas.view(bool) & rooms[side]
        if (covered := float(errors[side][line].sum())) > most:
            best, most = line, covered
    return (strokes[0], strokes[1] | best) if side else (strokes[0] | best, strokes[1])


def corrected(
    result: Array, image: Array, truth: Array, lit: Array, shadow: Array
) -> tuple[Array, Array]:
    """The strokes with one more: shadow on what is left, or lit on what was wrongly brightened."""
    seen, before, wanted = (
        cv2.GaussianBlur(band_mean(np.atleast_3d(pixels).astype(np.float32)), (0, 0), GLANCE)
        for pixels in (result, image, truth)
    )
    errors = [np.maximum(seen - np.maximum(wanted, before), 0), np.maximum(wanted - seen, 0)]
    allowed = [before > LIT_SHARE * wanted, before < SHADOW_SHARE * wanted]
    return add_correction((lit, shadow), errors, allowed)
