"""Check what the user painted with the two retouching brushes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.morphology import dilate, erode
from ..numerics.resampling import resize_mask
from ..types import Array
from .photo import Photo
from .strokes import as_marks, resize_stroke

BRIDGE = 14  # working pixels; half the widest gap


@dataclass(frozen=True, eq=False)
class Retouching:
    """Two (H, W) boolean arrays at the photo's full size; None where nothing was painted."""

    touch_up: Array | None = None
    """Where the light is evened to match its surroundings."""
    restore: Array | None = None
    """Where the photo keeps every bit, whatever else was asked."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Retouching) and all(
            np.array_equal(own, vars(other)[name]) for name, own in vars(self).items()
        )

    def sized(self, shape: tuple[int, int]) -> "Retouching":
        """For a reduced copy of the photo."""

        def some(marks: Array | None) -> Array | None:
            if marks is None or marks.shape == shape:
                return marks
            sides = zip(shape, marks.shape, strict=True)
            return marks[np.ix_(*((2 * np.arange(n) + 1) * old // (2 * n) for n, old in sides))]

        return Retouching(some(self.touch_up), some(self.restore))


def prepare_retouching(photo: Photo, touch_up: Any = None, restore: Any = None) -> Retouching:
    """Check two optional boolean (H, W) arrays against the photo."""

    def painted(marks: Any, name: str) -> Array | None:
        array = None if marks is None else as_marks(marks, name, photo)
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
        evened |= kept & resize_mask(erode(dilate(small, BRIDGE), BRIDGE - 1), photo.shape)
    return Retouching(evened if evened is not None and evened.any() else None, kept)
