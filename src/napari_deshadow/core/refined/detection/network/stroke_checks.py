"""Tell a shadow on pale ground from strokes that are swapped, or that mark no shadow."""

import numpy as np

from ....errors import DeshadowError
from ....model.photo import Photo
from ....model.strokes import SWAPPED, Strokes, stroke_fault
from ....numerics.boundary import trace_boundary
from ....numerics.morphology import label_regions, marked_regions
from ....numerics.resampling import sample_bilinear
from ....types import Array
from .features import ImageFeatures, Prediction

LEAD = 0.25  # by which one kind of stroke must be likelier shadow than the other
PROBES = np.array([-4, -2, 2, 4], np.float32)  # across the edge
MIN_STEP = 0.25  # log units


def _chances(chance: Array, marks: Array) -> Array:
    """The mean chance of shadow under each stroke."""
    from scipy import ndimage

    labels, areas = label_regions(marks)
    return np.asarray(ndimage.mean(chance, labels, np.arange(1, len(areas))))


def _step(features: ImageFeatures, logits: Array, marks: Array) -> float:
    """How much darker the marked regions are inside their edge than outside it."""
    marked = marked_regions(logits > 0, marks)
    edge = trace_boundary(marked, np.ones_like(marked))
    if not len(edge.points):
        return 0.0
    seen = sample_bilinear(features.inputs.logs[0], *edge.positions(PROBES))
    return float(np.median(seen[:, 2:].max(axis=1) - seen[:, :2].min(axis=1)))


def check_strokes(
    ground: Photo, strokes: Strokes, features: ImageFeatures, prediction: Prediction
) -> None:
    """Shadow strokes that are no darker than the lit ones stand if they are on a shadow anyway.

    One stroke of each kind on the right side is enough, so a correction cannot bring a refusal.
    """
    if (fault := stroke_fault(ground, strokes)) is None:
        return
    from scipy.special import expit  # slow to import, and few runs come this far

    chance, marks = expit(features.unaided.logits), features.resize_strokes(strokes)
    lead = _chances(chance, marks.shadow).max() - _chances(chance, marks.lit).min()
    if lead < -LEAD:
        raise DeshadowError(SWAPPED)
    if lead < LEAD and _step(features, prediction.logits, marks.shadow) < MIN_STEP:
        raise DeshadowError(fault)
