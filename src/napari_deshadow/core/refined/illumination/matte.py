"""Make a matte from a mask and its fitted penumbra, for a detector that gives no matte.

Each pixel takes the centre and the width that were fitted at the nearest point of the edge. Its
matte is then the normal distribution function of its signed distance from that centre.
"""

import cv2
import numpy as np

from ...numerics.boundary import average_along
from ...numerics.morphology import distance_to
from ...numerics.resampling import blur, expand, reduce
from ...types import Array
from .penumbra import PENUMBRA, FittedLines

MATTE_EXTENT = 2.6  # The matte is exactly 0 or 1 this many penumbra widths from the centre.
BLEND_DISTANCE = 12.0  # This many pixels from the edge, the fits of nearby lines are fully blended.


def _nearest_fits(mask: Array, lines: FittedLines) -> tuple[Array, Array]:
    """Return the (h, w) centre and width of the penumbra that is nearest to each pixel."""
    edge = lines.boundary
    # Smooth the widths along the edge with a weighted geometric mean. No weight is quite 0.
    weight = lines.weight + 0.02
    terms = np.column_stack([weight * np.log(lines.width), weight])
    means = average_along(terms, edge.contour, PENUMBRA.averaged_lines)
    width = np.exp(means[:, 0] / means[:, 1])
    fits = np.column_stack([lines.centre, width]).astype(np.float32)

    # The fits vary slowly, so the nearest line is found at half size.
    off_edge = np.ones_like(reduce(mask.view(np.uint8), 2))
    points = ((edge.points + 0.5) / 2).astype(int).clip(0, np.subtract(off_edge.shape, 1))
    rows, columns = points.T
    off_edge[rows, columns] = 0
    distance, labels = cv2.distanceTransformWithLabels(
        off_edge, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    line_of_label = np.zeros(labels.max() + 1, np.intp)
    line_of_label[labels[rows, columns]] = np.arange(len(fits))
    nearest = fits.take(line_of_label.take(labels), axis=0)

    # Blur more with distance from the edge, to hide the seams where the nearest line changes.
    blended = blur(nearest, 0.75)
    smooth = blur(nearest, BLEND_DISTANCE / 3)
    smooth_share = np.minimum(distance * np.float32(2 / BLEND_DISTANCE), 1)
    blended += smooth_share[..., None] * (smooth - blended)
    centres, widths = cv2.split(blended)
    return expand(centres, 2, mask.shape), expand(widths, 2, mask.shape)


def edge_matte(mask: Array, lines: FittedLines) -> Array:
    """Return the share of the light source that is hidden at each pixel.

    Parameters
    ----------
    mask : (h, w) bool
        The shadow.
    lines : FittedLines
        The penumbra that was fitted along the mask's edge.

    Returns
    -------
    (h, w) float32
        It runs from exactly 0 on lit ground to exactly 1 in the umbra.
    """
    centre, width = _nearest_fits(mask, lines)
    # The signed distance is positive outside the mask. The edge lies half-way between two pixels.
    distance = blur(distance_to(mask) - distance_to(~mask) + (mask - np.float32(0.5)), 1.0)
    position = np.clip((centre - distance) / width, -MATTE_EXTENT, MATTE_EXTENT)
    # (1 + curve) / 2 is within 0.001 of the normal distribution function, and far faster.
    curve = np.tanh(position * (0.7979 + 0.0357 * position * position))
    # The curve is stretched slightly, so that it reaches 0 and 1.
    limit = np.tanh(MATTE_EXTENT * (0.7979 + 0.0357 * MATTE_EXTENT**2)) - 1e-4
    return np.asarray(np.clip(0.5 + curve * np.float32(0.5 / limit), 0, 1))
