"""Carry a hard shadow's edge from the working copy up to the full-size pixels.

An edge sharper than a working pixel is blurred in the enlarged scale, and would leave a dark
line beside a bright one. So near such an edge the scale is read again from the full-size pixels.
The shadow's profile is the same a little way along the edge. Grain is not, and nor is ink that
crosses it, so a median along the edge keeps the first and leaves the others in the photo.
Sizes are in working pixels.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.compiling import inline_kernel, kernel
from ..numerics.morphology import dilate
from ..numerics.planes import Taps, as_planes, plane_mean
from ..numerics.resampling import band_mean, blur, sample_bilinear
from ..types import Array

MIN_ZOOM = 1.2  # full-size pixels a working pixel
HARD_BEND = (0.03, 0.06)  # of the log scale from its blur: from no hard edge to a sure one
ACROSS, ALONG, SAMPLES = 2.5, 1.8, 7  # how far either way the ground and the profile are read
SURVEY_REACH, SURVEY_SIGMA = 5, 4.0
SURVEY_POINTS = np.array([(-0.3, -0.1), (-0.1, 0.3), (0.1, -0.3), (0.3, 0.1), (0, 0)])
MEDIAN_NOISE = 0.8  # what the grain leaves in a median, as a share of its usual size
GRAIN_MARGIN, MARK_MARGIN = 4.0, 2.0  # times the usual and the boldest detail beside the edge
OVERSHOOT = 0.1  # of the step; cameras sharpen edges beyond their two sides
MAX_LOSS = 0.985
FLOOR = 0.02  # of the bright level
_SHARE, _DOWN, _RIGHT, _BEND, _RELIT, _NOISE, _MARKS, _LIMITS = range(8)
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def _sample_at_offset(
    plane: Array, ys: Array, xs: Array, fields: Array,
    across: np.float32, along: np.float32, curve: np.float32, out: Array,
) -> None:  # fmt: skip
    """Interpolate a plane at one step from each of N pixels; outside, the edge repeats.

    The step goes so far across the edge and along it, and inwards by ``curve`` times its bend.
    """
    height, width = plane.shape
    flat, corners = plane.reshape(-1), np.empty(len(out), np.uint32)
    lower, further = np.empty(len(out), np.float32), np.empty(len(out), np.float32)
    last_row, last_column = np.float32(height - 1), np.float32(width - 1)
    for i in range(len(out)):
        down, right, aside = fields[_DOWN, i], fields[_RIGHT, i], across - curve * fields[_BEND, i]
        row = min(max(np.float32(ys[i]) + right * along + down * aside, _ZERO), last_row)
        column = min(max(np.float32(xs[i]) - down * along + right * aside, _ZERO), last_column)
        top = np.int32(max(min(row, last_row - _ONE), _ZERO))
        left = np.int32(max(min(column, last_column - _ONE), _ZERO))
        lower[i], further[i] = row - np.float32(top), column - np.float32(left)
        corners[i] = top * np.int32(width) + left
    step, drop = np.uint32(width > 1), np.uint32(width * (height > 1))
    for i in range(len(out)):
        above, below = flat[corners[i]], flat[corners[i] + drop]
        above += (flat[corners[i] + step] - above) * further[i]
        below += (flat[corners[i] + drop + step] - below) * further[i]
        out[i] = above + (below - above) * lower[i]


@inline_kernel
def _garrote(value: np.float32, noise: np.float32) -> np.float32:
    """Nothing of a value within the noise, and nearly all of one well beyond it."""
    return value - noise * noise / value if abs(value) > noise else _ZERO


@kernel
def _sample_fields(
    fields: Array, down: Taps, across: Taps, ys: Array, xs: Array, out: Array
) -> None:
    """Interpolate (F, h, w) fields at N pixels of a tile, as (F, N)."""
    for index in range(len(ys)):
        y, x = ys[index], xs[index]
        top, bottom, left, right = down.before[y], down.after[y], across.before[x], across.after[x]
        lower, along = down.share[y], across.share[x]
        for k in range(len(fields)):
            above, below = fields[k, top, left], fields[k, bottom, left]
            above += (fields[k, top, right] - above) * along
            below += (fields[k, bottom, right] - below) * along
            out[k, index] = above + (below - above) * lower


@inline_kernel
def _compare_and_swap(low: Array, high: Array) -> None:
    for index in range(len(low)):
        low[index], high[index] = min(low[index], high[index]), max(low[index], high[index])


@kernel
def _observe_scale(
    grey: Array, sides: Array, ys: Array, xs: Array, fields: Array, seen: Array
) -> None:
    """Write the scale that N pixels show: their brightness over that of the relit ground."""
    for index in range(len(ys)):
        y, x, one, other = ys[index], xs[index], sides[0, index], sides[1, index]
        # Of the two sides and the working copy, ink or another edge seldom spoils more than one.
        seen[y, x] = grey[y, x] / min(max(fields[_RELIT, index], min(one, other)), max(one, other))


@kernel
def _correct_loss(
    scale: Array, seen: Array, samples: Array, ys: Array, xs: Array, fields: Array, loss: Array
) -> None:
    """Move the loss at N pixels, by how far the scale along the edge is from the enlarged one."""
    count = len(loss)
    for last in range(SAMPLES - 1, SAMPLES // 2 - 1, -1):  # sorts them from the top to the middle
        for place in range(last):
            _compare_and_swap(samples[place], samples[last])
    for index in range(len(ys)):
        y, x, median = ys[index], xs[index], samples[SAMPLES // 2, index]
        move = _garrote(median - scale[y, x], fields[_NOISE, index] * median)
        # What is left is the edge's own raggedness, if the ground beside it has nothing as bold.
        move += _garrote(seen[y, x] - scale[y, x] - move, fields[_MARKS, index] * median)
        span = _ZERO
        for band in range(count):
            span += fields[_LIMITS + count + band, index] - fields[_LIMITS + band, index]
        move *= fields[_SHARE, index] / max(span / np.float32(count), np.float32(1e-3))
        for band in range(count):
            least, most = fields[_LIMITS + band, index], fields[_LIMITS + count + band, index]
            loss[band, y, x] = min(max(loss[band, y, x] - (most - least) * move, least), most)


def _follow(
    grey: Array, scale: Array, relit: Array, seen: Array, ys: Array, xs: Array, fields: Array,
    zoom: np.float32, loss: Array,
) -> None:  # fmt: skip
    """Move the loss at N pixels near an edge, by how far the true scale is from the enlarged one.

    ``seen`` comes as a copy of the scale.
    """
    samples = np.empty((SAMPLES, len(ys)), np.float32)
    for side in range(2):
        across = np.float32(ACROSS * (2 * side - 1)) * zoom
        _sample_at_offset(relit, ys, xs, fields, across, _ZERO, _ZERO, samples[side])
    _observe_scale(grey, samples, ys, xs, fields, seen)
    for taken in range(SAMPLES):
        along = np.float32(ALONG * (2 * taken / (SAMPLES - 1) - 1))
        curve = along * along * np.float32(0.5) * zoom
        _sample_at_offset(seen, ys, xs, fields, _ZERO, along * zoom, curve, samples[taken])
    _correct_loss(scale, seen, samples, ys, xs, fields, loss)


@dataclass(frozen=True, eq=False)
class EdgeGuide:
    """What sharpening needs, over the relighting's box of the working copy."""

    active: Array
    """(h, w) bool: the squares, each between a pixel and three after it, that touch an edge."""
    fields: Array
    """(7 + 2 B, h, w): how hard the edge is; its normal and its curvature; the relit brightness;
    the relative size of what grain leaves in a median, and of the marks beside the edge; and the
    least and the most loss of light nearby."""
    floor: float
    zoom: float

    @property
    def margin(self) -> int:
        """How many full-size pixels beyond a tile bear on it."""
        return int(np.hypot(ACROSS + 1, ALONG) * self.zoom) + 2

    def upsample(self, loss: Array, light: Array, down: Taps, across: Taps) -> None:
        """Move a tile's planes of lost light, in place, to follow its own pixels."""
        squares = self.active[down.before[0] : down.before[-1] + 1].take(across.before, axis=1)
        scale, grey = 1 - plane_mean(loss), plane_mean(light)
        near = squares[down.before - down.before[0]] & (scale != 1)
        ys, xs = np.divmod(np.flatnonzero(near).astype(np.uint32), np.uint32(near.shape[1]))
        fields = np.empty((len(self.fields), len(ys)), np.float32)
        _sample_fields(self.fields, down, across, ys, xs, fields)
        np.maximum(grey, 0, out=grey)
        grey += np.float32(self.floor)
        _follow(
            grey, scale, grey / scale, scale.copy(), ys, xs, fields, np.float32(self.zoom), loss
        )


