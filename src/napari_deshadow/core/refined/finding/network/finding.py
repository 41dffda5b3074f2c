"""From the network's answer to a mask and a matte, with hints where it is in doubt."""

import numpy as np

from ....inputs.photo import Photo
from ....inputs.strokes import Strokes
from ....numerics.morphology import grow
from ....numerics.resampling import resize, resize_mask
from ....stages import Detection, require_two_sides
from ....types import Array
from ..hints import MAYBE_SHADOW, hints_in
from .checking import check_strokes
from .figures import without_figures
from .joining import accepted, confirms, joined, marked_regions
from .obeying import obey, spare_regions
from .reading import REDUCTION, Reading
from .thinness import closer_say, with_detail

MATTE_NOISE, MAX_MATTE = 0.05, 1.6
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _cleaned(matte: Array) -> Array:
    return np.asarray(np.clip((matte - MATTE_NOISE) / (1 - MATTE_NOISE), 0, MAX_MATTE))


def find_by_network(
    ground: Photo, strokes: Strokes, reading: Reading, *, auto: bool, marked_only: bool
) -> Detection:
    """Ask the decoder. With ``auto`` the strokes only correct, and the mask may be empty."""
    marks, shape = reading.on_grid(strokes), ground.valid.shape
    unaided, fineness = reading.unaided, 1
    answer = unaided if confirms(unaided, marks, auto) else reading.answer(marks, auto)
    if not auto:
        check_strokes(ground, strokes, reading, answer)
    if answer is not unaided:
        answer = joined(answer, unaided, marks)
    if say := closer_say(_cleaned(answer.matte), bool(marks.shadow.any())):
        reading, fineness = reading.closer, REDUCTION
        marks, unaided = reading.on_grid(strokes), unaided.resized(reading.shape)
        answer = with_detail(answer, reading.decode(marks, auto), say)
    answer = without_figures(reading.view, marks.shadow, answer)
    answer = spare_regions(reading.view, marks, answer, unaided)
    answer = obey(reading.view, marks, answer, fineness)
    found = accepted(answer.odds, marks, marked_only)
    dropped = (answer.odds > 0) & ~found
    odds = np.where(found == (answer.odds > 0), answer.odds, -answer.odds)
    mask = (resize(odds, shape) > 0) & ground.valid
    if not auto:
        require_two_sides(ground, mask)
    matte = resize(_cleaned(answer.matte), shape) * ground.valid

    doubtful = answer.doubtful(fineness) | dropped
    doubtful &= resize(ground.valid.astype(np.float32), odds.shape) > 0.5
    zoom = shape[0] / odds.shape[0], shape[1] / odds.shape[1]
    hints = hints_in(doubtful & found, MAYBE_LIT, zoom)
    if not marked_only:
        hints += hints_in(doubtful & ~found, MAYBE_SHADOW, zoom)
    spared = (dropped | (unaided.odds > 0)) & ~grow(found, 2)
    if not marked_only:  # only what a stroke took back; the rest may yet be the shadow's fringe
        spared = marked_regions(spared, marks.lit)
    return Detection(mask, 1.0, tuple(hints), "network", matte, resize_mask(spared, shape))
