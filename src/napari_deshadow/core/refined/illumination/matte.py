"""Carry the penumbra's fit from the lines to the pixels, by their distance from the edge."""

import cv2
import numpy as np

from ...numerics.boundary import average_along
from ...numerics.morphology import distance_to
from ...numerics.resampling import blur, expand, reduce
from ...types import Array
from .penumbra import SPAN, FittedLines

MATTE_EXTENT = 2.6  # widths from the centre at which the matte is exactly 0 or 1
FAR = 12.0  # At this distance from the edge, neighbouring lines' fits have blended.


def _nearest_fits(mask: Array, lines: FittedLines) -> list[Array]:
    """The (h, w) centre and width of the nearest penumbra."""
    edge, weight = lines.boundary, lines.weight + 0.02
    sums = average_along(
        np.column_stack([weight * np.log(lines.width), weight]), edge.contour, SPAN
    )
    fits = np.column_stack([lines.centre, np.exp(sums[:, 0] / sums[:, 1])]).astype(np.float32)

    free = np.ones_like(reduce(mask.view(np.uint8), 2))  # the fits vary slowly
    at = tuple(((edge.points + 0.5) / 2).astype(int).clip(0, np.subtract(free.shape, 1)).T)
    free[at] = 0
    away, labels = cv2.distanceTransformWithLabels(
        free, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    index = np.zeros(labels.max() + 1, np.intp)
    index[labels[at]] = np.arange(len(fits))
    nearest = fits.take(index.take(labels), axis=0)
    near, far = (blur(nearest, sigma) for sigma in (0.75, FAR / 3))
    near += np.minimum(away * np.float32(2 / FAR), 1)[..., None] * (far - near)
    return [expand(field, 2, mask.shape) for field in cv2.split(near)]


def edge_matte(mask: Array, lines: FittedLines) -> Array:
    """(h, w): the share of the source that is hidden."""
    centre, width = _nearest_fits(mask, lines)
    distance = blur(distance_to(mask) - distance_to(~mask) + (mask - np.float32(0.5)), 1.0)
    position = np.clip((centre - distance) / width, -MATTE_EXTENT, MATTE_EXTENT)
    # This tanh is within 0.001 of the normal distribution function, and far faster.
    curve = np.tanh(position * (0.7979 + 0.0357 * position * position))
    limit = np.tanh(MATTE_EXTENT * (0.7979 + 0.0357 * MATTE_EXTENT**2)) - 1e-4
    return np.asarray(np.clip(0.5 + curve * np.float32(0.5 / limit), 0, 1))
