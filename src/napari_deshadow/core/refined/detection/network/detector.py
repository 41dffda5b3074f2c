"""From the network's answer to a mask and a matte, with hints where it is in doubt."""

import numpy as np

from ....model.photo import Photo
from ....model.stages import Detection, Hint, require_two_sides
from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode, label_regions, marked_regions
from ....numerics.resampling import resize, resize_mask
from ....types import Array
from ..hints import MAYBE_SHADOW, hints_in
from .constraints import FRINGE, SURE_ODDS, enforce_strokes, spare_regions, without_specks
from .features import ImageFeatures
from .regions import select_regions
from .self_prompting import self_prompt
from .stroke_checks import check_strokes

DOUBT_WIDTH = 4  # Narrower doubt is only the penumbra.
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _hints(ground: Photo, logits: Array, found: Array, marked_only: bool) -> tuple[Hint, ...]:
    """Point at wide regions whose odds are near even, and at those that were dropped."""
    doubtful = dilate(erode(np.abs(logits) < SURE_ODDS, DOUBT_WIDTH), DOUBT_WIDTH) | (
        (logits > 0) & ~found
    )
    doubtful &= resize_mask(ground.valid, logits.shape)
    zoom = ground.valid.shape[0] / logits.shape[0], ground.valid.shape[1] / logits.shape[1]
    hints = hints_in(doubtful & found, MAYBE_LIT, zoom)
    if not marked_only:
        hints += hints_in(doubtful & ~found, MAYBE_SHADOW, zoom)
    return tuple(hints)


def detect_by_network(
    ground: Photo,
    strokes: Strokes,
    reading: ImageFeatures,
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
    strokes = without_specks(strokes)
    marks, shape = reading.on_grid(strokes), ground.valid.shape
    has_strokes = marks.lit.any() or marks.shadow.any()
    answer = reading.decode(marks, auto) if has_strokes else reading.unaided
    # A lone lit stroke shows what light is, and spares no shadow. That saves a pass of the decoder.
    may_spare = auto or marked_only or len(label_regions(marks.lit)[1]) > 2
    if not auto:
        check_strokes(ground, strokes, reading, answer)
    elif (
        not marked_only
        and select_regions(answer.logits, marks, marked_only, reading.knows_shadow).any()
    ):
        answer = self_prompt(reading, marks, answer)
    if may_spare and marks.lit.any():
        answer = spare_regions(reading.view, marks, answer, reading.unaided)
    if has_strokes:
        answer = enforce_strokes(reading.view, marks, answer)
    found = select_regions(answer.logits, marks, marked_only, reading.knows_shadow)
    dropped = (answer.logits > 0) & ~found
    mask = (resize(np.where(dropped, -answer.logits, answer.logits), shape) > 0) & ground.valid
    if not auto:
        require_two_sides(ground, mask)

    # A penumbra reaches as far from the mask as the matte runs on unbroken.
    matte = answer.matte * (found | ~dilate(dropped, FRINGE))
    matte *= marked_regions(matte > 0, found)
    spared = (dropped | (reading.unaided.logits > 0) if may_spare else dropped) & ~dilate(found, 2)
    if not marked_only:  # Only what a stroke took back is spared. The rest may be a penumbra.
        spared = marked_regions(spared, marks.lit)
    return Detection(
        mask,
        hints=_hints(ground, answer.logits, found, marked_only),
        detector="network",
        matte=matte * resize_mask(ground.valid, matte.shape),
        spared=resize_mask(spared, shape),
        context=answer.context,
        strokes=strokes,
    )
