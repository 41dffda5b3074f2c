"""From the network's answer to a mask, with hints where it is in doubt."""

import numpy as np
from scipy.special import expit

from ....errors import DeshadowError
from ....inputs.photo import Photo
from ....inputs.strokes import SWAPPED, Strokes, stroke_fault
from ....numerics.morphology import drop_specks, grow, label_regions, shrink
from ....numerics.resampling import resize
from ....stages import Detection, require_two_sides
from ....types import Array
from ..hints import MAYBE_SHADOW, hints_in
from .obeying import obey
from .reading import Reading

MIN_AREA = 40  # working pixels
DOUBT = 1.5  # log odds either side of even
DOUBT_WIDTH = 3  # narrower doubt is only the penumbra
LEAD = 0.25  # by which one class of strokes must look more like shadow than the other
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _check_strokes(ground: Photo, strokes: Strokes, reading: Reading) -> None:
    """A shadow stroke that is no darker than the lit one stands if it is on a shadow anyway."""
    if (fault := stroke_fault(ground, strokes)) is None:
        return
    chance, marks = expit(reading.unaided), reading.on_grid(strokes)
    lead = chance[marks.shadow].mean() - chance[marks.lit].mean()
    if lead < LEAD:
        raise DeshadowError(SWAPPED if lead < -LEAD else fault)


def _regions(mask: Array, strokes: Strokes, marked_only: bool) -> Array:
    """Without specks that no stroke asks for; or only the regions under a shadow stroke."""
    labels, _ = label_regions(mask)
    marked = np.isin(labels, np.unique(labels[strokes.shadow])) & mask
    tidy = drop_specks(marked if marked_only else mask, MIN_AREA)
    return np.asarray((tidy & (mask | ~strokes.lit)) | marked)


def find_by_network(
    ground: Photo, strokes: Strokes, reading: Reading, *, auto: bool, marked_only: bool
) -> Detection:
    """Ask the decoder. With ``auto`` the strokes only correct, and the mask may be empty."""
    if not auto:
        _check_strokes(ground, strokes, reading)
    marks = reading.on_grid(strokes)
    odds = obey(reading.view, marks, reading.odds(marks, auto))
    mask = _regions((resize(odds, ground.valid.shape) > 0) & ground.valid, strokes, marked_only)
    if not auto:
        require_two_sides(ground, mask)

    doubtful = grow(shrink(np.abs(odds) < DOUBT, DOUBT_WIDTH), DOUBT_WIDTH)
    found = resize(mask.astype(np.float32), odds.shape) > 0.5
    doubtful &= resize(ground.valid.astype(np.float32), odds.shape) > 0.5
    zoom = mask.shape[0] / odds.shape[0], mask.shape[1] / odds.shape[1]
    hints = hints_in(doubtful & found, MAYBE_LIT, zoom)
    if not marked_only:
        hints += hints_in(doubtful & ~found, MAYBE_SHADOW, zoom)
    return Detection(mask, hints=tuple(hints), detector="network")
