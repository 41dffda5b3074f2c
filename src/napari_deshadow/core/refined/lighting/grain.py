"""Keep the ground's grain and contrast out of the refiner's change, which would flatten them.

What an edge leaves runs along that edge, and grain does not. So the part of the change that varies
along the edge stays only as far as the relit photo varies more there than it does beside it.
"""

import cv2
import numpy as np

from ...numerics.compiling import kernel
from ...numerics.morphology import shrink
from ...numerics.resampling import blur, expand, reduce
from ...types import Array
from .drafting import Draft
from .planes import shadow_colour

ALONG = (-5.0, -2.5, 2.5, 5.0)  # pixels
DIRECTION_SIGMA, SEEN_SIGMA, GRAIN_SIGMA = 2.5, 1.0, 5.0  # pixels, pixels, quarter-size pixels
EDGE_SLOPE = 0.01  # of the log gain, a pixel
GRAIN_MARGIN = 3.0
UMBRA = 0.85  # of the matte
DETAIL_SIGMAS = (12.0, 40.0)  # pixels, for brightness and for tint
MAX_FLATTENING = (0.2, 0.5)  # a change that takes more of the detail is taking a shadow within
GLASS_TINTS = (0.17, 0.24)  # of a step, over its depth: from daylight's to that of coloured glass


@kernel
def _varying(first: Array, second: Array, down: Array, right: Array) -> tuple[Array, Array]:
    height, width = first.shape
    one, other = np.empty_like(first), np.empty_like(first)
    for y in range(height):
        for x in range(width):
            a = b = np.float32(0)
            for step in ALONG:
                row = min(max(np.float32(y) + np.float32(step) * right[y, x], 0), height - 1)
                column = min(max(np.float32(x) - np.float32(step) * down[y, x], 0), width - 1)
                top, left = np.uint32(row), np.uint32(column)
                low, far = np.uint32(min(top + 1, height - 1)), np.uint32(min(left + 1, width - 1))
                v, u = np.float32(row - top), np.float32(column - left)
                both = u * v
                own, across, under = np.float32(1) - u - v + both, u - both, v - both
                a += own * first[top, left] + across * first[top, far]
                a += under * first[low, left] + both * first[low, far]
                b += own * second[top, left] + across * second[top, far]
                b += under * second[low, left] + both * second[low, far]
            one[y, x] = (len(ALONG) * first[y, x] - a) / (len(ALONG) + 1)
            other[y, x] = (len(ALONG) * second[y, x] - b) / (len(ALONG) + 1)
    return one, other


def varying_along(first: Array, second: Array, down: Array, right: Array) -> tuple[Array, Array]:
    """Two (h, w) fields, each less its mean along the lines that have the given unit normals."""
    return _varying(*(np.ascontiguousarray(field) for field in (first, second, down, right)))


def without_grain(change: Array, relit: Array, gain: Array) -> Array:
    """An (h, w) change to a log gain, given that gain and the logs of the photo under it."""
    smooth = blur(gain, DIRECTION_SIGMA)
    down, right = (cv2.Sobel(smooth, -1, x, 1 - x, scale=1 / 8) for x in (0, 1))
    slope = np.sqrt(down * down + right * right + np.float32(1e-14))
    own, seen = varying_along(change, relit, down / slope, right / slope)
    seen *= seen
    flat = 1 / (1 + np.square(slope * np.float32(1 / EDGE_SLOPE)))
    beside = reduce(flat * flat, 4) + np.float32(1e-4)
    logs = np.log(reduce(seen, 4) + np.float32(1e-7))  # ink and the like must not pass for grain
    usual = np.exp(blur(logs * beside**2, GRAIN_SIGMA) / blur(beside**2, GRAIN_SIGMA))
    grain = expand(GRAIN_MARGIN * usual, 4, gain.shape)
    return np.asarray(change - own * np.minimum(grain / (blur(seen, SEEN_SIGMA) + 1e-12), 1) ** 2)


def daylight(step: Array) -> float:
    """1 for an opaque thing's shadow, and 0 for one of coloured glass, which varies within."""
    return float(np.interp(shadow_colour(step).std(), GLASS_TINTS, (1, 0)))


def without_flattening(change: Array, relit: Array, draft: Draft, reduction: int) -> Array:
    """A (3, h, w) change, less what it takes evenly from the umbra's contrast, or its colours'.

    The refiner can only guess at the camera's tone curve. `fit_floor` measures it.
    """
    umbra, kept = shrink(draft.matte > UMBRA, -(-3 // reduction)).astype(np.float32), []
    sigmas = [sigma / reduction for sigma in DETAIL_SIGMAS]
    weights = [blur(umbra, sigma) + np.float32(1e-3) for sigma in sigmas]
    inner = blur(umbra, 2 / reduction) ** 2 * np.float32(daylight(draft.step))
    for own, plane, kind in zip(change, relit, (0, 1, 1), strict=True):
        detail = (plane - blur(plane * umbra, sigmas[kind]) / weights[kind]) * umbra
        most = MAX_FLATTENING[kind]
        taken = -float((own * detail).sum()) / (float((detail * detail).sum()) + 1e-6)
        kept.append(own + max(min(taken, 2 * most - taken), 0) * detail * inner)
    return np.stack(kept)
