"""Choose the grid on which the lighting network runs.

The decoder's grid has half the pixels of the working copy, and so takes half the time. It is enough
unless the shadow's edge is so sharp that the line it would leave stands out from the grain.
"""

import cv2
import numpy as np

from ...model.photo import Photo
from ...numerics.morphology import dilate, erode
from ...numerics.resampling import by_bands, resize
from ...types import Array
from ..text_removal import Page
from .network import grid_shape
from .penumbra import FLOOR

EDGE_WIDTH = 1  # working pixels on either side of the mask's outline
GROUND_WIDTH = 8
MAX_CONTRAST = 1.8  # the fine detail on the edge, over that of the ground beside it


def resize_cubic(field: Array, shape: tuple[int, ...]) -> Array:
    """Resize an (h, w) or (h, w, B) field by cubic interpolation, which keeps an edge steep."""
    if field.shape[:2] == shape:
        return field
    size = shape[1], shape[0]
    return by_bands(lambda part: cv2.resize(part, size, interpolation=cv2.INTER_CUBIC), field)


def lighting_shape(ground: Photo, mask: Array) -> tuple[int, int]:
    """Return the size of the grid for a working copy and its shadow's (h, w) mask."""
    grey = ground.grey
    fine = grey.shape[0], grey.shape[1]
    if isinstance(ground, Page):  # Small print blurs into the paper on the coarser grid.
        return fine
    coarse = grid_shape(grey.shape)
    edge = dilate(mask, EDGE_WIDTH) & ~erode(mask, EDGE_WIDTH)
    beside = dilate(edge, GROUND_WIDTH) & ~dilate(edge, 2 * EDGE_WIDTH)
    if not beside.any():
        return coarse
    detail = np.abs(grey - resize_cubic(resize(grey, coarse), grey.shape)) / (
        grey + np.float32(FLOOR)
    )
    # Medians, since a line shows on smooth ground even if joints or cracks cross it.
    is_sharp = np.median(detail[edge]) > MAX_CONTRAST * np.median(detail[beside])
    return fine if is_sharp else coarse
