"""Join the answer to the strokes with the answer to none, which no stroke can disturb."""

import numpy as np

from ....inputs.strokes import Strokes
from ....numerics.morphology import distance_to, grow, label_regions
from ....numerics.resampling import blur
from ....types import Array
from .reading import Answer

UNAIDED_SAY, REACH = 0.55, 15.0  # far from every stroke; and how far that is
MARKED_SAY = 1.0  # of the strokes' answer within the regions that they mark
MIN_AREA = 10
SURE = 1.5  # the mean log odds that a region needs if no stroke asks for it
MAX_ODDS = 4.0


def marked_regions(odds: Array, marks: Array) -> Array:
    """The regions of likely shadow that some strokes touch."""
    labels, areas = label_regions(odds > 0)
    touched = np.bincount(labels[marks], minlength=len(areas)) > 0
    touched[0] = False
    return np.asarray(touched.take(labels))


def joined(answer: Answer, unaided: Answer, strokes: Strokes) -> Answer:
    """The strokes' answer near them and in the shadows that they mark, and elsewhere a mean."""
    away = distance_to(strokes.lit | strokes.shadow) / np.float32(REACH)
    say = UNAIDED_SAY * away * away / (1 + away * away)
    marked = blur(grow(marked_regions(answer.odds, strokes.shadow), 4).astype(np.float32), 2)

    def join(own: Array, other: Array) -> Array:
        change = say * (other - own)
        return np.asarray(own + change - MARKED_SAY * marked * np.minimum(change, 0))

    return Answer(join(answer.odds, unaided.odds), join(answer.matte, unaided.matte))


def accepted(odds: Array, strokes: Strokes, marked_only: bool) -> Array:
    """The regions under a shadow stroke, and the others of which the network is sure."""
    labels, areas = label_regions(odds > 0)
    total = np.bincount(labels.ravel(), np.minimum(odds, MAX_ODDS).ravel(), len(areas))
    keep = (total > SURE * areas) & (areas >= MIN_AREA) & (not marked_only)
    return np.asarray(keep.take(labels) | marked_regions(odds, strokes.shadow))
