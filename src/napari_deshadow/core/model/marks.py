"""The one container for everything that a user marks on a picture."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ..types import Array
from .packing import Packed, unpack

Area = TypeVar("Area")
OtherArea = TypeVar("OtherArea")

AREA_NAMES = ("lit", "shadow", "mask", "added", "removed", "touch_up", "restore")


def _has_pixels(area: Any) -> bool:
    """Tell whether an area was given, and has at least one marked pixel."""
    if area is None:
        return False
    return area.any() if isinstance(area, Packed) else bool(np.any(area))


def _is_same_area(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first is second or np.array_equal(first, second)
    return first is second


@dataclass(frozen=True, eq=False)
class Marks(Generic[Area]):
    """Everything that a user has marked on one photo, one frame or one survey.

    In ``Marks[Array]``, each area is a boolean (H, W) array. In ``Marks[Patches]``, each is a tuple
    of small arrays that are placed on the picture, so that a tile can cut out its own part without
    an array of the picture's size. An area that was not given is None.

    Two sets of marks are equal if their arrays have the same pixels. The cache of the stages relies
    on this.
    """

    lit: Area | None = None
    """Strokes on lit ground. Large strokes from a file may be `Packed`."""
    shadow: Area | None = None
    """Strokes in the shadow. They may be `Packed` too."""
    mask: Area | None = None
    """The whole shadow. It takes the place of detection."""
    added: Area | None = None
    """What was painted into the detected mask. As an array, it may have any size."""
    removed: Area | None = None
    """What was erased from the detected mask. It has the size of `added`."""
    touch_up: Area | None = None
    """Where the light is to be evened to match its surroundings."""
    restore: Area | None = None
    """Where the photo keeps every bit, whatever else was asked."""
    auto: bool = False
    """Whether to find the shadows without strokes. Strokes then only correct what is found."""
    fingerprint: str = ""
    """The SHA-256 of the pixels that were marked. Only saved work has it."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Marks):
            return False
        if (self.auto, self.fingerprint) != (other.auto, other.fingerprint):
            return False
        return all(_is_same_area(getattr(self, name), getattr(other, name)) for name in AREA_NAMES)

    @property
    def areas(self) -> dict[str, Area]:
        """The areas that were given, by their names."""
        areas = {name: getattr(self, name) for name in AREA_NAMES}
        return {name: area for name, area in areas.items() if area is not None}

    def map(self, function: Callable[[Area], OtherArea]) -> "Marks[OtherArea]":
        """Return the marks with a function applied to each area that was given."""
        areas = {name: function(area) for name, area in self.areas.items()}
        return Marks(auto=self.auto, fingerprint=self.fingerprint, **areas)

    def with_edits(self: "Marks[Array]", edits: Array | None) -> "Marks[Array]":
        """Return the marks with `added` where ``edits`` is 1, and `removed` where it is -1."""
        if edits is None:
            return replace(self, added=None, removed=None)
        return replace(self, added=edits == 1, removed=edits == -1)

    @property
    def edits(self: "Marks[Array]") -> Array | None:
        """`added` and `removed` as one int8 array of 1 and -1, or None if there are no edits."""
        if self.added is None or self.removed is None:
            return None
        return np.asarray(self.added.view(np.int8) - self.removed.view(np.int8))

    @property
    def is_given(self) -> bool:
        """Whether any area was given, even an empty one, or `auto` is set."""
        return self.auto or bool(self.areas)

    @property
    def is_marked(self) -> bool:
        """Whether there is anything worth saving."""
        return self.auto or any(_has_pixels(area) for area in self.areas.values())

    @property
    def finds_shadow(self) -> bool:
        """Whether there is enough to say where the shadow is."""
        has_both_strokes = _has_pixels(self.lit) and _has_pixels(self.shadow)
        return self.auto or has_both_strokes or _has_pixels(self.mask)

    @property
    def needs_detector(self) -> bool:
        """Whether a detector has to find the shadow."""
        return self.mask is None and (self.auto or self.lit is not None)

    @property
    def is_finished(self) -> bool:
        """Whether there is enough to run. A touch-up is enough, unless one stroke is beside it."""
        has_a_stroke = _has_pixels(self.lit) or _has_pixels(self.shadow)
        return self.finds_shadow or (_has_pixels(self.touch_up) and not has_a_stroke)

    @property
    def is_only_retouching(self) -> bool:
        """Whether the retouching brushes were used, and nothing says where a shadow is."""
        if self.touch_up is None and self.restore is None:
            return False
        return not (self.auto or any(map(_has_pixels, (self.lit, self.shadow, self.mask))))

    def retouching(self) -> "Marks[Area]":
        """Return only what the two retouching brushes painted. An empty area becomes None."""
        return Marks(
            touch_up=self.touch_up if _has_pixels(self.touch_up) else None,
            restore=self.restore if _has_pixels(self.restore) else None,
        )

    def in_effect(self) -> "Marks[Area]":
        """Return the stored marks that count in a run. Beside a mask, strokes and `auto` do not."""
        brushes = self.retouching()
        marks = replace(self, touch_up=brushes.touch_up, restore=brushes.restore)
        if self.mask is None:
            return marks
        return replace(marks, lit=None, shadow=None, auto=False)

    def as_keywords(self) -> dict[str, Any]:
        """Return the marks as `remove_shadow` takes them. It takes no edits of the mask."""
        return {
            "lit": unpack(self.lit),
            "shadow": unpack(self.shadow),
            "mask": self.mask,
            "auto": self.auto,
            "touch_up": self.touch_up,
            "restore": self.restore,
        }
