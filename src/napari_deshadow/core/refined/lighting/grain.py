"""Keep the ground's grain and contrast out of the refiner's change, which would flatten them.

What an edge leaves runs along that edge, and grain does not. So the part of the change that varies
along the edge stays only as far as the relit photo varies more there than it does beside it.
"""

import cv2
import numpy as np

from ...numerics.morphology import shrink
from ...numerics.resampling import blur, expand, look_up, reduce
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


def without_grain(change: Array, relit: Array, gain: Array) -> Array:
    """An (h, w) change to a log gain, given that gain and the logs of the photo under it."""
    smooth = blur(gain, DIRECTION_SIGMA)
    down, right = (cv2.Sobel(smooth, -1, x, 1 - x, scale=1 / 8) for x in (0, 1))
    slope = np.sqrt(down * down + right * right + np.float32(1e-14))
    (rows, columns), both = np.indices(gain.shape, np.float32), cv2.merge([change, relit])
    down, right = down / slope, right / slope
    varying = both * np.float32(len(ALONG))
    for step in ALONG:
        varying -= look_up(both, rows + step * right, columns - step * down)
    own, seen = cv2.split(varying * np.float32(1 / (len(ALONG) + 1)))
    seen *= seen
    beside = reduce((1 + np.square(slope * np.float32(1 / EDGE_SLOPE))) ** -2 + np.float32(1e-4), 4)
    logs = np.log(reduce(seen, 4) + np.float32(1e-7))  # ink and the like must not pass for grain
    usual = np.exp(blur(logs * beside**2, GRAIN_SIGMA) / blur(beside**2, GRAIN_SIGMA))
    grain = expand(GRAIN_MARGIN * usual, 4, gain.shape)
    return np.asarray(change - own * np.minimum(grain / (blur(seen, SEEN_SIGMA) + 1e-12), 1) ** 2)


def daylight(step: Array) -> float:
    """1 for an opaque thing's shadow, and 0 for one of coloured glass, which varies within."""
    return float(np.interp(shadow_colour(step).std(), GLASS_TINTS, (1, 0)))


def without_flattening(change: Array, relit: Array, draft: Draft) -> Array:
    """A (3, h, w) change, less what it takes evenly from the umbra's contrast, or its colours'.

    The refiner can only guess at the camera's tone curve. `fit_floor` measures it.
    """
    umbra, kept = shrink(draft.matte > UMBRA, 3).astype(np.float32), []
    inner = blur(umbra, 2.0) ** 2 * np.float32(daylight(draft.step))
    for own, plane, kind in zip(change, relit, (0, 1, 1), strict=True):
        sigma, most = DETAIL_SIGMAS[kind], MAX_FLATTENING[kind]
        detail = (plane - blur(plane * umbra, sigma) / (blur(umbra, sigma) + 1e-3)) * umbra
        taken = -float((own * detail).sum()) / (float((detail * detail).sum()) + 1e-6)
        kept.append(own + max(min(taken, 2 * most - taken), 0) * detail * inner)
    return np.stack(kept)
