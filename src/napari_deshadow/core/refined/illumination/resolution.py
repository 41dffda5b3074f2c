"""Choose the grid on which the lighting network runs.

The decoder's grid has half the pixels of the working copy, and so takes half the time. It is fine
enough unless the shadow's edge is very sharp. A coarse gain would then leave a line along the edge
that stands out from the grain.
"""

import cv2
import numpy as np

from ...model.photo import Photo
from ...numerics.morphology import dilate, erode
from ...numerics.resampling import apply_in_band_groups, resize
from ...types import Array
from ..text_removal import Page
from .network import grid_shape
from .penumbra import FLOOR

EDGE_WIDTH = 1  # The edge takes this many pixels on each side of the mask's outline.
GROUND_WIDTH = 8  # It is compared with the ground up to this many pixels away.
MAX_DETAIL_RATIO = 1.8  # An edge with this many times the ground's fine detail is sharp.


def resize_cubic(field: Array, shape: tuple[int, ...]) -> Array:
    """Resize an (h, w) or (h, w, B) field by cubic interpolation, which keeps an edge steep."""
    if field.shape[:2] == shape:
        return field
    size = (shape[1], shape[0])
    return apply_in_band_groups(
        lambda part: cv2.resize(part, size, interpolation=cv2.INTER_CUBIC), field
    )


def lighting_shape(ground: Photo, mask: Array) -> tuple[int, int]:
    """Return the rows and columns of the lighting network's grid.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    mask : (h, w) bool
        The shadow.

    Returns
    -------
    (int, int)
        The working size for a page or for a sharp edge. Otherwise the size of the decoder's grid.
    """
    grey = ground.grey
    fine_shape = (grey.shape[0], grey.shape[1])
    if isinstance(ground, Page):  # Small text would blur into the paper on the coarser grid.
        return fine_shape

    coarse_shape = grid_shape(grey.shape)
    edge = dilate(mask, EDGE_WIDTH) & ~erode(mask, EDGE_WIDTH)
    beside_edge = dilate(edge, GROUND_WIDTH) & ~dilate(edge, 2 * EDGE_WIDTH)
    if not beside_edge.any():
        return coarse_shape

    # The fine detail is the relative error after a round trip through the coarse grid.
    round_trip = resize_cubic(resize(grey, coarse_shape), grey.shape)
    detail = np.abs(grey - round_trip) / (grey + np.float32(FLOOR))
    # Medians are compared, since a line shows on smooth ground even if joints or cracks cross it.
    is_sharp = np.median(detail[edge]) > MAX_DETAIL_RATIO * np.median(detail[beside_edge])
    return fine_shape if is_sharp else coarse_shape
