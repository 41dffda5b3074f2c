"""Refuse strokes that are swapped, or that mark no shadow.

Brightness alone cannot decide this, because pale ground in shadow can be brighter than dark ground
in the light. The network therefore gets to judge strokes whose brightness looks wrong.
"""

import numpy as np

from ....errors import DeshadowError
from ....model.photo import Photo
from ....model.strokes import SWAPPED_MESSAGE, Strokes, contrast_error_message
from ....numerics.boundary import trace_boundary
from ....numerics.morphology import label_regions, marked_regions
from ....numerics.resampling import sample_bilinear
from ....types import Array
from .features import ImageFeatures, Prediction

# The two kinds of stroke differ clearly if their probabilities of shadow differ by this much.
MIN_MARGIN = 0.25
# The brightness is read at these distances from an edge, in pixels. Negative is into the shadow.
PROBE_OFFSETS = np.array([-4, -2, 2, 4], np.float32)
MIN_EDGE_DEPTH = 0.25  # An edge of this depth, in log units, is a shadow's.


def _mean_per_stroke(values: Array, painted: Array) -> Array:
    """Return the mean of (h, w) values under each connected stroke."""
    from scipy import ndimage

    labels, areas = label_regions(painted)
    return np.asarray(ndimage.mean(values, labels, np.arange(1, len(areas))))


def _edge_depth(features: ImageFeatures, logits: Array, painted: Array) -> float:
    """Return the median depth, in log units, of the edge of the shadows that some strokes touch."""
    marked = marked_regions(logits > 0, painted)
    edge = trace_boundary(marked, np.ones_like(marked))
    if not len(edge.points):
        return 0.0
    brightness = sample_bilinear(features.inputs.log_colour[0], *edge.positions(PROBE_OFFSETS))
    inside = brightness[:, :2].min(axis=1)
    outside = brightness[:, 2:].max(axis=1)
    return float(np.median(outside - inside))


def check_strokes(
    ground: Photo, strokes: Strokes, features: ImageFeatures, prediction: Prediction
) -> None:
    """Raise an error if the shadow strokes are neither darker than the lit ones nor on a shadow.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    strokes : Strokes
        The strokes, at the working size.
    features : ImageFeatures
        The encoders' features of ``ground``.
    prediction : Prediction
        The decoder's prediction from those strokes.

    Raises
    ------
    DeshadowError
        If the strokes look swapped, or if there is no shadow under the shadow strokes.
    """
    message = contrast_error_message(ground, strokes)
    if message is None:
        return
    from scipy.special import expit  # SciPy is slow to import, and few runs come this far.

    probability = expit(features.without_strokes.logits)
    grid_strokes = features.resize_strokes(strokes)
    # Only the best stroke of each kind counts, so that adding a correction cannot cause an error.
    best_shadow = _mean_per_stroke(probability, grid_strokes.shadow).max()
    best_lit = _mean_per_stroke(probability, grid_strokes.lit).min()
    margin = best_shadow - best_lit
    if margin < -MIN_MARGIN:
        raise DeshadowError(SWAPPED_MESSAGE)
    if margin >= MIN_MARGIN:
        return
    # The network is undecided without strokes, so the marked region must have a shadow's edge.
    if _edge_depth(features, prediction.logits, grid_strokes.shadow) < MIN_EDGE_DEPTH:
        raise DeshadowError(message)
