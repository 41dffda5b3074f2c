"""Check what the user marked on a photo, and bring it to the working size."""

from dataclasses import replace
from typing import Any

import numpy as np

from .errors import DeshadowError
from .model.marks import Marks
from .model.packing import Packed
from .model.patches import Patch, Patches
from .model.photo import Photo
from .model.retouching import prepare_retouching
from .model.stages import Detection
from .model.strokes import (
    Strokes,
    as_boolean_area,
    check_strokes,
    prepare_mask,
    reduce_strokes,
    require_contrast,
    strokes_from_mask,
    to_working_size,
)
from .model.working_marks import WorkingMarks
from .numerics.boxes import whole
from .numerics.resampling import resize_mask
from .tiling.photos import user_marked_shadow
from .tiling.scale import MIN_ZOOM
from .types import Array

MAX_FINE_SHARE = 0.03  # Marks on more of the photo are not too fine for its working copy.


def _patches(photo: Photo, marks: Array | None) -> Patches:
    return () if marks is None else (Patch(marks, whole(photo.shape)),)


def check_mask_or_auto(mask: Any, auto: bool) -> None:
    """Refuse to be given the shadow and asked to find it."""
    if auto and mask is not None:
        raise DeshadowError("A mask says where the shadow is, so it cannot go with auto.")


def prepare_marks(
    photo: Photo,
    lit: Any = None,
    shadow: Any = None,
    mask: Any = None,
    *,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
) -> WorkingMarks:
    """Check the marks against a photo. With ``auto``, either stroke may be missing.

    A touch-up may also come alone, and then no shadow is looked for.
    """
    retouching = prepare_retouching(photo, touch_up, restore)
    if retouching.touch_up is not None and mask is None and not auto:
        strokes = reduce_strokes(photo, lit, shadow, optional=True)
        if not (strokes.lit.any() or strokes.shadow.any()):
            return WorkingMarks(
                strokes, Detection(np.zeros_like(photo.valid)), retouching=retouching
            )
    return replace(_shadow_marks(photo, lit, shadow, mask, auto), retouching=retouching)


def with_retouching(photo: Photo, marks: WorkingMarks, source: Marks[Array]) -> WorkingMarks:
    """Add what the two retouching brushes painted in ``source`` to other marks."""
    return replace(marks, retouching=prepare_retouching(photo, source.touch_up, source.restore))


def _reduced_marks(photo: Photo, strokes: dict[str, Array], mask: Any, auto: bool) -> WorkingMarks:
    if mask is None:
        return WorkingMarks(to_working_size(photo, strokes), auto=auto)
    small = prepare_mask(photo, mask)
    if not strokes:
        return WorkingMarks(strokes_from_mask(photo, small), Detection(small))
    require_contrast(photo, reduced := to_working_size(photo, strokes))
    return WorkingMarks(reduced, Detection(small))


def _shadow_marks(photo: Photo, lit: Any, shadow: Any, mask: Any, auto: bool) -> WorkingMarks:
    if mask is not None:
        check_mask_or_auto(mask, auto)
        mask = as_boolean_area(mask, "mask", photo)
    optional = auto or (mask is not None and lit is None and shadow is None)
    strokes = check_strokes(photo, lit, shadow, optional)
    lit, shadow = (_patches(photo, strokes.get(name)) for name in ("lit", "shadow"))
    drawn = Marks(lit, shadow, _patches(photo, mask) or None)
    try:
        return replace(_reduced_marks(photo, strokes, mask, auto), original=drawn)
    except DeshadowError as error:
        # Marks that are too fine for the working copy may do very well in a tile.
        nothing = np.zeros_like(photo.valid)
        given = None if mask is None else Detection(nothing)
        marks = WorkingMarks(
            Strokes(nothing, nothing), given, auto=auto, original=drawn, reduction_error=error
        )
        if (
            photo.reduction < MIN_ZOOM
            or not 0 < user_marked_shadow(photo, marks).mean() < MAX_FINE_SHARE
        ):
            raise
        return marks


def with_edits(photo: Photo, marks: WorkingMarks, source: Marks[Array]) -> WorkingMarks:
    """Add what was painted on the mask in ``source``. Those arrays may have any size."""
    is_touch_up_alone = marks.given_detection and not (
        marks.given_detection.mask.any() or marks.reduction_error
    )
    if source.added is None or source.removed is None or is_touch_up_alone:
        return marks
    edits = Marks(added=source.added, removed=source.removed)
    original = replace(
        marks.original, added=_patches(photo, edits.added), removed=_patches(photo, edits.removed)
    )
    reduced = edits.map(lambda area: resize_mask(area, photo.valid.shape))
    return replace(marks, edits=reduced, original=original)


def reduce_marks(photo: Photo, marks: Marks[Array]) -> WorkingMarks:
    """Check all of a photo's marks, with the edits of its mask, and reduce them to working size."""
    working = with_edits(photo, prepare_marks(photo, **marks.as_keywords()), marks)
    if working.reduction_error:
        return working
    # Tiles only cut parts out of the strokes, so the unpacked copies need not stay in memory.
    packed: dict[str, Any] = {
        name: _patches(photo, area)
        for name, area in marks.areas.items()
        if isinstance(area, Packed) and area.any()
    }
    return replace(working, original=replace(working.original, **packed))
