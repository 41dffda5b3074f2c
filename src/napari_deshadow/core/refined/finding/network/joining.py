"""Join the answer to the strokes with the answer to none, which no stroke can disturb."""

import numpy as np

from ....inputs.strokes import Strokes
from ....numerics.morphology import distance_to, grow, label_regions, mostly_within, shrink
from ....numerics.resampling import blur
from ....types import Array
from .reading import Answer

ADDING_SAY, TAKING_SAY = 0.5, 0.6  # of the unaided answer, far from strokes that contradict it
REACH = 15.0
RIM = 3
MIN_AREA = 10
SURE = 1.5  # the mean log odds that a region needs if no stroke asks for it
SURE_HOLE = 1.5
MAX_ODDS = 4.0
GRAZE = 2  # what a stroke may run over an edge, and still agree


def marked_regions(odds: Array, marks: Array) -> Array:
    """The regions of likely shadow that some strokes touch."""
    labels, areas = label_regions(odds > 0)
    touched = np.bincount(labels[marks], minlength=len(areas)) > 0
    touched[0] = False
    return np.asarray(touched.take(labels))


def joined(answer: Answer, unaided: Answer, strokes: Strokes) -> Answer:
    """The strokes' answer where they contradict the unaided one or add a shadow; else a mean."""
    seen = unaided.odds > 0
    lit, shadow = mostly_within(strokes.lit, seen), mostly_within(strokes.shadow, ~seen)
    away = distance_to(lit | shadow) / np.float32(REACH)
    far = away * away / (1 + away * away)
    # The unaided answer may trim the rim of a marked shadow, but must not cut off a part.
    added = marked_regions(answer.odds, strokes.shadow) & ~grow(seen, RIM)
    marked = blur(grow(added | marked_regions(answer.odds, shadow), 4).astype(np.float32), 2)

    def join(own: Array, other: Array) -> Array:
        say = np.where(other > own, ADDING_SAY, np.float32(TAKING_SAY) * (1 - marked))
        return np.asarray(own + far * say * (other - own))

    return Answer(join(answer.odds, unaided.odds), join(answer.matte, unaided.matte))


def _sure_regions(odds: Array, least: float) -> Array:
    labels, areas = label_regions(odds > 0)
    total = np.bincount(labels.ravel(), np.minimum(odds, MAX_ODDS).ravel(), len(areas))
    return np.asarray(((total > least * areas) & (areas >= MIN_AREA)).take(labels))


def accepted(odds: Array, strokes: Strokes, marked_only: bool) -> Array:
    """The regions under a shadow stroke and others that are sure, with unsure holes filled."""
    found = marked_regions(odds, strokes.shadow)
    if not marked_only:
        found |= _sure_regions(odds, SURE)
    light = np.where(found, -odds, np.abs(odds) + 1e-6)
    holes = ~(found | _sure_regions(light, SURE_HOLE) | marked_regions(light, strokes.lit))
    return np.asarray(found | (holes & found.any()))


def confirms(unaided: Answer, strokes: Strokes, auto: bool) -> bool:
    """Whether the strokes say nothing new: it was sure, they agree, and they mark all it found.

    They then leave the answer exactly as it was, and no later stage need run again.
    """
    if unaided.unsure and (strokes.lit.any() or strokes.shadow.any()):
        return False
    for marks, sign in ((strokes.shadow, 1), (strokes.lit, -1)):
        against = sign * unaided.odds < SURE
        if (marks & shrink(against, GRAZE)).any() or mostly_within(marks, against).any():
            return False
    unmarked = _sure_regions(unaided.odds, SURE) & ~marked_regions(unaided.odds, strokes.shadow)
    return auto or not unmarked.any()
