"""Look closer at a shadow that is mostly thin: twigs and needles are too fine for the half size."""

import cv2
import numpy as np

from ....types import Array
from .reading import Answer

THIN = 9  # a part or a gap is thin if no square of this side fits in it
SLACK = 300  # pixels added to the shadow's area, so that a speck is not worth the time
THIN_SHARES = (0.15, 0.3)  # over which the closer answer's say rises from nothing to its most
MAX_SAY = 0.85
UNMARKED_SAY = 0.45  # with no stroke on the shadow, the closer answer can lose its soft parts


def closer_say(matte: Array, marked: bool) -> float:
    """How much an answer at the working size should count beside this one; 0 for most shadows."""
    matte, square = np.minimum(matte, 1), np.ones((THIN, THIN), np.uint8)
    closed, opened = (
        cv2.morphologyEx(matte, op, square) for op in (cv2.MORPH_CLOSE, cv2.MORPH_OPEN)
    )
    share = (closed - opened).sum() / (matte.sum() + SLACK)
    return float(np.interp(share, THIN_SHARES, (0, MAX_SAY if marked else UNMARKED_SAY)))


def with_detail(answer: Answer, closer: Answer, say: float) -> Answer:
    """The weighted mean of two answers, on the grid of the closer one."""
    broad, share = answer.resized(closer.odds.shape), np.float32(say)
    return Answer(
        broad.odds + share * (closer.odds - broad.odds),
        broad.matte + share * (closer.matte - broad.matte),
    )
