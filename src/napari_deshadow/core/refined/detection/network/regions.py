"""Choose which regions of the network's prediction are shadows."""

import numpy as np

from ....model.strokes import Strokes
from ....numerics.morphology import marked_regions
from ....types import Array
from .. import MIN_UNMARKED_AREA

CERTAIN_LOGIT = 2.5  # Without a shadow stroke, only a logit above this is evidence of a shadow.


def select_regions(
    logits: Array, strokes: Strokes, marked_only: bool, has_shadow_elsewhere: bool = False
) -> Array:
    """Return the regions with positive logits, if there is firm evidence of at least one shadow.

    One certain shadow shows that the light casts shadows. Without one, a doubtful region is more
    often a stain or a crack.

    Parameters
    ----------
    logits : (h, w) float32
        The log odds of shadow.
    strokes : Strokes
        The strokes on the same grid. A shadow stroke on a region is firm evidence.
    marked_only : bool
        Whether to keep only the regions that a shadow stroke touches.
    has_shadow_elsewhere : bool
        Whether a shadow is marked in another tile of the picture. That is firm evidence too.

    Returns
    -------
    (h, w) bool
        The shadows. It may be empty.
    """
    marked = marked_regions(logits > 0, strokes.shadow)
    if marked_only:
        return marked
    has_evidence = (
        has_shadow_elsewhere
        or marked.any()
        or np.count_nonzero(logits > CERTAIN_LOGIT) >= MIN_UNMARKED_AREA
    )
    return np.asarray((logits > 0) & has_evidence)
