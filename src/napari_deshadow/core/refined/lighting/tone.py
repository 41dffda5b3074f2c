"""Fit the camera's flare and tone curve, from the contrast on both sides of the edge.

A gain multiplies contrast as it does brightness. A camera does not: its toe presses the shadow's
darks further down, and flare lifts the lit ones. So the scale applies to the bands plus a *floor*.
The higher that is, the less contrast the relit ground gains. All light here includes `FLOOR`.
"""

import numpy as np

from ...inputs.strokes import evenly
from ...numerics.morphology import grow, shrink
from ...numerics.resampling import band_mean, blur
from ...types import Array
from .penumbra import FLOOR
from .steps import weighted_median

PLACES, WINDOW, STRIDE = 60, 40, 2  # squares along the edge; pixels either way; between samples
MIN_SAMPLES = 120  # of each side, in a square
UMBRA, LIT = 0.8, 0.05  # of the matte
DARK, MIDDLE, PALE = 0.04, 0.5, 0.9  # quantiles
SAME_MATERIAL = 0.15  # how far the pale ends of one material differ, in log units
MIN_CONTRAST = 0.15  # less may be noise, in log units
SUPPORT = 3.0  # squares of full weight, with which the fit counts half
MAX_FLOOR = 0.3  # of the bright level
LEVEL_SIGMA = 8.0  # broader changes of brightness stay as the scale made them


def _quantiles(values: Array, side: Array) -> tuple[Array, Array]:
    """Of (N, M) values: the (3, N) quantiles of those on one side, and how many those are."""
    count, ranked = side.sum(axis=1), np.sort(np.where(side, values, values.max()), axis=1)
    ranks = (np.array([DARK, MIDDLE, PALE]) * count[:, None]).astype(np.intp)
    return np.take_along_axis(ranked, ranks, 1).T, count


def fit_floor(relit: Array, scale: Array, matte: Array, valid: Array) -> float:
    """The floor under which (h, w, B) relit ground has the contrast of like ground in the light."""
    umbra, lit = shrink(matte > UMBRA, 1) & valid, (matte < LIT) & valid
    places = evenly(np.argwhere((grow(lit, 2) & ~lit)[::STRIDE, ::STRIDE]) * STRIDE, PLACES)
    if not places.size:
        return FLOOR
    offsets = np.arange(-WINDOW, WINDOW + 1, STRIDE)
    rows, columns = (
        np.clip(at[:, None] + offsets, 0, n - 1) for at, n in zip(places.T, lit.shape, strict=True)
    )
    squares = (rows[:, :, None] * lit.shape[1] + columns[:, None]).reshape(len(places), -1)
    grey, inside = band_mean(relit).take(squares), umbra.take(squares)
    (own, count), (other, others) = _quantiles(grey, inside), _quantiles(grey, lit.take(squares))
    share = _quantiles(band_mean(scale).take(squares), inside)[0][1]

    # The scale that would put the darks as far under the pale ends as they are in the light.
    spans = [1 - side[0] / side[2] for side in (own, other)]
    wanted = share * (spans[0] + 1e-3) / (spans[1] + 1e-3)
    level = own[2]
    floors = np.clip(level * ((1 - share) / np.maximum(1 - wanted, 1e-3) - 1) + FLOOR, 0, MAX_FLOOR)
    contrast = np.minimum(*spans) ** 2
    weight = (np.minimum(count, others) >= MIN_SAMPLES) * contrast / (contrast + MIN_CONTRAST**2)
    weight /= 1 + (np.log(own[2] / other[2]) / SAME_MATERIAL) ** 4
    found = float(weighted_median(floors[:, None], weight)[0])
    return float(FLOOR + (found - FLOOR) * weight.sum() / (weight.sum() + SUPPORT))


def under_floor(scale: Array, relit: Array, floor: float) -> Array:
    """The (h, w, B) scale that gives the same broad brightness under another floor."""
    level = blur(relit, LEVEL_SIGMA)
    return np.asarray(1 - (1 - scale) * level / np.maximum(level + np.float32(floor - FLOOR), 1e-3))
