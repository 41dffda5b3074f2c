"""Carry a hard shadow's edge from the working copy up to the full-size pixels.

An edge sharper than a working pixel is blurred in the enlarged scale, and would leave a dark
line beside a bright one. Near such edges, whatever the full-size photo has beyond its enlarged
working copy is put down to the light, as far as it stands out from the texture beside the edge.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from .morphology import grow
from .photo import Photo
from .relighting import Relighting
from .resampling import band_mean, blur, by_bands, look_up, per_band
from .types import Array

MIN_ZOOM = 1.2  # full-size pixels a working pixel
HARD_SLOPE = (0.06, 0.12)  # of the log scale, a working pixel: from no edge to a sure one
SURVEY_REACH, SURVEY_SIGMA = 6, 4.0  # working pixels
SURVEY_POINTS = np.array([(-0.3, -0.1), (-0.1, 0.3), (0.1, -0.3), (0.3, 0.1), (0, 0)])
SMOOTHING = 0.12  # working pixels; finer texture is spared unless it is very strong
TEXTURE_MARGIN = 2.0  # times the texture's mean size
FLOOR = 0.02  # of the bright level


@dataclass(frozen=True, eq=False)
class EdgeGuide:
    """What sharpening needs, over the relighting's box of the working copy."""

    active: Array
    """(h, w) bool."""
    fields: Array
    """(h, w, 3): the working copy's grey, the share to correct, and the texture's size."""
    least: Array
    """(h, w, B): the least loss of light nearby."""
    most: Array
    sigma: float
    """`SMOOTHING` in full-size pixels."""

    def sharpen(self, loss: Array, light: Array, rows: Array, columns: Array) -> Array:
        """The loss of light on a tile, moved to follow its (H, W, B) pixels."""
        grey, share, texture = cv2.split(look_up(self.fields, rows, columns))
        extra = (band_mean(light) - grey) / (grey + np.float32(FLOOR))
        broad = blur(extra, self.sigma)
        fine = extra - broad
        extra = share * (broad + fine - np.clip(fine, -texture, texture))
        least, most = look_up(self.least, rows, columns), look_up(self.most, rows, columns)
        span = most - least
        move = extra * (1 - band_mean(loss)) / np.maximum(band_mean(span), 1e-3)
        return np.asarray(np.clip(loss - span * per_band(move, loss.shape[2]), least, most))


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
    share = hard * np.clip(2 * (1 - beside / np.maximum(on_edge, 1e-6)), 0, 1)
    fields = cv2.merge([photo.grey[relighting.box], share, TEXTURE_MARGIN * beside])
    loss, wide = 1 - relighting.scale, np.ones((5, 5), np.uint8)
    least = by_bands(lambda part: cv2.erode(part, wide), loss)
    most = by_bands(lambda part: cv2.dilate(part, wide), loss)
    return EdgeGuide(share > 0, fields, least, most, max(SMOOTHING * zoom, 0.5))
