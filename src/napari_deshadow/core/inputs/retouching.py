"""Check what the user painted with the two retouching brushes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..types import Array
from .photo import Photo
from .strokes import as_marks


@dataclass(frozen=True, eq=False)
class Retouching:
    """Two (H, W) boolean arrays at the photo's full size; None where nothing was painted."""

    touch_up: Array | None = None
    """Where the light is evened to match its surroundings."""
    restore: Array | None = None
    """Where the photo keeps every bit, whatever else was asked."""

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
    return Retouching(evened, painted(restore, "area to restore"))
