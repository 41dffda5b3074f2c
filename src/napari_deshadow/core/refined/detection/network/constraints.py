"""Make the network's prediction obey the user's strokes.

The strokes are only an input to the decoder, which may contradict them. The rules here override it
where it does, but forgive a stroke that slips a little way over the shadow's edge.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....model.strokes import Strokes, subsample_evenly
from ....numerics.affinity import kernel_density
from ....numerics.morphology import dilate, label_regions, regions_mostly_within
from ....numerics.resampling import blur
from ....types import Array
from .features import Prediction
from .inputs import SIMILARITY, NetworkInput

CONFIDENT_LOGIT = 1.5  # A logit of this size, or a probability of 0.82, counts as confident.
SPECK_AREA = 64  # A smaller piece of a stroke, in working pixels, may be a speck.
FRINGE = 3  # When a region is dropped, its matte is cleared this many pixels beyond it.


@dataclass(frozen=True)
class OverrideRule:
    """When a stroke overrides the prediction, and how far that spreads. Lengths are in pixels."""

    slip_length: int = 25
    """A contradicted part of a stroke may be an accident if it is no longer than this."""
    samples: int = 24
    """The number of pixels that represent the colours of the contradicted strokes."""
    reach: float = 14.0
    """The override spreads about this far over ground of similar colour."""
    full_similarity: float = 0.15
    """A pixel with this mean similarity to the samples is overridden in full."""
    blur_sigma: float = 1.5
    """The override is blurred by this much, or it would be speckled on grainy ground."""
    min_matte: float = 0.4
    """The matte of a shadow that the network missed. It is low, since such a shadow is faint."""
    min_similar_share: float = 0.75
    """A lit stroke spares a whole region if this share of the region has the stroke's colour."""


OVERRIDE = OverrideRule()


def _without_specks(painted: Array, opposite: Array) -> Array:
    """Return one kind of stroke without the specks that touch the opposite kind."""
    labels, areas = label_regions(painted)
    # A small piece is no speck if it is a tenth or more of all that was painted.
    is_speck = (areas < SPECK_AREA) & (10 * areas < np.count_nonzero(painted))
    if not is_speck[1:].any():
        return painted
    touches_opposite = np.bincount(labels[dilate(opposite, 1)], minlength=len(areas)) > 0
    return np.asarray(painted & ~(is_speck & touches_opposite).take(labels))


def drop_stroke_specks(strokes: Strokes) -> Strokes:
    """Return working-size strokes without the specks that are left where one was painted over."""
    lit = _without_specks(strokes.lit, strokes.shadow)
    shadow = _without_specks(strokes.shadow, strokes.lit)
    return Strokes(lit, shadow)


def _deliberate_parts(painted: Array, is_contradicted: Array) -> Array:
    """Return the contradicted parts of strokes that are too long to be slips, or most of one."""
    contradicted = painted & is_contradicted
    if not contradicted.any():
        return contradicted

    # The length of a part is the diagonal of its bounding box.
    labels, areas = label_regions(contradicted)
    points = np.argwhere(contradicted)
    label_of_point = labels[contradicted]
    top_left = np.full((len(areas), 2), max(painted.shape))
    bottom_right = np.zeros((len(areas), 2), int)
    np.minimum.at(top_left, label_of_point, points)
    np.maximum.at(bottom_right, label_of_point, points)
    heights, widths = (bottom_right - top_left).T
    is_long = np.hypot(heights, widths) > OVERRIDE.slip_length
    return np.asarray(
        contradicted & (regions_mostly_within(painted, contradicted) | is_long[labels])
    )


def _sample(inputs: NetworkInput, mask: Array) -> Array:
    """Return the (5, K) feature vectors of a few pixels, spread evenly over a mask."""
    return inputs.vectors[:, subsample_evenly(np.flatnonzero(mask), OVERRIDE.samples)]


def _override_weight(inputs: NetworkInput, stroke: Array) -> Array:
    """Return an (h, w) weight: 1 on a stroke, and falling to 0 over similar colours beside it."""
    samples = _sample(inputs, stroke)
    similarity = kernel_density(
        inputs.vectors, samples, 1 / samples.shape[1], 0, SIMILARITY.colour_width, OVERRIDE.reach
    ).reshape(stroke.shape)
    weight = np.minimum(similarity / np.float32(OVERRIDE.full_similarity), 1) ** 2
    weight[stroke] = 1
    return np.asarray(np.maximum(blur(weight, OVERRIDE.blur_sigma), stroke))


def enforce_strokes(inputs: NetworkInput, strokes: Strokes, prediction: Prediction) -> Prediction:
    """Override the prediction where it contradicts a stroke, and on similar colours nearby.

    Parameters
    ----------
    inputs : NetworkInput
        The photo's colours, on the decoder's grid.
    strokes : Strokes
        The strokes on that grid.
    prediction : Prediction
        The decoder's prediction. It is not changed.

    Returns
    -------
    Prediction
        A prediction whose logits and matte agree with every stroke, apart from short slips.
    """
    logits = prediction.logits
    matte = prediction.matte
    for painted, sign in ((strokes.shadow, 1), (strokes.lit, -1)):
        deliberate = _deliberate_parts(painted, sign * logits <= 0)
        if not deliberate.any():
            continue
        weight = _override_weight(inputs, deliberate)
        # At full weight, the logit becomes at least confident on the stroke's side.
        logits = logits + weight * sign * np.maximum(CONFIDENT_LOGIT - sign * logits, 0)
        matte = np.maximum(matte, OVERRIDE.min_matte * weight) if sign > 0 else matte * (1 - weight)
    return replace(prediction, logits=logits, matte=matte)


def spare_regions(
    inputs: NetworkInput, strokes: Strokes, prediction: Prediction, without_strokes: Prediction
) -> Prediction:
    """Remove the whole of an unmarked shadow that a lit stroke lies in, if it has one colour.

    One stroke then takes back one false shadow. A dark object that only touches a real shadow
    differs from it in colour, so a stroke on the object leaves that shadow in place.

    Parameters
    ----------
    inputs : NetworkInput
        The photo's colours, on the decoder's grid.
    strokes : Strokes
        The strokes on that grid.
    prediction : Prediction
        The prediction from those strokes. It is not changed.
    without_strokes : Prediction
        The prediction from no strokes. It gives the regions that a lit stroke may be aimed at.

    Returns
    -------
    Prediction
        A prediction in which the spared regions are lit.
    """
    labels, areas = label_regions(without_strokes.logits > 0)
    inside_strokes = regions_mostly_within(strokes.lit, labels > 0)
    protected_labels = [0, *np.unique(labels[strokes.shadow])]
    spared = np.zeros_like(strokes.lit)
    for label in np.setdiff1d(labels[inside_strokes], protected_labels):
        region = labels == label
        samples = _sample(inputs, inside_strokes & region)
        vectors = inputs.vectors[:, region.ravel()]
        similarity = kernel_density(vectors, samples, 0, 1, SIMILARITY.colour_width, OVERRIDE.reach)
        # A pixel also counts if the decoder has already changed it to lit.
        is_like_stroke = (similarity > 1) | (prediction.logits[region] < 0)
        if np.count_nonzero(is_like_stroke) > OVERRIDE.min_similar_share * areas[label]:
            outside_other_regions = region | (labels == 0)
            spared |= dilate(region, FRINGE) & outside_other_regions & ~strokes.shadow
    logits = np.where(spared, -np.abs(prediction.logits), prediction.logits)
    return replace(prediction, logits=logits, matte=prediction.matte * ~spared)
