"""The touch-up brush: a gain that evens the light under it to match the ground around it.

The ground under the brush is read through its ink and its grain, at three sizes: broad patches,
small spots, and lines that run along the brush. The broad ground is brought to the level of the
ground around the brush. Spots and lines go only if they stand out from all that is around it,
and are no part of a mark that crosses it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import scipy  # its parts are slow to import, and load on first use

from ..model.photo import Photo, three_bands
from ..model.strokes import evenly, resize_stroke
from ..numerics.compiling import kernel
from ..numerics.morphology import dilate, distance_to, erode, label_regions
from ..numerics.resampling import band_mean, blur, reduce, sample_bilinear, sample_bilinear_grid
from ..types import Array, Box

# Sizes are in working pixels, and contrasts in log units.
SURROUND = 24
BROAD, SPOT = 10, 3  # radii of the medians
INK_RADIUS = 6
INK_CONTRAST = 0.4  # a narrow mark stronger than this is content
GRAIN = 3.0  # times the grain's median size, by which ink must be stronger still
TIP_REACH, TIP_TOLERANCE = 24.0, 0.35  # of a dark patch's corner, which is no ink
RIM = (2.0, 5.0)  # from the brush: where the surroundings' level is read
RIM_SAMPLES = 400
NEARNESS = 5.0
UNLIKE = np.array([0.3, 0.1, 0.1], np.float32)  # brightness and two hues: another material
LINE_REACH = (12.0, 24.0)  # either way along a line, under a narrow and under a wide brush
NARROW = 12.0  # half the width of a brush that traces a line
LINE_STEPS = 8
LINE_SIGMA = 4.0  # over which a line's direction is read
USUAL = 0.85  # the quantile that sizes the surroundings' texture; their rare marks do not count
STANDING_OUT, TRACED = 2.2, 1.3  # times that size; the second for lines under a narrow brush
MIN_MARK = 0.05  # for a mark that crosses the brush
FEATHER = 1.5
MAX_FINENESS, MAX_PIXELS = 4, 200_000  # per working pixel; and under one stroke
MAX_GAIN = 3.0
FLOOR = 0.02  # of the bright level
STRIP_ROWS = 64  # reduced rows that are read at a time


@dataclass(frozen=True, eq=False)
class TouchUpGain:
    """The gain under one stroke."""

    box: Box
    """Of the full-size photo."""
    step: int
    """Full-size pixels to one of the gain's."""
    gain: Array
    """(h, w, B), in log units. It applies to the bands plus `FLOOR`."""

    def on_tile(self, tile: Box) -> Array | None:
        """The gain on a full-size tile, if the two meet."""
        spans = list(zip(tile, self.box, strict=True))
        if any(part.stop <= own.start or own.stop <= part.start for part, own in spans):
            return None
        rows, columns = (
            ((np.arange(part.start, part.stop) - own.start + 0.5) / self.step - 0.5).astype("f4")
            for part, own in spans
        )
        return sample_bilinear_grid(self.gain, rows, columns)


def _median_filter(image: Array, radius: float) -> Array:
    """Of each of (h, w, B) bands, to one part in 255 of its range."""
    bands = []
    for band in np.moveaxis(image, 2, 0):
        low, step = band.min(), max(np.ptp(band), 1e-6) / 255
        levels = np.rint((band - low) / step).astype(np.uint8)
        bands.append(cv2.medianBlur(levels, 2 * max(round(radius), 1) + 1) * step + low)
    return np.dstack(bands).astype(np.float32)


def _find_dark_patches(
    grey: Array, usual: Array, beside: Array, unit: float
) -> tuple[Array, Array]:
    """Deep patches under the brush, and their narrow corners: as dark as they, and joined on."""
    smooth = blur(grey, 0.5 * unit)
    deep = (usual < np.median(grey[beside]) - INK_CONTRAST) & ~beside
    cores = erode(deep & (np.abs(smooth - usual) < TIP_TOLERANCE), round(2 * unit))
    if not cores.any():
        return cores, cores
    level = smooth[tuple(scipy.ndimage.distance_transform_edt(~cores, None, False, True))]
    alike = np.abs(smooth - level) < TIP_TOLERANCE
    whole = scipy.ndimage.binary_dilation(cores, None, round(TIP_REACH * unit), alike)
    return whole, dilate(whole & ~deep, max(round(unit), 1))


