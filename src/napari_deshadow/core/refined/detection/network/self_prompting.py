"""Use the shadows that the network is confident of as strokes, to find the other shadows.

Strokes tell the decoder the colour and the depth of the photo's shadows. With none, or with only
one pair, it tends to miss small shadows, and those on dark ground.
"""

from dataclasses import replace

import numpy as np

from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode
from ....numerics.resampling import blur
from .constraints import CONFIDENT_LOGIT
from .features import ImageFeatures, Prediction

LINE_SPACING = 28  # The generated strokes are horizontal lines, this many rows apart.


def self_prompt(
    features: ImageFeatures, strokes: Strokes, prediction: Prediction, auto: bool
) -> Prediction:
    """Run the decoder again, with strokes through the confident shadows and the ground beside them.

    Parameters
    ----------
    features : ImageFeatures
        The encoders' features of the photo.
    strokes : Strokes
        The user's strokes, on the decoder's grid. They are kept in the second pass.
    prediction : Prediction
        The result of the first pass.
    auto : bool
        Whether the first pass found its shadows without a pair of strokes. The new strokes may then
        repeat its mistakes, so the second pass is only averaged with the first.

    Returns
    -------
    Prediction
        The first prediction in and around its confident shadows, and the second one elsewhere.
    """
    # If a pair of strokes has left no doubt about the other ground, the time of a pass is saved.
    # Without strokes it is not, because even the sure shadows may then be incomplete.
    is_confident = prediction.logits > CONFIDENT_LOGIT
    may_be_shadow = prediction.logits > -CONFIDENT_LOGIT
    if not auto and not (may_be_shadow & ~dilate(is_confident, LINE_SPACING // 2)).any():
        return prediction

    lines = np.zeros(features.shape, bool)
    first_row = LINE_SPACING // 2
    lines[first_row::LINE_SPACING] = True
    lines[first_row + 1 :: LINE_SPACING] = True

    # The new strokes keep clear of the shadows' edges, and of the user's strokes of the other kind.
    shadow = erode(is_confident, 2) & ~dilate(strokes.lit, LINE_SPACING)
    lit = erode((prediction.logits < -2 * CONFIDENT_LOGIT) & (prediction.matte == 0), 6)
    lit &= dilate(shadow, LINE_SPACING) & ~strokes.shadow
    shadow_lines = shadow & lines
    lit_lines = lit & lines
    if not (shadow_lines.any() and lit_lines.any()):
        return prediction
    prompts = Strokes(strokes.lit | lit_lines, strokes.shadow | shadow_lines)
    second = features.decode(prompts, auto=False)

    # A new stroke that falls on a wide penumbra would spoil it, so the second pass counts only
    # away from the confident shadows.
    weight = 1 - np.minimum(2 * blur(is_confident.astype(np.float32), LINE_SPACING / 2), 1)
    if auto:
        weight /= 2
    return replace(
        prediction,
        logits=prediction.logits + weight * (second.logits - prediction.logits),
        matte=prediction.matte + weight * (second.matte - prediction.matte),
    )
