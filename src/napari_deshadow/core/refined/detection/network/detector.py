"""From the network's answer to a mask and a matte, with hints where it is in doubt."""

import numpy as np

from ....model.photo import Photo
from ....model.stages import Detection, Hint, require_two_sides
from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode, label_regions, marked_regions
from ....numerics.resampling import resize, resize_mask
from ....types import Array
from ..hints import MAYBE_SHADOW, place_hints
from .constraints import CONFIDENT_LOGIT, FRINGE, drop_stroke_specks, enforce_strokes, spare_regions
from .features import ImageFeatures
from .regions import select_regions
from .self_prompting import self_prompt
from .stroke_checks import check_strokes

DOUBT_WIDTH = 4  # Narrower doubt is only the penumbra.
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _hints(ground: Photo, logits: Array, found: Array, marked_only: bool) -> tuple[Hint, ...]:
    """Point at wide regions whose odds are near even, and at those that were dropped."""
    doubtful = dilate(erode(np.abs(logits) < CONFIDENT_LOGIT, DOUBT_WIDTH), DOUBT_WIDTH) | (
        (logits > 0) & ~found
    )
    doubtful &= resize_mask(ground.valid, logits.shape)
    zoom = ground.valid.shape[0] / logits.shape[0], ground.valid.shape[1] / logits.shape[1]
    hints = place_hints(doubtful & found, MAYBE_LIT, zoom)
    if not marked_only:
        hints += place_hints(doubtful & ~found, MAYBE_SHADOW, zoom)
    return tuple(hints)


def detect_by_network(
    ground: Photo,
    strokes: Strokes,
    features: ImageFeatures,
    *,
    auto: bool,
    marked_only: bool,
) -> Detection:
    """Ask the decoder where the shadows are.

    Parameters
    ----------
    ground : Photo
    strokes : Strokes
        At the working size. They have the last word.
    reading : Reading
        The encoders' features of ``ground``.
    auto : bool
        Whether the strokes only correct what is found unaided. The mask may then be empty.
    marked_only : bool
        Whether to keep only the shadows that a shadow stroke touches.
    """
    strokes = drop_stroke_specks(strokes)
    marks, shape = features.resize_strokes(strokes), ground.valid.shape
    has_strokes = marks.lit.any() or marks.shadow.any()
    prediction = features.decode(marks, auto) if has_strokes else features.unaided
    # A lone lit stroke shows what light is, and spares no shadow. That saves a pass of the decoder.
    may_spare = auto or marked_only or len(label_regions(marks.lit)[1]) > 2
    if not auto:
        check_strokes(ground, strokes, features, prediction)
    elif (
        not marked_only
        and select_regions(
            prediction.logits, marks, marked_only, features.has_shadow_elsewhere
        ).any()
    ):
        prediction = self_prompt(features, marks, prediction)
    if may_spare and marks.lit.any():
        prediction = spare_regions(features.inputs, marks, prediction, features.unaided)
    if has_strokes:
        prediction = enforce_strokes(features.inputs, marks, prediction)
    found = select_regions(prediction.logits, marks, marked_only, features.has_shadow_elsewhere)
    dropped = (prediction.logits > 0) & ~found
    mask = (
        resize(np.where(dropped, -prediction.logits, prediction.logits), shape) > 0
    ) & ground.valid
    if not auto:
        require_two_sides(ground, mask)

    # A penumbra reaches as far from the mask as the matte runs on unbroken.
    matte = prediction.matte * (found | ~dilate(dropped, FRINGE))
    matte *= marked_regions(matte > 0, found)
    spared = (dropped | (features.unaided.logits > 0) if may_spare else dropped) & ~dilate(found, 2)
    if not marked_only:  # Only what a stroke took back is spared. The rest may be a penumbra.
        spared = marked_regions(spared, marks.lit)
    return Detection(
        mask,
        hints=_hints(ground, prediction.logits, found, marked_only),
        detector="network",
        matte=matte * resize_mask(ground.valid, matte.shape),
        spared=resize_mask(spared, shape),
        context=prediction.context,
        strokes=strokes,
    )
