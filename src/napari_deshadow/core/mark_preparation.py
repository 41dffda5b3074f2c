"""Check what the user marked on a photo, and bring it to the working size as `WorkingMarks`."""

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
from .numerics.boxes import whole_box
from .numerics.resampling import resize_mask
from .tiling.planning import user_marked_shadow
from .tiling.scale import MIN_ZOOM
from .types import Array

MAX_FINE_SHARE = 0.03  # Marks on this share of a photo or more are not too fine to be reduced.


def _as_whole_patch(photo: Photo, area: Array | None) -> Patches:
    """Return an area as one patch over the whole photo, or no patch if it is None."""
    return () if area is None else (Patch(area, whole_box(photo.shape)),)


def check_mask_or_auto(mask: Any, auto: bool) -> None:
    """Raise a `DeshadowError` if a mask is given together with ``auto``."""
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
    """Check the marks of `remove_shadow` against a photo, and bring them to the working size.

    Parameters
    ----------
    photo : Photo
        The photo that was marked.
    lit, shadow : (H, W) bool arrays, optional
        The strokes. Both are needed, unless there is a mask, ``auto``, or only a touch-up.
    mask : (H, W) bool array, optional
        The whole shadow, in place of detection.
    auto : bool
        Whether to find the shadows without strokes. Either stroke may then be missing.
    touch_up, restore : (H, W) bool arrays, optional
        The retouching. If a touch-up is the only mark, no shadow is looked for.

    Returns
    -------
    WorkingMarks
        If small marks on a large photo fail at the working size, the error is not raised but kept
        in ``reduction_error``, because a tile may still be able to use them.

    Raises
    ------
    DeshadowError
        If marks are missing, do not fit the photo, or contradict each other.
    """
    retouching = prepare_retouching(photo, touch_up, restore)
    if retouching.touch_up is not None and mask is None and not auto:
        strokes = reduce_strokes(photo, lit, shadow, optional=True)
        if not (strokes.lit.any() or strokes.shadow.any()):
            no_shadow = Detection(np.zeros_like(photo.valid))
            return WorkingMarks(strokes, no_shadow, retouching=retouching)
    return replace(_prepare_shadow_marks(photo, lit, shadow, mask, auto), retouching=retouching)


def with_retouching(photo: Photo, marks: WorkingMarks, source: Marks[Array]) -> WorkingMarks:
    """Return working marks with the touch-up and the area to restore of ``source``."""
    return replace(marks, retouching=prepare_retouching(photo, source.touch_up, source.restore))


def _reduce_shadow_marks(
    photo: Photo, checked_strokes: dict[str, Array], mask: Array | None, auto: bool
) -> WorkingMarks:
    """Bring checked strokes, or a checked mask, or both, to the working size."""
    if mask is None:
        return WorkingMarks(to_working_size(photo, checked_strokes), auto=auto)
    working_mask = prepare_mask(photo, mask)
    if checked_strokes:
        strokes = to_working_size(photo, checked_strokes)
        require_contrast(photo, strokes)
    else:
        strokes = strokes_from_mask(photo, working_mask)
    return WorkingMarks(strokes, Detection(working_mask))


def _prepare_shadow_marks(
    photo: Photo, lit: Any, shadow: Any, mask: Any, auto: bool
) -> WorkingMarks:
    """Check and reduce the marks that say where the shadow is."""
    if mask is not None:
        check_mask_or_auto(mask, auto)
        mask = as_boolean_area(mask, "mask", photo)
    is_mask_alone = mask is not None and lit is None and shadow is None
    checked_strokes = check_strokes(photo, lit, shadow, optional=auto or is_mask_alone)
    original = Marks(
        lit=_as_whole_patch(photo, checked_strokes.get("lit")),
        shadow=_as_whole_patch(photo, checked_strokes.get("shadow")),
        mask=None if mask is None else _as_whole_patch(photo, mask),
    )
    try:
        return replace(_reduce_shadow_marks(photo, checked_strokes, mask, auto), original=original)
    except DeshadowError as error:
        # Marks that are too fine for the working copy may work in a tile, so the error waits.
        empty = np.zeros_like(photo.valid)
        marks = WorkingMarks(
            Strokes(empty, empty),
            None if mask is None else Detection(empty),
            auto=auto,
            original=original,
            reduction_error=error,
        )
        can_be_tiled = photo.reduction >= MIN_ZOOM
        if can_be_tiled and 0 < user_marked_shadow(photo, marks).mean() < MAX_FINE_SHARE:
            return marks
        raise


def with_mask_edits(photo: Photo, marks: WorkingMarks, source: Marks[Array]) -> WorkingMarks:
    """Return working marks with the edits of the mask in ``source``, which may have any size."""
    if source.added is None or source.removed is None:
        return marks
    # An empty given mask means that there is only a touch-up, and so no mask to edit.
    detection = marks.given_detection
    if detection is not None and not detection.mask.any() and not marks.reduction_error:
        return marks
    edits = Marks(added=source.added, removed=source.removed)
    original = replace(
        marks.original,
        added=_as_whole_patch(photo, edits.added),
        removed=_as_whole_patch(photo, edits.removed),
    )
    reduced = edits.map(lambda area: resize_mask(area, photo.valid.shape))
    return replace(marks, edits=reduced, original=original)


def reduce_marks(photo: Photo, marks: Marks[Array]) -> WorkingMarks:
    """Check all of a photo's marks, and bring them to the working size.

    This is `prepare_marks` for a `Marks` container, which may also hold edits of the mask.

    Raises
    ------
    DeshadowError
        If marks are missing, do not fit the photo, or contradict each other.
    """
    working = with_mask_edits(photo, prepare_marks(photo, **marks.as_keywords()), marks)
    if working.reduction_error:
        return working
    # Tiles only cut parts out of the strokes, so the unpacked copies need not stay in memory.
    packed: dict[str, Any] = {
        name: _as_whole_patch(photo, area)
        for name, area in marks.areas.items()
        if isinstance(area, Packed) and area.any()
    }
    return replace(working, original=replace(working.original, **packed))
