"""Simulate a user who starts with two short strokes, and then corrects the worst error.

Unlike a real user, this one sees the truth.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..core.numerics.morphology import dilate, label_regions
from ..core.numerics.resampling import band_mean
from ..core.types import Array


@dataclass(frozen=True)
class UserModel:
    """How the simulated user sees errors and draws strokes. Sizes are in the photo's pixels."""

    half_length: float = 0.05
    """Half the length of a stroke, as a share of the photo's width."""
    directions: int = 8
    """The number of directions that are tried for a correction."""
    brush_width: int = 5
    """The width of a correction."""
    clearance: int = 3
    """A correction keeps this far from the earlier strokes."""
    texture_sigma: float = 4.0
    """The Gaussian blur on the pictures before they are compared, so that texture is ignored."""
    error_sigma: float = 10.0
    """The Gaussian blur on the squared error, so that a large error goes before a speck."""
    lit_share: float = 0.93
    """Where the photo has over this share of the truth's brightness, it is surely lit."""
    shadow_share: float = 0.8
    """Where it has under this share, it is surely in shadow."""


USER_MODEL = UserModel()


def shorten_stroke(strokes: Array) -> Array:
    """Return the middle of the largest stroke, a tenth of the photo's width across.

    Both the argument and the result are (H, W) bool arrays.
    """
    if not strokes.any():
        return strokes
    labels, areas = label_regions(strokes)
    points = np.argwhere(labels == areas.argmax())
    # The centroid of a curved stroke may lie beside it, so the middle is the nearest point on it.
    middle = points[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()]
    distances = np.hypot(*(points - middle).T)
    rows, columns = points[distances < USER_MODEL.half_length * strokes.shape[1]].T
    short = np.zeros(strokes.shape, bool)
    short[rows, columns] = True
    return short


def _urgency(error: Array, zoom: float) -> Array:
    """Return the local mean of the squared error, at the pixels that have an error themselves."""
    sigma = USER_MODEL.error_sigma * zoom
    return np.asarray(cv2.GaussianBlur(error * error, (0, 0), sigma) * (error > 0))


def _best_line(error: Array, urgency: Array, drawable: Array, zoom: float) -> Array:
    """Return the straight stroke through the most urgent pixel that covers the most error."""
    row, column = np.unravel_index(urgency.argmax(), error.shape)
    half_length = USER_MODEL.half_length * error.shape[1]
    width = round(USER_MODEL.brush_width * zoom)
    best_line = np.zeros_like(drawable)
    most_covered = -1.0
    for angle in np.arange(USER_MODEL.directions) * np.pi / USER_MODEL.directions:
        arm = half_length * np.array([np.cos(angle), np.sin(angle)])
        start, end = np.rint(np.add((column, row), [-arm, arm])).astype(int).tolist()
        canvas = cv2.line(np.zeros(error.shape, np.uint8), start, end, 1, width)
        line = canvas.view(bool) & drawable
        covered = float(error[line].sum())
        if covered > most_covered:
            best_line = line
            most_covered = covered
    return best_line


def add_correction(
    strokes: tuple[Array, Array], errors: list[Array], allowed: list[Array], zoom: float = 1.0
) -> tuple[Array, Array]:
    """Add one straight stroke through the worst error, in the direction that covers most of it.

    Parameters
    ----------
    strokes : two (H, W) bool arrays
        The lit and the shadow strokes so far. They are not changed.
    errors : two (H, W) float arrays
        How much too bright each pixel is, and how much too dark, both from 0. The first calls for
        a lit stroke, and the second for a shadow stroke.
    allowed : two (H, W) bool arrays
        Where a lit stroke may be drawn, and where a shadow stroke may.
    zoom : float
        A factor on the width of the brush, its clearance, and the blur on the error.

    Returns
    -------
    lit, shadow : (H, W) bool arrays
        The strokes, one of which has the correction added.
    """
    lit, shadow = strokes
    is_free = ~dilate(lit | shadow, round(USER_MODEL.clearance * zoom))
    lit_drawable = allowed[0] & is_free
    shadow_drawable = allowed[1] & is_free
    too_bright = errors[0] * lit_drawable
    too_dark = errors[1] * shadow_drawable
    lit_urgency = _urgency(too_bright, zoom)
    shadow_urgency = _urgency(too_dark, zoom)
    if lit_urgency.max() > shadow_urgency.max():
        return lit | _best_line(too_bright, lit_urgency, lit_drawable, zoom), shadow
    return lit, shadow | _best_line(too_dark, shadow_urgency, shadow_drawable, zoom)


def _smooth_grey(pixels: Array) -> Array:
    grey = band_mean(np.atleast_3d(pixels).astype(np.float32))
    return np.asarray(cv2.GaussianBlur(grey, (0, 0), USER_MODEL.texture_sigma))


def correct_strokes(
    result: Array, image: Array, truth: Array, lit: Array, shadow: Array
) -> tuple[Array, Array]:
    """Add the stroke with which the simulated user corrects a result.

    It is a shadow stroke on shadow that is left, or a lit stroke on what was wrongly brightened.

    Parameters
    ----------
    result, image, truth : (H, W) or (H, W, C) arrays
        The result, the photo and the truth, in the same units and with black at 0.
    lit, shadow : (H, W) bool arrays
        The strokes that gave the result. They are not changed.

    Returns
    -------
    lit, shadow : (H, W) bool arrays
        The strokes, one of which has the correction added.
    """
    result_grey = _smooth_grey(result)
    photo_grey = _smooth_grey(image)
    truth_grey = _smooth_grey(truth)
    # Where the photo was already brighter than the truth, only a further rise is an error.
    too_bright = np.maximum(result_grey - np.maximum(truth_grey, photo_grey), 0)
    too_dark = np.maximum(truth_grey - result_grey, 0)
    is_lit = photo_grey > USER_MODEL.lit_share * truth_grey
    is_shadow = photo_grey < USER_MODEL.shadow_share * truth_grey
    return add_correction((lit, shadow), [too_bright, too_dark], [is_lit, is_shadow])
