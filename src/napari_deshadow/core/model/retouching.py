"""Check what the user painted with the two retouching brushes: touch-up and restore."""

from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.morphology import dilate, erode
from ..numerics.resampling import resize_mask
from ..types import Array
from .marks import Marks
from .photo import Photo
from .strokes import as_boolean_area, resize_stroke

GAP_RADIUS = 14  # Gaps in a touch-up of up to twice this many working pixels are closed.


def resize_retouching(retouching: Marks[Array], shape: tuple[int, int]) -> Marks[Array]:
    """Return the retouching for a reduced copy of the photo, by nearest-neighbour sampling."""

    def resized(area: Array) -> Array:
        if area.shape == shape:
            return area
        # The old index is floor((new index + 0.5) * old size / new size), here in integers.
        rows = (2 * np.arange(shape[0]) + 1) * area.shape[0] // (2 * shape[0])
        columns = (2 * np.arange(shape[1]) + 1) * area.shape[1] // (2 * shape[1])
        return area[np.ix_(rows, columns)]

    return retouching.map(resized)


def _copy_if_painted(area: Any, name: str, photo: Photo) -> Array | None:
    """Check a brush's area, and return a boolean copy. Return None if it is None or empty."""
    if area is None:
        return None
    painted = as_boolean_area(area, name, photo)
    return painted.copy() if painted.any() else None


def prepare_retouching(photo: Photo, touch_up: Any = None, restore: Any = None) -> Marks[Array]:
    """Check the areas of the two retouching brushes against a photo.

    Parameters
    ----------
    photo : Photo
        The photo that was painted on.
    touch_up : (H, W) bool array, optional
        Where to even the light to match its surroundings.
    restore : (H, W) bool array, optional
        Where the photo is to stay as it is.

    Returns
    -------
    Marks
        Copies of the two areas, at the photo's full size. An empty area becomes None.

    Raises
    ------
    DeshadowError
        If an area does not fit the photo, or the touch-up covers all of it.
    """
    touch_up = _copy_if_painted(touch_up, "touch-up", photo)
    if touch_up is not None and touch_up.all():
        raise DeshadowError(
            "The touch-up covers the whole photo, so it has no surroundings to match."
        )
    restore = _copy_if_painted(restore, "area to restore", photo)
    if touch_up is not None and restore is not None:
        # In napari, one Labels layer holds both brushes, so restoring cuts gaps in a touch-up.
        # A morphological closing fills them, or they would count as the touch-up's surroundings.
        # The gaps are cut here first, so that overlapping arrays give the same result as a layer.
        touch_up &= ~restore
        reduced = resize_stroke(touch_up, photo.valid.shape)
        closed = erode(dilate(reduced, GAP_RADIUS), GAP_RADIUS - 1)
        touch_up |= restore & resize_mask(closed, photo.shape)
    return Marks(touch_up=touch_up, restore=restore).retouching()
