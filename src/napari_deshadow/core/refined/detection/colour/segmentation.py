"""Segment the shadow by colour, with a random walker on the half-size grid.

The colours under the strokes give each pixel a prior. The walker smooths that prior within
regions of even colour, and not across the photo's edges.

References
----------
L. Grady, "Multilabel Random Walker Image Segmentation Using Prior Models", CVPR 2005.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.parameters import Parameters
from ....model.photo import Photo
from ....model.stages import Detection, require_two_sides
from ....model.strokes import Strokes
from ....numerics.finite_differences import differences
from ....numerics.morphology import dilate
from ....numerics.multigrid import PoissonSystem
from ....numerics.resampling import blur, expand, reduce
from ....types import Array
from ..hints import MAYBE_SHADOW, place_hints
from .likelihood import REDUCTION, ColourFeatures, drop_slips, halve_strokes, stroke_logits
from .regions import filter_regions


@dataclass(frozen=True)
class RandomWalker:
    """The weights of the random walker. A link between two pixels of one colour weighs about 1."""

    blur_sigma: float = 0.57
    """The colours are blurred by this many pixels before neighbours are compared."""
    edge_contrast: float = 0.014
    """A link across this difference in log colour has a quarter of the full weight."""
    min_link_weight: float = 0.0066
    """This is added to the weight of every link, so that no pixel is cut off."""
    max_logit: float = 6.1
    """The prior reaches its full weight at a logit of this size."""
    prior_weight: float = 0.0046
    """How strongly the prior then pulls a pixel towards its class."""
    stroke_weight: float = 0.1
    """How strongly a stroke pulls a pixel towards its class."""
    tolerance: float = 0.05
    """The solver stops when no pixel changes by more than this."""


WALKER = RandomWalker()


def _link_weights(change: Array) -> Array:
    """Return the weights of links, from their (..., 3) colour changes over the edge contrast."""
    squared_change = cv2.transform(change * change, np.ones((1, 3)))
    return np.asarray(1 / (1 + squared_change) ** 2 + WALKER.min_link_weight)


def _random_walk(log_colour: Array, logits: Array, strokes: Strokes) -> Array:
    """Return an (h, w) score for each pixel, from -1 for lit to 1 for shadow."""
    smooth = blur(log_colour, WALKER.blur_sigma) / np.float32(WALKER.edge_contrast)
    down, right = differences(smooth)
    prior = np.clip(logits / WALKER.max_logit, -1, 1) * WALKER.prior_weight
    seeds = (strokes.shadow.astype(np.float32) - strokes.lit) * WALKER.stroke_weight

    # The score u minimises this sum, which gives a screened Poisson equation:
    #     |prior| (u - sign(prior))**2 + |seeds| (u - sign(seeds))**2    over the pixels,
    #     weight * (u_i - u_j)**2                                        over the links.
    screen = np.abs(prior) + np.abs(seeds) + 1e-6
    system = PoissonSystem(screen, _link_weights(down), _link_weights(right))
    return system.solve(prior + seeds, WALKER.tolerance)


def segment_by_colour(
    ground: Photo, strokes: Strokes, *, marked_only: bool = Parameters.marked_only
) -> Detection:
    """Detect the shadow from the colours under the strokes.

    After the segmentation, grooves are cut off the shadow. A region that no stroke touches is kept
    only if its edge is like that of the marked shadow.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    strokes : Strokes
        The strokes, at the working size. Both kinds are needed.
    marked_only : bool
        Whether to keep only the regions that a shadow stroke touches.

    Returns
    -------
    Detection
        The mask at the working size, and hints on regions that were nearly kept. It has no matte.

    Raises
    ------
    DeshadowError
        If the mask is empty, or covers the whole photo.
    """
    colour = reduce(ground.colour, REDUCTION)
    features = ColourFeatures.from_colour(colour, ground.valid)
    strokes = drop_slips(features, halve_strokes(strokes))
    score = _random_walk(features.colour, stroke_logits(features, strokes), strokes)
    candidates = (score > 0) & features.valid
    regions = filter_regions(features, colour, candidates, strokes, marked_only)

    # Enlarging the signed score gives a smoother outline than enlarging the mask would.
    score = np.abs(score) * np.where(regions.mask, np.float32(1), np.float32(-1))
    mask = (expand(score, REDUCTION, ground.valid.shape) > 0) & ground.valid
    require_two_sides(ground, mask)

    hints = []
    if not marked_only:
        doubtful = regions.doubtful & ~dilate(regions.mask, 3)
        hints = place_hints(doubtful, MAYBE_SHADOW, (REDUCTION, REDUCTION))
    return Detection(mask, hints=tuple(hints), detector="colour")