def _remove_ink(logs: Array, usable: Array, beside: Array, unit: float) -> tuple[Array, Array]:
    """The bands with narrow, strong marks covered by the ground beside them; and deep patches."""
    grey, side = band_mean(logs), 2 * round(INK_RADIUS * unit) + 1
    square = np.ones((side, side), np.uint8)
    usual = _median_filter(grey[..., None], BROAD * unit)[..., 0]
    closed = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, square)
    bright = cv2.morphologyEx(grey, cv2.MORPH_TOPHAT, square) > INK_CONTRAST
    # The paper between two letters is narrow too, but it is what is usual there.
    least = INK_CONTRAST + GRAIN * np.median(np.abs(grey - usual))
    dark = (closed - grey > INK_CONTRAST) & (grey < usual - least)
    bright &= grey > usual + least
    whole, tips = _find_dark_patches(grey, usual, beside, unit)
    ink = (dilate(dark | bright, max(round(unit), 1)) & ~tips) | ~usable
    if ink.all() or not ink.any():
        return logs, whole
    nearest = scipy.ndimage.distance_transform_edt(ink, None, False, True)
    clear = (~ink).astype(np.float32)[..., None]
    near = blur(logs * clear, 1.5 * unit) / np.maximum(blur(clear, 1.5 * unit), 1e-6)
    return np.where(ink[..., None], near[tuple(nearest)], logs), whole


@kernel
def _interpolate_from_rim(
    out: Array, places: Array, looks: Array, rim: Array, rim_looks: Array, values: Array
) -> None:
    """Give each of N places the mean of M values on the rim, favouring the near and the alike."""
    one = np.float32(1)
    weights = np.empty(rim.shape[1], np.float32)
    for i in range(len(places)):
        total = np.float32(0)
        for j in range(len(weights)):
            apart = one + (places[i, 0] - rim[0, j]) ** 2 + (places[i, 1] - rim[1, j]) ** 2
            unlike = one + (looks[i, 0] - rim_looks[0, j]) ** 2
            unlike += (looks[i, 1] - rim_looks[1, j]) ** 2 + (looks[i, 2] - rim_looks[2, j]) ** 2
            weights[j] = one / (apart * np.sqrt(apart) * unlike * unlike * unlike)
            total += weights[j]
        for band in range(len(values)):
            value = np.float32(0)
            for j in range(len(weights)):
                value += weights[j] * values[band, j]
            out[i, band] = value / total


def _colour_features(logs: Array) -> Array:
    """(N, B) as (N, 3), in units of the difference between two materials."""
    red, green, blue = three_bands(logs).T
    axes = [(red + green + blue) / 3, (red - blue) / 2, (green - (red + blue) / 2) / 1.5]
    return np.asarray(np.column_stack(axes) / UNLIKE)


def _target_level(broad: Array, under: Array, rim: Array, unit: float) -> Array:
    """(N, B): what the broad ground would be under the brush, going by its rim."""
    places, samples = np.argwhere(under), evenly(np.argwhere(rim), RIM_SAMPLES)
    values, out = broad[tuple(samples.T)], np.empty((len(places), broad.shape[2]), np.float32)
    reach = NEARNESS * unit
    given = (
        places / reach,
        _colour_features(broad[under]),
        samples.T / reach,
        _colour_features(values).T,
        values.T,
    )
    _interpolate_from_rim(out, *(np.ascontiguousarray(array, np.float32) for array in given))
    return out


def _median_along_lines(
    detail: Array, places: Array, counts: Array, reach: float, unit: float
) -> Array:
    """(N, B): the median of the detail along the line through each place, following its bends.

    Detail is taken as 0 where ``counts`` is.
    """
    grey = blur(band_mean(detail) * counts, 0.9 * np.sqrt(unit))
    down, right = np.gradient(grey)
    tensor = blur(np.dstack([right * right - down * down, 2 * right * down]), LINE_SIGMA * unit)
    counted, start = detail * counts[..., None], places.T[:, None].astype(np.float32)

    def direction(at: Array) -> Array:
        cosine, sine = np.moveaxis(sample_bilinear(tensor, *at), -1, 0)
        across = np.arctan2(sine, cosine) / 2
        return np.stack([np.cos(across), -np.sin(across)])

    samples, first = [sample_bilinear(counted, *start)], direction(start)
    for heading in (first, -first):
        at = start
        for _ in range(LINE_STEPS):
            turned = direction(at + heading * (reach / LINE_STEPS / 2))
            heading = turned * np.where((turned * heading).sum(axis=0) < 0, -1, 1).astype("f4")
            at = at + heading * (reach / LINE_STEPS)
            samples.append(sample_bilinear(counted, *at))
    return np.asarray(np.sort(np.stack(samples, axis=-1)[0], axis=-1)[..., LINE_STEPS])


def _outstanding_detail(
    detail: Array, around: Array, under: Array, reach: float, times: float
) -> Array:
    """(N, B) detail under the brush, where it or its neighbours outdo the (M, B) around it."""
    usual = max(float(np.quantile(np.abs(band_mean(around)), USUAL)) * times, 1e-3)
    size = np.zeros(under.shape, np.float32)
    size[under] = np.abs(band_mean(detail))
    size = cv2.dilate(size, np.ones((2 * round(reach) + 1,) * 2, np.uint8))[under]
    return np.asarray(detail * np.clip(3 * (size / usual - 1), 0, 1)[:, None])


