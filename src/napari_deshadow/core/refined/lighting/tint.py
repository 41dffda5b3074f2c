"""Where a shadow is too deep to hold colour, take the tint of like ground in the light.

Near black, a camera's cast of a level or two outweighs the colour of the ground, and the gain
makes it green or magenta. Sizes are in pixels of a reduced copy.
"""

import cv2
import numpy as np

from ...inputs.photo import three_bands
from ...inputs.strokes import evenly
from ...numerics.affinity import opponent, remoteness
from ...numerics.compiling import product
from ...numerics.morphology import grow
from ...numerics.resampling import band_mean, expand, reduce
from ...types import Array
from .penumbra import FLOOR

REDUCTION = 2
TRUSTED = 0.15  # of the bright level: with its strongest band at this, half of the tint is kept
DEPTHS = (0.3, 0.7)  # under a lesser gain the cast is no worse than in the light
EXAMPLES, RING, REACH = 128, 30, 40.0
COLOUR_WIDTH, CHROMA = 0.4, 4.0
MIN_SUPPORT = 0.05  # examples, with which the lit tint counts half
MAX_CAST = 0.02  # of the bright level; colour beyond that is the ground's own
MIN_DOUBT = 0.1


def borrowed_tint(light: Array, gain: Array, lit: Array) -> Array | float:
    """The change to an (h, w, B) log gain, given the bands plus `FLOOR`, and the lit ground."""
    shaded = np.maximum.reduce(cv2.split(three_bands(reduce(light, REDUCTION))))
    depth = reduce(band_mean(gain), REDUCTION)
    doubt = np.clip((depth - DEPTHS[0]) / (DEPTHS[1] - DEPTHS[0]), 0, 1)
    doubt /= 1 + (np.maximum(shaded - FLOOR, 0) / np.float32(TRUSTED)) ** 4
    if light.shape[2] == 1 or not (wanted := doubt > MIN_DOUBT).any():
        return 0.0
    ring = evenly(np.argwhere(grow(wanted, RING) & lit[::REDUCTION, ::REDUCTION]), EXAMPLES)
    if not ring.size:
        return 0.0
    relit = np.log(reduce(light * np.exp(gain), REDUCTION))
    own, others = relit[wanted], relit[tuple(ring.T)]
    metric = opponent(CHROMA).T / np.float32(COLOUR_WIDTH)
    unlike = remoteness(three_bands(own) @ metric, three_bands(others) @ metric)
    unlike *= remoteness(np.argwhere(wanted), ring, REACH)
    sums = product(unlike**-2, np.column_stack([others, np.ones_like(others[:, 0])]))
    shift = (sums[:, :-1] - own * sums[:, -1:]) / (sums[:, -1:] + MIN_SUPPORT)
    shift -= band_mean(shift)[:, None]
    cast = np.sqrt(band_mean(shift * shift)) * shaded[wanted] / MAX_CAST
    change = np.zeros_like(relit)
    change[wanted] = (
        shift * ((doubt[wanted] - MIN_DOUBT) / (1 - MIN_DOUBT) / np.maximum(cast, 1))[:, None]
    )
    return expand(change, REDUCTION, lit.shape)
