"""Check the step against the colours on both sides of the edge, at half size.

On bold stripes or ink, the edge's lines may pair a dark band with a pale one and misread the step.
The right step is the one under which the relit colours recur in the light nearby.
"""

import numpy as np

from ...inputs.photo import three_bands
from ...inputs.strokes import evenly
from ...numerics.affinity import opponent, remoteness
from ...numerics.morphology import grow, shrink
from ...numerics.resampling import reduce
from ...types import Array

FACTORS = np.linspace(0.5, 1.4, 19, dtype=np.float32)
REACH, EXAMPLES, MIN_EXAMPLES = 20, 160, 20
UMBRA, LIT = 0.85, 0.03  # of the matte
COLOUR_WIDTH, CHROMA, UNMATCHED = 0.06, 1.5, 1e-3
DOUBTS = (0.3, 0.7)  # the gains in mean log likelihood from which a factor counts, and counts whole


def step_factor(light: Array, gain: Array, matte: Array, valid: Array) -> float:
    """What to multiply an (h, w, B) log gain by. It is 1 unless the colours plainly disagree."""
    matte, valid = reduce(matte, 2), valid[::2, ::2]
    sides = (
        shrink(matte > UMBRA, 1) & grow(matte < LIT, REACH),
        (matte < LIT) & grow(matte > 0.5, REACH),
    )
    inner, outer = (evenly(np.argwhere(side & valid), EXAMPLES) for side in sides)
    if min(len(inner), len(outer)) < MIN_EXAMPLES:
        return 1.0
    small, metric = reduce(light, 2), opponent(CHROMA).T
    dark, lit = (three_bands(np.log(small[tuple(at.T)])) @ metric for at in (inner, outer))
    lift = three_bands(gain[tuple(2 * inner.T)]) @ metric
    near = remoteness(inner, outer, REACH) ** -2
    relit = (dark + FACTORS[:, None, None] * lift).reshape(-1, 3)
    unlike = remoteness(relit, lit, COLOUR_WIDTH).reshape(len(FACTORS), *near.shape)
    support = (near / (unlike * unlike)).sum(axis=2) / near.sum(axis=1)
    fit = np.log(support + UNMATCHED).mean(axis=1)
    say = np.interp(fit.max() - np.interp(1, FACTORS, fit), DOUBTS, (0, 1))
    return float(1 + say * (FACTORS[fit.argmax()] - 1))
