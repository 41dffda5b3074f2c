"""Corrections at the scale of single pixels: blotches and outlines."""

import cv2
import numpy as np

from ...numerics.grid import squared_slope
from ...numerics.resampling import band_mean, blur, by_bands, expand, per_band, reduce
from ...types import Array

EDGE_ERROR = 0.68  # pixels by which the fitted edge may be off
MIN_EDGE_SLOPE = 0.024  # of the log gain; a softer edge leaves no outline
OUTLINE_SIGMA, TEXTURE_SIGMA = 1.1, 4.0
TEXTURE_WEIGHT = 9.4
MAX_OUTLINE = 3.2  # edge errors
BLOTCH_SIGMA, GROUND_SIGMA = 2.5, 12.0  # half-size pixels
BLOTCH_SLOPE, BLOTCH_TEXTURE, MAX_BLOTCH = 0.015, 0.05, 0.8  # as shares of the shadow's depth
EXCESS_SIGMA, TEXTURE_MARGIN = 2.0, 1.2
BLOTCH_TINT = 1.0
TEXTURE_CAP = 3.0  # times the texture of the smoothest ground


def _median(image: Array) -> Array:
    return by_bands(lambda part: cv2.merge([cv2.medianBlur(b, 5) for b in cv2.split(part)]), image)


def _excess(seen: Array, texture: Array) -> Array:
    """The share of the energy seen that texture cannot explain. Plain texture is left whole."""
    return np.asarray(np.maximum(1 - TEXTURE_MARGIN * texture / (seen + 1e-12), 0))


def erase_outline(relit: Array, fitted: Array) -> Array:
    """The (h, w, B) change in log gain that takes out the thin line along a hard edge.

    The line is what a median filter removes from the relit logs. It goes in the measure that an
    error in the edge's place explains it better than the texture beside the edge does.
    """
    slope = blur(squared_slope(fitted), OUTLINE_SIGMA)
    on_edge = np.flatnonzero(slope > MIN_EDGE_SLOPE**2)
    change = np.zeros(relit.shape, np.float32)
    if on_edge.size:
        residue = relit - _median(relit)
        size, beside = (
            np.abs(band_mean(residue)),
            1 / (1 + (slope * np.float32(MIN_EDGE_SLOPE**-2)) ** 2),
        )
        sums = blur(cv2.merge([size * beside, beside]), TEXTURE_SIGMA).reshape(-1, 2)[on_edge]
        texture = (sums[:, :1] / (sums[:, 1:] + 1e-12)) ** 2
        expected = (EDGE_ERROR**2 * (slope.take(on_edge) - MIN_EDGE_SLOPE**2))[:, None]
        share = expected / (expected + TEXTURE_WEIGHT * texture + 1e-9)
        share *= _excess(blur(size, EXCESS_SIGMA).take(on_edge)[:, None] ** 2, texture)
        limit = MAX_OUTLINE * np.sqrt(expected)
        bands = relit.shape[2]
        change.reshape(-1, bands)[on_edge] = -share * np.clip(
            residue.reshape(-1, bands)[on_edge], -limit, limit
        )
    return change


def erase_blotches(relit: Array, fitted: Array, step: Array) -> Array:
    """The (h, w, B) change in log gain that evens out the penumbra on smooth ground.

    Where shadows cross or thin out, no profile fits. On smooth ground the misfit is plain to
    see, as what a wide median filter removes in the shadow's own colour.
    """
    small, depth = reduce(relit, 2), max(float(step.mean()), 0.05)
    residue = small - expand(_median(_median(reduce(small, 2))), 2, small.shape)
    slope = blur(squared_slope(reduce(fitted, 2)), BLOTCH_SIGMA)
    penumbra = slope / (slope + (BLOTCH_SLOPE * depth) ** 2)
    grey, count = band_mean(residue), relit.shape[2]
    tint = band_mean((residue - per_band(grey, count) * (step / depth)) ** 2)
    beside = (1 - penumbra) ** 4 + np.float32(1e-4)
    sums = blur(cv2.merge([grey * grey * beside, beside]), GROUND_SIGMA)
    texture = sums[..., 0] / sums[..., 1]
    texture = np.minimum(texture, TEXTURE_CAP * np.percentile(texture[::4, ::4], 15))
    texture += BLOTCH_TINT * blur(tint, 1.0)
    share = penumbra / (1 + (texture * np.float32((BLOTCH_TEXTURE * depth) ** -2)) ** 2)
    share *= _excess(blur(grey * grey, EXCESS_SIGMA), texture)
    share /= 1 + (grey * grey * np.float32((MAX_BLOTCH * depth) ** -2)) ** 2
    return expand(residue * per_band(-share, count), 2, relit.shape)
