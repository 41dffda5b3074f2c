"""Carry a hard shadow's edge from the working copy up to the full-size pixels.

An edge sharper than a working pixel is blurred in the enlarged scale, and would leave a dark
line beside a bright one. Near such edges, whatever the full-size photo has beyond its enlarged
working copy is put down to the light, as far as it stands out from the texture beside the edge.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..inputs.photo import Photo
from ..numerics.morphology import grow
from ..numerics.resampling import band_mean, blur, by_bands, look_up, look_up_grid
from ..stages import Relighting
from ..types import Array

MIN_ZOOM = 1.2  # full-size pixels a working pixel
HARD_SLOPE = (0.06, 0.12)  # of the log scale, a working pixel: from no edge to a sure one
SURVEY_REACH, SURVEY_SIGMA = 6, 4.0  # working pixels
SURVEY_POINTS = np.array([(-0.3, -0.1), (-0.1, 0.3), (0.1, -0.3), (0.3, 0.1), (0, 0)])
SMOOTHING = 0.12  # working pixels; finer texture is spared unless it is very strong
TEXTURE_MARGIN = 2.0  # times the texture's mean size
MIN_SHARE = 0.02
FLOOR = 0.02  # of the bright level


@dataclass(frozen=True, eq=False)
class EdgeGuide:
    """What sharpening needs, over the relighting's box of the working copy."""

    active: Array
    """(h, w) bool."""
    grey: Array
    """(h, w): the working copy's."""
    share: Array
    """(h, w): how much of the extra detail is put down to the light."""
    limits: tuple[Array, Array, Array]
    """The least and the most (h, w, B) loss of light nearby, and the (h, w) size of the texture."""
    sigma: float
    """`SMOOTHING` in full-size pixels."""

    def sharpen(self, loss: Array, light: Array, rows: Array, columns: Array) -> None:
        """Move a tile's loss of light, in place, to follow its (H, W, B) pixels."""
        share, count = look_up_grid(self.share, rows, columns), loss.shape[2]
        near = np.flatnonzero(share > MIN_SHARE)
        grey = look_up_grid(self.grey, rows, columns)
        extra = (band_mean(light) - grey) / (grey + np.float32(FLOOR))
        broad = blur(extra, self.sigma).take(near)
        fine, here = extra.take(near) - broad, loss.reshape(-1, count).take(near, axis=0)
        y, x = np.divmod(near, len(columns))
        least, most, texture = (look_up(f, rows[y][None], columns[x][None])[0] for f in self.limits)
        move = share.take(near) * (broad + fine - np.clip(fine, -texture, texture))
        span = most - least
        move *= (1 - band_mean(here)) / np.maximum(band_mean(span), 1e-3)
        moved = np.minimum(np.maximum(here - span * move[:, None], least), most)
        loss.reshape(-1, count)[near] = moved * (here != 0)


def _extra_detail(photo: Photo, relighting: Relighting, where: Array) -> Array:
    """(h, w): how far full-size pixels depart from the working copy, sampled where asked."""
    corner = [span.start for span in relighting.box]
    points = (np.argwhere(where) + corner)[:, None] + SURVEY_POINTS
    full = np.rint(photo.to_full_size(points)).astype(int).clip(0, np.subtract(photo.shape, 1))
    points = (full + 0.5) * np.divide(photo.valid.shape, photo.shape) - 0.5
    grey = look_up(photo.grey, points[..., 0], points[..., 1])
    extra = np.abs(band_mean(photo.light((full[..., 0], full[..., 1]))) - grey) / (grey + FLOOR)
    detail = np.zeros(where.shape, np.float32)
    detail[where] = np.minimum(band_mean(extra), 1)
    return detail


def edge_guide(photo: Photo, relighting: Relighting) -> EdgeGuide | None:
    """Survey the hard edges of a photo larger than its working copy, if it has any."""
    zoom = photo.shape[1] / photo.valid.shape[1]
    if zoom < MIN_ZOOM:
        return None
    logs, square = np.log(band_mean(relighting.scale)), np.ones((3, 3), np.uint8)
    slope = cv2.dilate(cv2.morphologyEx(logs, cv2.MORPH_GRADIENT, square), square) / 2
    hard = np.clip((slope - HARD_SLOPE[0]) / (HARD_SLOPE[1] - HARD_SLOPE[0]), 0, 1)
    if not hard.any():
        return None
    surveyed = grow(hard > 0, SURVEY_REACH)
    detail = _extra_detail(photo, relighting, surveyed)
    on_edge, beside = (
        blur(detail * weight, SURVEY_SIGMA) / np.maximum(blur(weight, SURVEY_SIGMA), 1e-6)
        for weight in (hard, surveyed * (1 - hard) ** 2)
    )
    # An edge that the working copy already resolves shows no more detail than its surroundings.
    share = hard * np.clip(3.4 - 4 * beside / np.maximum(on_edge, 1e-6), 0, 1)
    loss, wide = 1 - relighting.scale, np.ones((5, 5), np.uint8)
    least = by_bands(lambda part: cv2.erode(part, wide), loss)
    most = by_bands(lambda part: cv2.dilate(part, wide), loss)
    limits, grey = (least, most, TEXTURE_MARGIN * beside), photo.grey[relighting.box].copy()
    return EdgeGuide(share > MIN_SHARE, grey, share, limits, max(SMOOTHING * zoom, 0.5))
