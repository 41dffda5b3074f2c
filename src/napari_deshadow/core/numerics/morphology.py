"""Morphology, distance transforms and connected regions of boolean (h, w) masks.

Regions are 8-connected: pixels that touch at a corner belong to the same region.
"""

from typing import Any

import cv2
import numpy as np

from ..types import Array


def _as_uint8(mask: Array) -> Array:
    """Return a boolean mask in the form that OpenCV takes."""
    return np.ascontiguousarray(mask).view(np.uint8)


def dilate(mask: Array, radius: int) -> Array:
    """Dilate a mask with a square of ``2 * radius + 1`` pixels a side."""
    side = 2 * radius + 1
    return cv2.dilate(_as_uint8(mask), np.ones((side, side), np.uint8)).view(bool)


def erode(mask: Array, radius: int) -> Array:
    """Erode a mask with the square of `dilate`. Pixels outside the image count as set."""
    return ~dilate(~mask, radius)


def distance_to(mask: Array) -> Array:
    """Return each pixel's distance to the nearest set pixel of a mask.

    Parameters
    ----------
    mask : (h, w) bool array
        The pixels to measure from.

    Returns
    -------
    (h, w) float32 array
        The Euclidean distance in pixels, in OpenCV's 5 x 5 approximation. It is 0 on the mask. If
        the mask is empty, it is ``h + w`` everywhere.
    """
    distance = cv2.distanceTransform(_as_uint8(~mask), cv2.DIST_L2, 5)
    return np.minimum(distance, np.float32(sum(mask.shape)))


def nearest_index(mask: Array) -> Any:
    """Return an index that fills the gaps of an image from the nearest pixels of a mask.

    Parameters
    ----------
    mask : (h, w) bool array
        The pixels whose values are kept. At least one must be set.

    Returns
    -------
    index
        In ``image[index]``, each pixel has the value of the nearest set pixel. If all are set, the
        index is ``...``, which gives a view instead of a copy.
    """
    if mask.all():
        return ...
    from scipy import ndimage  # It is slow to import, and most photos have no gaps.

    return tuple(ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True))


def label_regions(mask: Array) -> tuple[Array, Array]:
    """Label the connected regions of a mask, and measure their areas.

    Parameters
    ----------
    mask : (h, w) bool array
        The mask to label.

    Returns
    -------
    labels : (h, w) int32 array
        The regions are numbered from 1 to K. The background is 0.
    areas : (K + 1,) int array
        The number of pixels with each label. ``areas[0]`` is 0.
    """
    count, labels = cv2.connectedComponents(_as_uint8(mask), connectivity=8)
    return labels, np.bincount(labels[mask], minlength=count)


def regions_mostly_within(mask: Array, where: Array) -> Array:
    """Return the regions of a mask that have more than half of their area in the mask ``where``."""
    labels, areas = label_regions(mask)
    inside = np.bincount(labels[mask & where], minlength=len(areas))
    return np.asarray((2 * inside > areas).take(labels))


def remove_small_regions(mask: Array, min_area: int) -> Array:
    """Remove the regions of a mask that are under ``min_area`` pixels, then fill such holes."""
    # Each pass removes the small regions and inverts the mask, so the second pass sees the holes.
    for _ in range(2):
        labels, areas = label_regions(mask)
        keep = areas >= min_area
        keep[0] = False
        mask = ~keep.take(labels)
    return mask


def marked_regions(mask: Array, marks: Array) -> Array:
    """Return the regions of a mask that contain at least one pixel of the mask ``marks``."""
    labels, areas = label_regions(mask)
    touched = np.bincount(labels[marks], minlength=len(areas)) > 0
    touched[0] = False
    return np.asarray(touched.take(labels))
