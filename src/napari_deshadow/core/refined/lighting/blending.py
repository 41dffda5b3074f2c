"""Join the two accounts of the shadow's shape: the fitted edge, and the network's matte.

The edge model is exact on a plain edge. The matte is coarser, but it also describes what has no
such edge: thin parts that never reach full depth, crossings, and lit gaps.
"""

import cv2
import numpy as np

from ...numerics.morphology import grow
from ...numerics.resampling import blur, expand, reduce
from ...types import Array

FRINGE = 14  # pixels beyond the mask in which the matte counts, however hard the fitted edge
USUAL_SHARE = 0.7  # of the matte, where the photo favours neither
SLOPE_SIGMA, WINDOW_SIGMA = 1.0, 8.0
TEXTURE_WEIGHT, MIN_TEXTURE = 0.15, 1e-6


def near_mask(matte: Array, mask: Array, fitted: Array) -> Array:
    """The matte, faded out away from the mask and the fitted penumbra."""
    near = blur((grow(mask, FRINGE) | (fitted > 0.01)).astype(np.float32), FRINGE / 2)
    return np.asarray(matte * np.clip(near * 2.01 - 1.01, 0, 1))


def matte_share(relit: Array, difference: Array) -> Array:
    """(h, w) from 0 to 1: how much of a change to the relit logs leaves them smoothest nearby.

    It is a local least-squares fit of slopes, which texture holds towards `USUAL_SHARE`.
    """
    (across, down), (more_across, more_down) = (
        [cv2.Sobel(blur(field, SLOPE_SIGMA), -1, x, 1 - x, ksize=1, scale=0.5) for x in (1, 0)]
        for field in (relit, difference)
    )
    products = [
        across * across + down * down,
        across * more_across + down * more_down,
        more_across * more_across + more_down * more_down,
    ]
    texture, shared, own = (blur(reduce(part, 4), WINDOW_SIGMA / 4) for part in products)
    hold = MIN_TEXTURE + TEXTURE_WEIGHT * texture
    share = np.clip((USUAL_SHARE * hold - shared) / (hold + own), 0, 1)
    return expand(share, 4, relit.shape)
