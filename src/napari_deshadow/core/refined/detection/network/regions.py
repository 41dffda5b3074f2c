"""Choose which regions of the network's answer are shadows."""

import numpy as np

from ....model.strokes import Strokes
from ....numerics.morphology import marked_regions
from ....types import Array

# With no shadow stroke, a photo has shadows only if this many pixels have these log odds.
MIN_AREA = 20
SURE_SHADOW = 2.5


def select_regions(
    logits: Array, strokes: Strokes, marked_only: bool, has_shadow_elsewhere: bool = False
) -> Array:
    """Return the regions of likely shadow, if a stroke or the network vouches for any of them.

    One shadow shows that the light casts shadows. Until then, a doubtful region is more often a
    stain or a crack.
    """
    marked = marked_regions(logits > 0, strokes.shadow)
    if marked_only:
        return marked
    is_vouched_for = (
        has_shadow_elsewhere or marked.any() or np.count_nonzero(logits > SURE_SHADOW) >= MIN_AREA
    )
    return np.asarray((logits > 0) & is_vouched_for)
