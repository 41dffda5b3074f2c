"""Shape operations on boolean masks."""

from typing import Any

import cv2
import numpy as np

from ..types import Array


def _as_uint8(mask: Array) -> Array:
    return np.ascontiguousarray(mask).view(np.uint8)


def dilate(mask: Array, radius: int) -> Array:
    """Dilate by a square of the given radius."""
    return cv2.dilate(_as_uint8(mask), np.ones((2 * radius + 1,) * 2, np.uint8)).view(bool)


def erode(mask: Array, radius: int) -> Array:
    """Erode by a square of the given radius. The photo's border does not erode."""
    return ~dilate(~mask, radius)


def distance_to(mask: Array) -> Array:
    """Each pixel's distance to the nearest set pixel, as float32."""
    distance = cv2.distanceTransform(_as_uint8(~mask), cv2.DIST_L2, 5)
    return np.minimum(distance, np.float32(sum(mask.shape)))


def nearest_in(mask: Array) -> Any:
    """An index that gives each pixel the value of the nearest set one."""
    if mask.all():
        return ...
    from scipy import ndimage  # slow to import, and most photos have no gaps

    return tuple(ndimage.distance_transform_edt(~mask, None, False, True))


def label_regions(mask: Array) -> tuple[Array, Array]:
    """Number the connected regions from 1, and give each label's area; 0 for label 0."""
    count, labels = cv2.connectedComponents(_as_uint8(mask), connectivity=8)
    return labels, np.bincount(labels[mask], minlength=count)


def mostly_within(mask: Array, where: Array) -> Array:
    """The connected regions of a mask of which more than half lies in ``where``."""
    labels, areas = label_regions(mask)
    inside = np.bincount(labels[mask & where], minlength=len(areas))
    return np.asarray((2 * inside > areas).take(labels))


def drop_specks(mask: Array, min_area: int) -> Array:
    """Remove the islands, then fill the holes, of fewer pixels than ``min_area``."""
    for _ in range(2):
        labels, areas = label_regions(mask)
        keep = areas >= min_area
        keep[0] = False
        mask = ~keep.take(labels)
    return mask


def marked_regions(mask: Array, marks: Array) -> Array:
    """Return the connected regions of a mask that some marks touch."""
    labels, areas = label_regions(mask)
    touched = np.bincount(labels[marks], minlength=len(areas)) > 0
    touched[0] = False
    return np.asarray(touched.take(labels))
