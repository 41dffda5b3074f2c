"""From the network's answer to a mask and a matte, with hints where it is in doubt."""

import numpy as np

from ....inputs.photo import Photo
from ....inputs.strokes import Strokes
from ....numerics.morphology import drop_specks, grow, label_regions, shrink
from ....numerics.resampling import resize
from ....stages import Detection, require_two_sides
from ....types import Array
from ..hints import MAYBE_SHADOW, hints_in
from .checking import check_strokes
from .obeying import obey, spare_regions
from .reading import Answer, Reading

MIN_AREA = 10
SURE = 1.5  # the mean log odds that a region needs if no stroke asks for it
UNAIDED_SAY = 0.5  # in those odds
MAX_ODDS = 4.0
MATTE_NOISE, MAX_MATTE = 0.05, 1.15
DOUBT = 1.5  # log odds either side of even
DOUBT_WIDTH = 3  # narrower doubt is only the penumbra
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _accepted(answer: Answer, unaided: Answer, strokes: Strokes, marked_only: bool) -> Array:
    """The regions under a shadow stroke, and the others of which the network is sure.

    For those it must be sure with no strokes too, so that a stroke cannot conjure up far shadows.
    """
    labels, areas = label_regions(answer.odds > 0)
    odds = answer.odds + UNAIDED_SAY * (unaided.odds - answer.odds)
    total = np.bincount(labels.ravel(), np.clip(odds, -MAX_ODDS, MAX_ODDS).ravel(), len(areas))
    keep = (total > SURE * areas) & (areas >= MIN_AREA) & (not marked_only)
    keep[labels[strokes.shadow]] = True
    keep[0] = False
    return np.asarray(keep.take(labels))


def find_by_network(
    ground: Photo, strokes: Strokes, reading: Reading, *, auto: bool, marked_only: bool
) -> Detection:
    """Ask the decoder. With ``auto`` the strokes only correct, and the mask may be empty."""
    marks, shape = reading.on_grid(strokes), ground.valid.shape
    drawn = marks.lit.any() or marks.shadow.any()
    answer = reading.answer(marks, auto) if drawn else reading.unaided
    if not auto:
        check_strokes(ground, strokes, reading, answer)
    answer = obey(reading.view, marks, spare_regions(reading.view, marks, answer, reading.unaided))
    found = _accepted(answer, reading.unaided, marks, marked_only)
    found |= drop_specks(found, MIN_AREA) & ~marks.lit  # fills the pinholes
    dropped = (answer.odds > 0) & ~found
    odds = np.where(found == (answer.odds > 0), answer.odds, -answer.odds)
    mask = (resize(odds, shape) > 0) & ground.valid
    if not auto:
        require_two_sides(ground, mask)
    matte = np.clip((answer.matte - MATTE_NOISE) / (1 - MATTE_NOISE), 0, MAX_MATTE)

    doubtful = grow(shrink(np.abs(odds) < DOUBT, DOUBT_WIDTH), DOUBT_WIDTH) | dropped
    doubtful &= resize(ground.valid.astype(np.float32), odds.shape) > 0.5
    zoom = shape[0] / odds.shape[0], shape[1] / odds.shape[1]
    hints = hints_in(doubtful & found, MAYBE_LIT, zoom)
    if not marked_only:
        hints += hints_in(doubtful & ~found, MAYBE_SHADOW, zoom)
    return Detection(mask, 1.0, tuple(hints), "network", resize(matte, shape) * ground.valid)