def _crossing_marks(detail: Array, around: Array, reach: float, unit: float) -> Array:
    """(h, w): 1 on the marks that come in from around the brush, as far as they cross it."""
    grey = blur(band_mean(detail), 0.7 * unit)
    usual = max(float(np.quantile(np.abs(grey[around]), USUAL)), MIN_MARK)
    found = np.zeros(around.shape, bool)
    for strong in (grey > usual, grey < -usual):
        found |= scipy.ndimage.binary_dilation(
            strong & around, np.ones((3, 3)), round(reach) + 1, strong
        )
    return np.asarray(blur(dilate(found, max(round(unit), 1)).astype(np.float32), 0.5 * unit))


def solve_touch_up(bands: Array, under: Array, beside: Array, usable: Array, unit: float) -> Array:
    """The (h, w, B) log gain that evens the light ``under`` a brush with the ground ``beside`` it.

    ``unit`` is the size of a working pixel, in those of the arrays.
    """
    away, gain = distance_to(under) / unit, np.zeros(bands.shape, np.float32)
    around = beside & usable & (away > RIM[0])
    around = around if around.any() else beside & usable
    if not around.any():
        return gain
    seen = np.log(np.maximum(bands, 0) + np.float32(FLOOR))
    logs, deep = _remove_ink(seen, usable, beside, unit)
    rim = around & (away <= away[around].min() + RIM[1] - RIM[0])
    some = evenly(np.argwhere(around), 3000)
    broad = _median_filter(logs, BROAD * unit)
    level = _target_level(broad, under, rim, unit)
    error = broad[under] - level

    detail, depth = logs - broad, distance_to(~under)
    crossing = _crossing_marks(detail, around, depth.max() + RIM[0] * unit, unit)
    free = 1 - (crossing * ~dilate(deep, round(2 * unit)))[under][:, None]
    spots = _median_filter(logs, SPOT * unit) - broad
    taken = free * _outstanding_detail(
        spots[under], spots[tuple(some.T)], under, unit, STANDING_OUT
    )
    error += taken

    reach = float(np.clip(2.5 * depth.max() / unit, *LINE_REACH)) * unit
    texture = _median_along_lines(detail, some, around.astype(np.float32), reach, unit)
    detail[under] -= taken
    lines = _median_along_lines(detail, np.argwhere(under), under.astype(np.float32), reach, unit)
    times = TRACED if depth.max() < NARROW * unit else STANDING_OUT
    error += free * _outstanding_detail(lines, texture, under, unit, times)

    # A deep patch's gain must not spill over its outline, where it would draw a bright line.
    outline = (dilate(deep, round(4 * unit)) & ~scipy.ndimage.binary_fill_holes(deep))[under]
    lift, room = -band_mean(error), np.maximum(band_mean(level - seen[under]) + MIN_MARK, 0)
    error *= np.where(outline & (lift > room), room / np.maximum(lift, 1e-6), 1)[:, None]

    feather = min(FEATHER * unit, float(depth.max()))
    gain[under] = -error * np.minimum(depth[under] / feather, 1)[:, None]
    return np.clip(gain, -MAX_GAIN, MAX_GAIN)


def _read_reduced(light: Callable[[Box], Array], box: Box, step: int) -> Array:
    rows, columns = box
    starts = range(rows.start, rows.stop, STRIP_ROWS * step)
    strips = (slice(at, min(at + STRIP_ROWS * step, rows.stop)) for at in starts)
    return np.vstack([reduce(light((strip, columns)), step) for strip in strips])


def touch_up_gains(
    photo: Photo, brushed: Array, light: Callable[[Box], Array]
) -> Iterator[TouchUpGain]:
    """The gain under each stroke of an (H, W) mask. ``light`` gives the relit light of a box."""
    zoom = photo.shape[1] / photo.valid.shape[1]
    small = dilate(resize_stroke(brushed, photo.valid.shape), 1)
    labels, areas = label_regions(small)
    for label, spans in enumerate(scipy.ndimage.find_objects(labels), 1):
        rows, columns = (
            slice(max(int((s.start - SURROUND) * zoom), 0), min(int((s.stop + SURROUND) * zoom), n))
            for s, n in zip(spans, photo.shape, strict=True)
        )
        fineness = np.clip(np.sqrt(MAX_PIXELS / areas[label]), 1, MAX_FINENESS)
        step = max(round(zoom / fineness), 1)
        bands = _read_reduced(light, (rows, columns), step)
        at = np.ix_(
            *(
                np.minimum((s.start + (np.arange(n) + 0.5) * step) * few / many, few - 1).astype(
                    int
                )
                for s, n, few, many in zip(
                    (rows, columns), bands.shape, small.shape, photo.shape, strict=False
                )
            )
        )
        marked = reduce(brushed[rows, columns].view(np.uint8) * np.uint8(255), step) > 0
        under = marked & (labels[at] == label)
        if under.any() and min(under.shape) > 1:
            gain = solve_touch_up(bands, under, ~marked, photo.valid[at], max(zoom / step, 0.5))
            yield TouchUpGain((rows, columns), step, gain)
