"""Corrections at the scale of single pixels: outlines, dark marks and noise."""

from dataclasses import replace

import cv2
import numpy as np

from ..photo import Photo
from ..relighting import Relighting
from ..resampling import band_mean, blur, by_bands, expand, per_band, reduce
from ..types import Array
from .grid import squared_slope

EDGE_ERROR = 0.68  # pixels by which the fitted edge may be off
MIN_EDGE_SLOPE = 0.024  # of the log gain; a softer edge leaves no outline
OUTLINE_SIGMA, TEXTURE_SIGMA = 1.1, 4.0
TEXTURE_WEIGHT = 9.4
MAX_OUTLINE = 3.2  # edge errors
BLOTCH_SIGMA, GROUND_SIGMA = 2.5, 12.0  # half-size pixels
BLOTCH_SLOPE, BLOTCH_TEXTURE, MAX_BLOTCH = 0.015, 0.05, 0.8  # as shares of the shadow's depth
BLOTCH_TINT = 1.0
TEXTURE_CAP = 3.0  # times the texture of the smoothest ground
DARK_FROM, DARK_RANGE, DARK_SPARED = 0.39, 2.2, 0.9
NOISE_SIGMA, NOISE_LEVEL = 0.89, 0.02


def _median(image: Array) -> Array:
    return by_bands(lambda part: cv2.merge([cv2.medianBlur(b, 5) for b in cv2.split(part)]), image)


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
        beside = 1 / (1 + slope * np.float32(MIN_EDGE_SLOPE**-2))
        sums = blur(
            cv2.merge([np.abs(band_mean(residue)) * beside, beside]), TEXTURE_SIGMA
        ).reshape(-1, 2)[on_edge]
        expected = (EDGE_ERROR**2 * (slope.take(on_edge) - MIN_EDGE_SLOPE**2))[:, None]
        share = expected / (expected + TEXTURE_WEIGHT * (sums[:, :1] / sums[:, 1:]) ** 2 + 1e-9)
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
    share /= 1 + (grey * grey * np.float32((MAX_BLOTCH * depth) ** -2)) ** 2
    return expand(residue * per_band(-share, count), 2, relit.shape)


def spare_dark_marks(relit: Array) -> Array:
    """(h, w): the share of the gain to apply. Cracks and print, far darker than the ground, get less."""
    ground = expand(_median(_median(reduce(relit, 4))), 4, relit.shape)
    darkness = (ground - blur(relit, 0.7) - DARK_FROM) / DARK_RANGE
    return np.asarray(1 - DARK_SPARED * np.clip(darkness, 0, 1))


def calm_noise(photo: Photo, relit: Relighting) -> Relighting:
    """Damp the colour noise that the gain amplifies. Brightness detail and colour edges stay."""
    if relit.scale.size == 0 or relit.scale.shape[2] == 1:
        return relit
    count = relit.scale.shape[2]
    light = relit.apply(photo.bands[relit.box])
    smooth = blur(light, NOISE_SIGMA)
    detail = light - smooth
    # What remains once the local colour has followed the brightness.
    smooth = np.maximum(smooth, 0) + np.float32(0.02)
    detail -= smooth * per_band(band_mean(detail) / band_mean(smooth), count)
    amplified = 1 - np.minimum(band_mean(relit.scale), 1)
    share = amplified / (1 + blur(band_mean(detail * detail), 2.0) * np.float32(NOISE_LEVEL**-2))
    return replace(relit, offset=relit.offset - detail * relit.scale * per_band(share, count))
