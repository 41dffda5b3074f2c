"""Let the shadows that the network is sure of serve as strokes for finding the others.

Strokes tell the decoder the colour and the depth of this photo's shadows. With none, it is timid
about small shadows, and about those on dark ground.
"""

from dataclasses import replace

import numpy as np

from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode
from ....numerics.resampling import blur
from .constraints import CONFIDENT_LOGIT
from .features import ImageFeatures, Prediction

SPACING = 28  # rows of the decoder's grid between these strokes


def self_prompt(features: ImageFeatures, strokes: Strokes, prediction: Prediction) -> Prediction:
    """Run the decoder again, with lines through the sure shadows and the lit ground beside them.

    Parameters
    ----------
    reading : Reading
    strokes : Strokes
        The user's own, on the decoder's grid. They are kept.
    answer : Answer
        The first answer. It stands in and around the shadows that it is sure of, since a stroke
        that falls on a wide penumbra would spoil that.
    """
    lines = np.zeros(features.shape, bool)
    lines[SPACING // 2 :: SPACING] = lines[SPACING // 2 + 1 :: SPACING] = True
    is_sure = prediction.logits > CONFIDENT_LOGIT
    shadow = erode(is_sure, 2) & ~dilate(strokes.lit, SPACING)
    lit = erode((prediction.logits < -2 * CONFIDENT_LOGIT) & (prediction.matte == 0), 6)
    lit &= dilate(shadow, SPACING) & ~strokes.shadow
    if not ((shadow & lines).any() and (lit & lines).any()):
        return prediction
    second = features.decode(
        Strokes(strokes.lit | (lit & lines), strokes.shadow | (shadow & lines)), auto=False
    )
    weight = 1 - np.minimum(2 * blur(is_sure.astype(np.float32), SPACING / 2), 1)
    return replace(
        prediction,
        logits=prediction.logits + weight * (second.logits - prediction.logits),
        matte=prediction.matte + weight * (second.matte - prediction.matte),
    )
