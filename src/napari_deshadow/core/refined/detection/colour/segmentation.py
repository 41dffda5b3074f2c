"""Find the shadow by colour, edges and the strokes' places together, at half size."""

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

EDGE_SIGMA = 0.57  # pixels
COLOUR_EDGE = 0.014  # the difference at which a link starts to give way
MIN_LINK = 0.0066
SURE_ODDS = 6.1
PRIOR_HOLD, STROKE_HOLD = 0.0046, 0.1  # against links of weight 1
TOLERANCE = 0.05


def _segment(edges: list[Array], logits: Array, strokes: Strokes) -> Array:
    """A random walker with a prior: (h, w) from -1, lit, to 1, shadow."""
    links = [1 / (1 + colour) ** 2 + MIN_LINK for colour in edges]
    prior = np.clip(logits / SURE_ODDS, -1, 1) * PRIOR_HOLD
    seeds = (strokes.shadow.astype(np.float32) - strokes.lit) * STROKE_HOLD
    system = PoissonSystem(np.abs(prior) + np.abs(seeds) + 1e-6, *links)
    return system.solve(prior + seeds, TOLERANCE)


def segment_by_colour(
    ground: Photo, strokes: Strokes, *, marked_only: bool = Parameters.marked_only
) -> Detection:
    """Segment by the colours under the strokes, along the edges of the photo.

    Grooves are then cut off, and regions that no stroke touches stay only if their
    edge is like the marked shadow's. With ``marked_only`` none of them stays.
    """
    colour = reduce(ground.colour, REDUCTION)
    palette = ColourFeatures.of_colour(colour, ground.valid)
    strokes = drop_slips(palette, halve_strokes(strokes))
    smooth = blur(palette.colour, EDGE_SIGMA) / np.float32(COLOUR_EDGE)
    edges = [cv2.transform(change * change, np.ones((1, 3))) for change in differences(smooth)]

    logits = stroke_logits(palette, strokes)
    field = _segment(edges, logits, strokes)
    regions = filter_regions(palette, colour, (field > 0) & palette.valid, strokes, marked_only)

    field = np.abs(field) * np.where(regions.mask, np.float32(1), np.float32(-1))
    mask = (expand(field, REDUCTION, ground.valid.shape) > 0) & ground.valid
    require_two_sides(ground, mask)
    doubtful = regions.doubtful & ~dilate(regions.mask, 3) & (not marked_only)
    hints = place_hints(doubtful, MAYBE_SHADOW, (REDUCTION, REDUCTION))
    return Detection(mask, hints=tuple(hints), detector="colour")
