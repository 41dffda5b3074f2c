"""Upsample the scale at a hard shadow's edge, guided by the full-size pixels.

Bilinear enlargement blurs an edge that is sharper than a working pixel. Relighting with that scale
would leave a dark line beside a bright one. So near such an edge, the scale is measured again:

1. The observed scale is a pixel's brightness over that of the relit ground beside the edge.
2. A median along the edge keeps the shadow's profile, which changes little in that direction. It
   rejects grain, and ink that crosses the edge, so those stay in the photo.
3. The enlarged scale moves towards that median, as far as they differ by more than noise.

`hard_edges` finds the edges and makes the `EdgeGuide`.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.compiling import inline_kernel, kernel
from ..numerics.planes import Taps, plane_mean
from ..types import Array

ACROSS = 2.5
"""The distance to each side of the edge at which the relit ground is read, in working pixels."""
ALONG = 1.8
"""The distance that the median reaches in each direction along the edge, in working pixels."""
SAMPLES = 7
"""The number of samples in that median. It is odd."""

# These index the planes of `EdgeGuide.fields`.
_HARDNESS, _NORMAL_Y, _NORMAL_X, _CURVATURE, _RELIT, _NOISE, _MARKS, _LIMITS = range(8)

# A plain Python number would turn a kernel's float32 arithmetic into float64.
_ZERO = np.float32(0)
_ONE = np.float32(1)


@kernel
def _sample_fields(
    fields: Array, row_taps: Taps, column_taps: Taps, ys: Array, xs: Array, out: Array
) -> None:
    """Interpolate (F, h, w) fields at N pixels of a tile, into an (F, N) array."""
    for i in range(len(ys)):
        y = ys[i]
        x = xs[i]
        top = row_taps.before[y]
        bottom = row_taps.after[y]
        left = column_taps.before[x]
        right = column_taps.after[x]
        row_weight = row_taps.weight[y]
        column_weight = column_taps.weight[x]
        for k in range(len(fields)):
            above = fields[k, top, left]
            below = fields[k, bottom, left]
            above += (fields[k, top, right] - above) * column_weight
            below += (fields[k, bottom, right] - below) * column_weight
            out[k, i] = above + (below - above) * row_weight


@kernel
def _sample_at_offset(
    plane: Array, ys: Array, xs: Array, fields: Array,
    across: np.float32, along: np.float32, bend: np.float32, out: Array,
) -> None:  # fmt: skip
    """Interpolate a plane at an offset from each of N pixels. Outside, the plane's border repeats.

    The offset is ``along`` the edge's tangent, and ``across - bend * curvature`` along its normal.
    """
    height, width = plane.shape
    flat = plane.reshape(-1)
    corners = np.empty(len(out), np.uint32)
    row_weights = np.empty(len(out), np.float32)
    column_weights = np.empty(len(out), np.float32)
    last_row = np.float32(height - 1)
    last_column = np.float32(width - 1)
    # The positions are computed in a loop of their own, which the compiler can vectorise.
    for i in range(len(out)):
        normal_y = fields[_NORMAL_Y, i]
        normal_x = fields[_NORMAL_X, i]
        offset = across - bend * fields[_CURVATURE, i]
        row = min(max(np.float32(ys[i]) + normal_x * along + normal_y * offset, _ZERO), last_row)
        column = min(
            max(np.float32(xs[i]) - normal_y * along + normal_x * offset, _ZERO), last_column
        )
        top = np.int32(max(min(row, last_row - _ONE), _ZERO))
        left = np.int32(max(min(column, last_column - _ONE), _ZERO))
        row_weights[i] = row - np.float32(top)
        column_weights[i] = column - np.float32(left)
        corners[i] = top * np.int32(width) + left

    # A plane of one column, or of one row, has no next one.
    next_column = np.uint32(width > 1)
    next_row = np.uint32(width * (height > 1))
    for i in range(len(out)):
        above = flat[corners[i]]
        below = flat[corners[i] + next_row]
        above += (flat[corners[i] + next_column] - above) * column_weights[i]
        below += (flat[corners[i] + next_row + next_column] - below) * column_weights[i]
        out[i] = above + (below - above) * row_weights[i]


@kernel
def _observe_scale(
    grey: Array, beside: Array, ys: Array, xs: Array, fields: Array, observed: Array
) -> None:
    """Write the observed scale of N pixels. ``beside`` is the (2, N) relit ground on both sides."""
    for i in range(len(ys)):
        y = ys[i]
        x = xs[i]
        one_side = beside[0, i]
        other_side = beside[1, i]
        # The ground's brightness is the median of the two sides and the relit working copy. Ink or
        # another edge seldom spoils more than one of the three.
        observed[y, x] = grey[y, x] / min(
            max(fields[_RELIT, i], min(one_side, other_side)), max(one_side, other_side)
        )


@inline_kernel
def _garrote(value: np.float32, threshold: np.float32) -> np.float32:
    """Shrink by the non-negative garrote: to 0 under the threshold, and hardly at all far above."""
    return value - threshold * threshold / value if abs(value) > threshold else _ZERO


@inline_kernel
def _compare_and_swap(low: Array, high: Array) -> None:
    """Put the smaller of each pair of values into ``low``, and the larger into ``high``."""
    for i in range(len(low)):
        smaller = min(low[i], high[i])
        larger = max(low[i], high[i])
        low[i] = smaller
        high[i] = larger


@kernel
def _correct_loss(
    scale: Array, observed: Array, samples: Array, ys: Array, xs: Array, fields: Array, loss: Array
) -> None:
    """Correct the loss of N pixels, from (`SAMPLES`, N) observed scales along the edge."""
    band_count = len(loss)
    # A selection sort, from the largest down to the middle, finds all N medians at once.
    for last in range(SAMPLES - 1, SAMPLES // 2 - 1, -1):
        for other in range(last):
            _compare_and_swap(samples[other], samples[last])
    for i in range(len(ys)):
        y = ys[i]
        x = xs[i]
        median = samples[SAMPLES // 2, i]
        change = _garrote(median - scale[y, x], fields[_NOISE, i] * median)
        # What the median missed counts as a jagged edge, if no mark nearby is as strong as that.
        change += _garrote(observed[y, x] - scale[y, x] - change, fields[_MARKS, i] * median)

        # Each band changes in proportion to its own range of loss, and stays within that range.
        total_range = _ZERO
        for band in range(band_count):
            total_range += fields[_LIMITS + band_count + band, i] - fields[_LIMITS + band, i]
        change *= fields[_HARDNESS, i] / max(total_range / np.float32(band_count), np.float32(1e-3))
        for band in range(band_count):
            low = fields[_LIMITS + band, i]
            high = fields[_LIMITS + band_count + band, i]
            loss[band, y, x] = min(max(loss[band, y, x] - (high - low) * change, low), high)


@dataclass(frozen=True, eq=False)
class EdgeGuide:
    """The hard edges of a photo. The arrays cover the relighting's box of the working copy."""

    active: Array
    """(h, w) bool: whether the square between a pixel and its neighbours to the right and below
    touches a hard edge."""
    fields: Array
    """(7 + 2 B, h, w) float32. The planes are, in order:

    - the hardness of the edge, from 0 to 1;
    - the row and column components of its normal, and its curvature per working pixel;
    - the relit brightness, plus `floor`;
    - the relative size of the noise in a median, and that of the marks beside the edge;
    - the lowest loss that is allowed in each band, and then the highest.
    """
    floor: float
    """The light that is added to the brightness before a ratio is taken."""
    zoom: float
    """The number of full-size pixels along one working pixel."""

    @property
    def margin(self) -> int:
        """The number of full-size pixels around a tile that affect its result."""
        return int(np.hypot(ACROSS + 1, ALONG) * self.zoom) + 2

    def upsample(self, loss: Array, light: Array, row_taps: Taps, column_taps: Taps) -> None:
        """Correct a tile's enlarged loss near the hard edges, in place.

        Parameters
        ----------
        loss : (B, H, W) float32 array
            The bilinear enlargement of the loss, on the tile and its `margin`.
        light : (B, H, W) float32 array
            The light of the same pixels, before relighting.
        row_taps : Taps
            The positions of the tile's rows in `fields`, from `Gain.taps_at`.
        column_taps : Taps
            The positions of its columns.
        """
        scale = 1 - plane_mean(loss)
        grey = plane_mean(light)
        np.maximum(grey, 0, out=grey)
        grey += np.float32(self.floor)

        # List the N pixels near a hard edge. Fully lit pixels are left out, so they never change.
        top = row_taps.before[0]
        active_rows = self.active[top : row_taps.before[-1] + 1].take(column_taps.before, axis=1)
        near_edge = active_rows[row_taps.before - top] & (scale != 1)
        pixels = np.flatnonzero(near_edge).astype(np.uint32)
        ys, xs = np.divmod(pixels, np.uint32(near_edge.shape[1]))
        fields = np.empty((len(self.fields), len(ys)), np.float32)
        _sample_fields(self.fields, row_taps, column_taps, ys, xs, fields)

        zoom = np.float32(self.zoom)
        relit = grey / scale
        beside = np.empty((2, len(ys)), np.float32)
        for side, distance in enumerate((-ACROSS, ACROSS)):
            across = np.float32(distance) * zoom
            _sample_at_offset(relit, ys, xs, fields, across, _ZERO, _ZERO, beside[side])
        observed = scale.copy()
        _observe_scale(grey, beside, ys, xs, fields, observed)

        samples = np.empty((SAMPLES, len(ys)), np.float32)
        for k in range(SAMPLES):
            # At a distance d, a curved edge lies curvature * d^2 / 2 away from its tangent.
            along = np.float32(ALONG * (2 * k / (SAMPLES - 1) - 1))
            bend = along * along * np.float32(0.5) * zoom
            _sample_at_offset(observed, ys, xs, fields, _ZERO, along * zoom, bend, samples[k])
        _correct_loss(scale, observed, samples, ys, xs, fields, loss)
