"""What a person has marked on one photo, or on one frame of a stack."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.model.patches import Patch
from ...core.model.photo import Photo
from ...core.numerics.boxes import whole
from ...core.pipeline import finish, prepare_marks, with_edits
from ...core.result import Result
from ...core.types import Array, Progress, no_progress
from ..images.metadata import upright
from ..models.network import new_pipeline
from .packing import Packed, unpacked
from .presets import Preset
from .strokes import LIT_VALUE, SHADOW_VALUE, encode_strokes

Frame = tuple[int, ...]
"""A position on each of a stack's axes before the rows. A single photo is ``()``."""

ARRAYS = ("lit", "shadow", "mask", "edits", "touch_up", "restore")


def fingerprint(pixels: Array) -> str:
    """The SHA-256 of upright pixels, so that a change to the metadata alone does not count."""
    digest = hashlib.sha256(f"{pixels.dtype.name} {pixels.shape}".encode())
    for row in np.asarray(pixels):
        digest.update(row.astype(pixels.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _holds_any(marks: Array | None) -> bool:
    return marks is not None and bool(marks.any())


@dataclass(frozen=True, eq=False)
class Markup:
    """One frame's marks, at its full size. Strokes from a file may be `Packed`."""

    fingerprint: str = ""
    """Of the pixels that were marked."""
    lit: Array | None = None
    shadow: Array | None = None
    mask: Array | None = None
    edits: Array | None = None
    """int8, of any size: 1 where painted into the mask, -1 where erased."""
    auto: bool = False
    """Find the shadows with no strokes needed."""
    touch_up: Array | None = None
    restore: Array | None = None

    @property
    def marked(self) -> bool:
        """Whether there is anything to keep."""
        return self.auto or any(_holds_any(getattr(self, name)) for name in ARRAYS)

    @property
    def finds_shadow(self) -> bool:
        """Whether there is enough to say where the shadow is."""
        strokes = _holds_any(self.lit) and _holds_any(self.shadow)
        return self.auto or strokes or _holds_any(self.mask)

    @property
    def searches(self) -> bool:
        """Whether a detector has to find the shadow."""
        return self.mask is None and (self.auto or self.lit is not None)

    @property
    def finished(self) -> bool:
        """Whether there is enough to run. A touch-up alone is, but not beside one lone stroke."""
        begun = _holds_any(self.lit) or _holds_any(self.shadow)
        return self.finds_shadow or (_holds_any(self.touch_up) and not begun)

    @property
    def retouching(self) -> dict[str, Array]:
        """What the two retouching brushes painted, as keywords."""
        both = {"touch_up": self.touch_up, "restore": self.restore}
        return {name: marks for name, marks in both.items() if marks is not None and marks.any()}

    @property
    def keywords(self) -> dict[str, Any]:
        """The marks as `remove_shadow` takes them. Strokes do not count beside a mask."""
        if self.mask is not None:
            return {"mask": self.mask, **self.retouching}
        lit, shadow = unpacked(self.lit), unpacked(self.shadow)
        return {"lit": lit, "shadow": shadow, "auto": self.auto, **self.retouching}

    @property
    def given(self) -> dict[str, Any]:
        """The `keywords` and the mask's edits; nothing, if no marks were given at all."""
        if not self.auto and all(getattr(self, name) is None for name in ARRAYS):
            return {}
        return self.keywords | {"edits": self.edits}

    def turned(self, orientation: int) -> "Markup":
        """The marks after an EXIF orientation."""
        given = {name: unpacked(it) for name in ARRAYS if (it := getattr(self, name)) is not None}
        return replace(self, **{name: upright(given[name], orientation) for name in given})  # type: ignore[arg-type]

    def run(self, photo: Photo, preset: Preset, progress: Progress = no_progress) -> Result:
        """Remove the shadow that these marks point at."""
        marks = with_edits(photo, prepare_marks(photo, **self.keywords), self.edits)
        for name in ("lit", "shadow"):  # from here on, tiles only cut their parts out of them
            own = getattr(self, name)
            if isinstance(own, Packed) and own.any() and self.mask is None and not marks.doubt:
                patches: Any = (Patch(own, whole(photo.shape)),)
                marks = replace(marks, drawn=replace(marks.drawn, **{name: patches}))
        # Unnamed, the pipeline lets go of what it keeps for further strokes before the rendering.
        stages = new_pipeline().run(
            photo, marks, preset.method, preset.parameters, progress=progress
        )
        return Result(finish(stages, progress), preset.method, preset.parameters, stages)

    def pictures(self) -> dict[str, Array]:
        """The marks as 8-bit pictures, by their names in saved work."""
        pictures = {}
        if self.lit is not None and self.shadow is not None:
            pictures["strokes.png"] = encode_strokes(unpacked(self.lit), unpacked(self.shadow))
        if self.mask is not None:
            pictures["mask.png"] = self.mask * np.uint8(255)
        if self.edits is not None:
            pictures["edits.png"] = encode_strokes(self.edits > 0, self.edits < 0)
        for name, marks in self.retouching.items():
            pictures[f"{name}.png"] = marks * np.uint8(255)
        return pictures

    @classmethod
    def from_pictures(
        cls, picture: Callable[[str], Array | None], fingerprint: str, auto: bool
    ) -> "Markup":
        """The reverse of `pictures`."""
        strokes, edits = picture("strokes.png"), picture("edits.png")
        areas = (picture(f"{name}.png") for name in ("mask", "touch_up", "restore"))
        mask, touch_up, restore = (None if area is None else area > 0 for area in areas)
        if edits is not None:
            edits = (edits == LIT_VALUE).view(np.int8) - (edits == SHADOW_VALUE).view(np.int8)
        if touch_up is not None and restore is not None and touch_up.shape != restore.shape:
            raise ValueError("its touch-up and its area to restore differ in size")
        lit, shadow = (None if strokes is None else strokes == v for v in (LIT_VALUE, SHADOW_VALUE))
        return cls(fingerprint, lit, shadow, mask, edits, auto, touch_up, restore)