def _fine_detail(photo: Photo, relighting: Relighting, where: Array) -> Array:
    """(N, 5): how far full-size pixels depart from the working copy, at N places."""
    corner = [span.start for span in relighting.box]
    points = (np.argwhere(where) + corner)[:, None] + SURVEY_POINTS
    full = np.rint(photo.to_full_size(points)).astype(int).clip(0, np.subtract(photo.shape, 1))
    points = (full + 0.5) * np.divide(photo.valid.shape, photo.shape) - 0.5
    grey = sample_bilinear(photo.grey, points[..., 0], points[..., 1])
    extra = np.abs(band_mean(photo.light((full[..., 0], full[..., 1]))) - grey) / (grey + FLOOR)
    return np.asarray(np.minimum(extra, 1))


def _measure_texture(photo: Photo, relighting: Relighting, edge: Array) -> tuple[Array, Array]:
    """(h, w): the usual and the boldest fine detail of the ground beside an edge."""
    beside = dilate(edge, SURVEY_REACH) & ~edge
    logs, boldest = np.zeros((2, *edge.shape), np.float32)
    if not beside.any():
        return logs, boldest
    detail = _fine_detail(photo, relighting, beside)
    logs[beside], boldest[beside] = np.log(band_mean(detail) + 1e-3), detail.max(axis=1)
    weight = blur(beside.astype(np.float32), SURVEY_SIGMA) + 0.01
    usual = np.exp((blur(logs, SURVEY_SIGMA) + 0.01 * logs[beside].mean()) / weight)
    reach = np.ones((2 * SURVEY_REACH + 1,) * 2, np.uint8)
    return usual, blur(cv2.dilate(boldest, reach), 1.0)


