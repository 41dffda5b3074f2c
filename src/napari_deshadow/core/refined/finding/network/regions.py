"""Choose which regions of the network's answer are shadows."""

import numpy as np

from ....inputs.strokes import Strokes
from ....numerics.morphology import label_regions
from ....types import Array

# With no shadow stroke, a photo has shadows only if this many pixels have these log odds.
MIN_AREA = 20
SURE_SHADOW = 2.5


def marked_regions(odds: Array, marks: Array) -> Array:
    """The regions of likely shadow that some strokes touch."""
    labels, areas = label_regions(odds > 0)
    touched = np.bincount(labels[marks], minlength=len(areas)) > 0
    touched[0] = False
    return np.asarray(touched.take(labels))


def accepted(odds: Array, strokes: Strokes, marked_only: bool) -> Array:
    """Return the regions of likely shadow, if a stroke or the network vouches for any of them.

    One shadow shows that the light casts shadows. Until then, a doubtful region is more often a
    stain or a crack.
    """
    marked = marked_regions(odds, strokes.shadow)
    if marked_only:
        return marked
    is_vouched_for = marked.any() or np.count_nonzero(odds > SURE_SHADOW) >= MIN_AREA
    return np.asarray((odds > 0) & is_vouched_for)
