"""Check what the user painted with the two retouching brushes."""

from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.morphology import dilate, erode
from ..numerics.resampling import resize_mask
from ..types import Array
from .marks import Marks
from .photo import Photo
from .strokes import as_boolean_area, resize_stroke

GAP_RADIUS = 14  # working pixels; half the widest gap


def resize_retouching(retouching: Marks[Array], shape: tuple[int, int]) -> Marks[Array]:
    """Return the retouching for a reduced copy of the photo, by nearest-neighbour sampling."""

    def resized(area: Array) -> Array:
        if area.shape == shape:
            return area
        rows = (2 * np.arange(shape[0]) + 1) * area.shape[0] // (2 * shape[0])
        columns = (2 * np.arange(shape[1]) + 1) * area.shape[1] // (2 * shape[1])
        return area[np.ix_(rows, columns)]

    return retouching.map(resized)


def prepare_retouching(photo: Photo, touch_up: Any = None, restore: Any = None) -> Marks[Array]:
    """Check two optional boolean (H, W) arrays against the photo."""

    def painted(marks: Any, name: str) -> Array | None:
        array = None if marks is None else as_boolean_area(marks, name, photo)
        return array.copy() if array is not None and array.any() else None

    evened = painted(touch_up, "touch-up")
    if evened is not None and evened.all():
        raise DeshadowError(
            "The touch-up covers the whole photo, so it has no surroundings to match."
        )
    kept = painted(restore, "area to restore")
    if evened is not None and kept is not None:
        # A layer holds one brush a pixel, so restoring cuts gaps in a touch-up. Bridged, they are
        # not taken for its surroundings; and it makes no odds whether the two were given apart.
        evened &= ~kept
        small = resize_stroke(evened, photo.valid.shape)
        evened |= kept & resize_mask(erode(dilate(small, GAP_RADIUS), GAP_RADIUS - 1), photo.shape)
    return Marks(touch_up=evened, restore=kept).retouching()
