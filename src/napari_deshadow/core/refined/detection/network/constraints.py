"""Give the strokes the last word wherever the network's answer contradicts them."""

from dataclasses import replace

import numpy as np

from ....model.strokes import Strokes, evenly
from ....numerics.affinity import density
from ....numerics.morphology import dilate, label_regions, mostly_within
from ....numerics.resampling import blur
from ....types import Array
from .features import Prediction
from .inputs import COLOUR_WIDTH, NetworkInput

SPECK_AREA = 64  # working pixels
SLIP_LENGTH = 25  # what a stroke may run over an edge
EXAMPLES, REACH, SMOOTHING = 24, 14.0, 1.5
CONFIDENT_LOGIT, PULL = 1.5, 0.15
MOST, FRINGE = 0.75, 3
LEAST_MATTE = 0.4  # a shadow that the network missed is a faint one


def drop_stroke_specks(strokes: Strokes) -> Strokes:
    """Drop the specks of one kind that touch a stroke of the other kind.

    They are left over where one stroke was drawn over another, and are smaller than a brush's dab.
    """

    def cleaned(own: Array, other: Array) -> Array:
        labels, areas = label_regions(own)
        is_speck = (areas < SPECK_AREA) & (10 * areas < np.count_nonzero(own))
        if not is_speck[1:].any():
            return own
        touches = np.bincount(labels[dilate(other, 1)], minlength=len(areas)) > 0
        return np.asarray(own & ~(is_speck & touches).take(labels))

    return Strokes(cleaned(strokes.lit, strokes.shadow), cleaned(strokes.shadow, strokes.lit))


def _overruled(marks: Array, contradicted: Array, slip: int) -> Array:
    """The contradicted parts of some strokes that are too long, or too much of one, to be slips."""
    wrong = marks & contradicted
    if not wrong.any():
        return wrong
    parts, _ = label_regions(wrong)
    places, part = np.argwhere(wrong), parts[wrong]
    low, high = np.full((part.max() + 1, 2), max(marks.shape)), np.zeros((part.max() + 1, 2), int)
    np.minimum.at(low, part, places)
    np.maximum.at(high, part, places)
    long = np.hypot(*(high - low).T) > slip
    return np.asarray(wrong & (mostly_within(marks, wrong) | long[parts]))


def enforce_strokes(inputs: NetworkInput, strokes: Strokes, prediction: Prediction) -> Prediction:
    """The answer, turned under each contradicted stroke and on like colours just beside it."""
    logits, matte = prediction.logits, prediction.matte
    for marks, sign in ((strokes.shadow, 1), (strokes.lit, -1)):
        overruled = _overruled(marks, sign * logits <= 0, SLIP_LENGTH)
        if not overruled.any():
            continue
        examples = inputs.features[:, evenly(np.flatnonzero(overruled), EXAMPLES)]
        like = density(inputs.features, examples, 1 / examples.shape[1], 0, COLOUR_WIDTH, REACH)
        say = np.minimum(like.reshape(logits.shape) / np.float32(PULL), 1) ** 2
        say[overruled] = 1
        say = np.maximum(blur(say, SMOOTHING), overruled)  # on grainy ground it would be speckled
        logits = logits + say * sign * np.maximum(CONFIDENT_LOGIT - sign * logits, 0)
        matte = np.maximum(matte, LEAST_MATTE * say) if sign > 0 else matte * (1 - say)
    return replace(prediction, logits=logits, matte=matte)


def spare_regions(
    inputs: NetworkInput, strokes: Strokes, prediction: Prediction, unaided: Prediction
) -> Prediction:
    """Take back the whole of an unmarked shadow that a lit stroke lies in, if it is all alike.

    A dark thing that merely touches a shadow differs from it, and so goes alone.
    """
    regions, areas = label_regions(unaided.logits > 0)
    deliberate, spared = mostly_within(strokes.lit, regions > 0), np.zeros_like(strokes.lit)
    for label in np.setdiff1d(regions[deliberate], [0, *np.unique(regions[strokes.shadow])]):
        region = regions == label
        examples = inputs.features[:, evenly(np.flatnonzero(deliberate & region), EXAMPLES)]
        like = density(inputs.features[:, region.ravel()], examples, 0, 1, COLOUR_WIDTH, REACH)
        if np.count_nonzero((like > 1) | (prediction.logits[region] < 0)) > MOST * areas[label]:
            spared |= dilate(region, FRINGE) & (region | (regions == 0)) & ~strokes.shadow
    logits = np.where(spared, -np.abs(prediction.logits), prediction.logits)
    return replace(prediction, logits=logits, matte=prediction.matte * ~spared)