def _normals_and_curvature(logs: Array) -> list[Array]:
    """The two parts of the normal to the level lines of a field, and their curvature."""
    smooth = blur(logs, 1.0)
    down, right = (cv2.Sobel(smooth, -1, x, 1 - x, scale=1 / 8) for x in (0, 1))
    length = np.sqrt(down * down + right * right + np.float32(1e-6))
    down, right = down / length, right / length
    bend = cv2.Sobel(down, -1, 0, 1, scale=1 / 8) + cv2.Sobel(right, -1, 1, 0, scale=1 / 8)
    # Out on the plateaus the slope is only noise, so the steep middle speaks for them.
    weight = length * length
    down, right, bend = (blur(f * weight, 1.2) / blur(weight, 1.2) for f in (down, right, bend))
    return [down, right, np.clip(bend, -0.5, 0.5)]


def edge_guide(photo: Photo, relighting: Relighting) -> EdgeGuide | None:
    """Survey the hard edges of a photo larger than its working copy, if it has any."""
    zoom = photo.shape[1] / photo.valid.shape[1]
    if zoom < MIN_ZOOM:
        return None
    scale, square = band_mean(relighting.scale), np.ones((3, 3), np.uint8)
    logs = np.log(scale)
    bend = cv2.dilate(np.abs(logs - blur(logs, 1.0)), square)
    hard = np.clip((bend - HARD_BEND[0]) / (HARD_BEND[1] - HARD_BEND[0]), 0, 1)
    if not hard.any():
        return None
    usual, boldest = _measure_texture(photo, relighting, hard > 0)
    floor, loss = max(relighting.floor, 1e-3), 1 - as_planes(relighting.scale)
    relit = (photo.grey[relighting.box] + np.float32(floor)) / scale
    marks = np.maximum(GRAIN_MARGIN * usual, MARK_MARGIN * boldest)
    least, most = (
        np.array([extreme(plane, square, iterations=2) for plane in loss])
        for extreme in (cv2.erode, cv2.dilate)
    )
    slack = OVERSHOOT * (most - least) * (1 - most)
    limits = *(least - slack), *np.minimum(most + slack, MAX_LOSS)
    fields = [hard, *_normals_and_curvature(logs), relit, MEDIAN_NOISE * usual, marks, *limits]
    active = cv2.dilate((hard > 0).view(np.uint8), square[1:, 1:], anchor=(0, 0)).view(bool)
    return EdgeGuide(active, np.array(fields, np.float32), floor, zoom)
