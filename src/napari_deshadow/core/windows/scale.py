"""Choose how far to reduce the pixels around a shadow, from its size."""

import cv2
import numpy as np

from ..inputs.photo import Photo
from ..numerics.morphology import distance_to
from ..numerics.resampling import band_mean, resize
from ..types import Array, Box

MAX_EXTENT = 700  # working pixels that a shadow may span; the networks know them up to about this
DETAIL_GAIN = 3  # times finer than the working copy, at which detail is looked for


def reduction_for(extent: float) -> int:
    """Pixels a working pixel, for a shadow this many pixels across: 1, 2, 3, 4, 6, 8, 12 ...

    The steps are wide so that a small change of the shadow seldom changes the answer.
    """
    reduction = 1
    while extent > reduction * MAX_EXTENT:
        is_power = reduction > 1 and reduction.bit_count() == 1
        reduction = reduction * 3 // 2 if is_power else 1 << reduction.bit_length()
    return reduction


def pieces(mask: Array) -> tuple[Array, Array, Array]:
    """A mask's connected regions: labels from 1, (N, 4) top, left, bottom and right, and areas."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(
        np.ascontiguousarray(mask).view(np.uint8), connectivity=8
    )
    left, top, width, height, areas = stats[1:].T
    return labels, np.column_stack([top, left, top + height, left + width]), areas


def hearts(mask: Array) -> Array:
    """The pixels of a mask that lie deepest in their own region."""
    (labels, bounds, _), depth = pieces(mask), distance_to(~mask)
    deepest = np.zeros(len(bounds) + 1, np.float32)
    np.maximum.at(deepest, labels[mask], depth[mask])
    return np.asarray(mask & (depth == deepest.take(labels)))


def extents(bounds: Array) -> Array:
    """The longer side of each of (..., 4) bounds."""
    return np.asarray((bounds[..., 2:] - bounds[..., :2]).max(axis=-1))


def has_detail(photo: Photo, box: Box) -> bool:
    """Whether a box of the photo shows more than the working copy does; an enlargement does not.

    Of texture and of sharp edges, neighbouring pixels differ about as much at any size.
    """
    step, gain = max(int(photo.reduction / DETAIL_GAIN), 1), min(DETAIL_GAIN, photo.reduction)
    grey = band_mean(photo.light(tuple(slice(span.start, span.stop, step) for span in box)))
    roughness = []
    for reduction in (photo.reduction / gain, photo.reduction):
        shape = tuple(max(round(side * step / reduction), 3) for side in grey.shape)
        roughness.append(cv2.norm(cv2.Laplacian(resize(grey, shape), -1)) / np.prod(shape) ** 0.5)
    return bool(gain * roughness[0] > roughness[1])
