"""Find the gain that evens the light under one touch-up stroke, to match the ground around it.

The work is done on the logarithm of the light. Narrow, strong marks count as ink, and are filled
in first, so that they keep their contrast. What is left is corrected at three sizes:

1. The broad level, which is a wide median, is brought to the level of the ground around the stroke.
2. Spots, which a narrow median shows, are removed.
3. Lines, which a median along their own direction shows, are removed.

A spot or a line is removed only if it stands out from the texture around the stroke, and is not
part of a mark that comes in from outside.

In this module, ``unit`` is the size of a working pixel, in the pixels of the arrays.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy  # Its subpackages are slow to import. This way, they load on first use.

from ..model.photo import three_bands
from ..model.strokes import subsample_evenly
from ..numerics.compiling import kernel
from ..numerics.morphology import dilate, distance_to, erode, nearest_index
from ..numerics.resampling import band_mean, blur, sample_bilinear
from ..types import Array


@dataclass(frozen=True)
class TouchUpRule:
    """The constants of the touch-up. Sizes are in working pixels, and contrasts in log units."""

    intensity_floor: float = 0.02
    """It is added to the light before the logarithm, as a share of the bright level."""
    broad_radius: int = 10
    """The radius of the median that gives the broad level."""
    spot_radius: int = 3
    """The radius of the median that shows spots."""

    ink_radius: int = 6
    """A mark can be ink only if it is at most twice this wide."""
    ink_contrast: float = 0.4
    """A narrow mark with more contrast than this is ink."""
    grain_margin: float = 3.0
    """The contrast of ink must be higher still, by this many times the median size of the grain."""
    patch_reach: float = 24.0
    """How far the narrow corner of a dark patch is followed. Such a corner is not ink."""
    patch_tolerance: float = 0.35
    """How much that corner may differ from the inside of the patch."""

    rim_start: float = 2.0
    """The distance from the stroke at which the rim starts. The rim gives the target level."""
    rim_end: float = 5.0
    """The distance at which the rim ends."""
    rim_samples: int = 400
    """The most pixels of the rim that are read."""
    rim_distance: float = 5.0
    """Beyond this distance, the weight of a pixel of the rim falls off."""
    material_difference: tuple[float, float, float] = (0.3, 0.1, 0.1)
    """The differences in brightness and in two hues that suggest another material."""

    line_reach: tuple[float, float] = (12.0, 24.0)
    """How far a line is followed in each direction: under a narrow, and under a wide stroke."""
    line_samples: int = 8
    """The number of samples in each direction along a line."""
    line_sigma: float = 4.0
    """The blur of the structure tensor that gives a line's direction."""
    narrow_stroke: float = 12.0
    """A stroke whose half width is under this is taken to trace a line."""

    texture_samples: int = 3000
    """The most pixels around the stroke at which the texture is measured."""
    texture_quantile: float = 0.85
    """The quantile that gives the size of that texture. It ignores rare, strong marks."""
    threshold: float = 2.2
    """A spot or a line stands out from this many times the size of the texture."""
    traced_threshold: float = 1.3
    """The lower threshold for a line that a narrow stroke traces."""
    min_mark_contrast: float = 0.05
    """The lowest contrast of a mark that crosses the stroke."""

    feather: float = 1.5
    """The distance over which the gain fades in, from the edge of the stroke."""
    max_log_gain: float = 3.0
    """The largest change, brighter or darker."""


TOUCH_UP = TouchUpRule()


def _square(radius: int) -> Array:
    """Return a square structuring element for OpenCV."""
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def _median_filter(image: Array, radius: float) -> Array:
    """Median-filter each band of an (h, w, B) image. OpenCV needs it quantised to 8 bits."""
    size = 2 * max(round(radius), 1) + 1
    bands = []
    for band in np.moveaxis(image, 2, 0):
        low = band.min()
        quantum = max(np.ptp(band), 1e-6) / 255
        levels = np.rint((band - low) / quantum).astype(np.uint8)
        bands.append(cv2.medianBlur(levels, size) * quantum + low)
    return np.dstack(bands).astype(np.float32)


def _find_dark_patches(
    grey: Array, broad: Array, beside: Array, unit: float
) -> tuple[Array, Array]:
    """Return the masks of the dark patches under the brush, and of their narrow corners alone.

    A wide median cuts off a patch's corners. They are found again as the connected pixels that are
    as dark as the patch.
    """
    smooth = blur(grey, 0.5 * unit)
    dark = (broad < np.median(grey[beside]) - TOUCH_UP.ink_contrast) & ~beside
    cores = erode(dark & (np.abs(smooth - broad) < TOUCH_UP.patch_tolerance), round(2 * unit))
    if not cores.any():
        return cores, cores
    is_like_core = np.abs(smooth - smooth[nearest_index(cores)]) < TOUCH_UP.patch_tolerance
    patches = scipy.ndimage.binary_dilation(
        cores, iterations=round(TOUCH_UP.patch_reach * unit), mask=is_like_core
    )
    return patches, dilate(patches & ~dark, max(round(unit), 1))


def _remove_ink(log_light: Array, usable: Array, beside: Array, unit: float) -> tuple[Array, Array]:
    """Fill in ink and missing data from the ground nearby. Also return the dark patches' mask."""
    grey = band_mean(log_light)
    broad = _median_filter(grey[..., None], TOUCH_UP.broad_radius * unit)[..., 0]

    # The top-hat transforms find the narrow marks. The paper between two letters is narrow too, so
    # ink must also differ from the broad level.
    square = _square(round(TOUCH_UP.ink_radius * unit))
    is_narrow_dark = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, square) - grey > TOUCH_UP.ink_contrast
    is_narrow_bright = cv2.morphologyEx(grey, cv2.MORPH_TOPHAT, square) > TOUCH_UP.ink_contrast
    threshold = TOUCH_UP.ink_contrast + TOUCH_UP.grain_margin * np.median(np.abs(grey - broad))
    dark_ink = is_narrow_dark & (grey < broad - threshold)
    bright_ink = is_narrow_bright & (grey > broad + threshold)
    patches, corners = _find_dark_patches(grey, broad, beside, unit)
    ink = (dilate(dark_ink | bright_ink, max(round(unit), 1)) & ~corners) | ~usable
    if ink.all() or not ink.any():
        return log_light, patches

    # Each ink pixel takes the local mean of the ground, at the nearest pixel without ink.
    weight = (~ink).astype(np.float32)[..., None]
    ground = blur(log_light * weight, 1.5 * unit) / np.maximum(blur(weight, 1.5 * unit), 1e-6)
    return np.where(ink[..., None], ground[nearest_index(~ink)], log_light), patches


@kernel
def _interpolate_from_rim(
    out: Array, points: Array, colours: Array, rim: Array, rim_colours: Array, values: Array
) -> None:
    """Give each of N points a weighted mean of the (B, M) values on the rim.

    ``points`` and ``colours`` are (N, 2) and (N, 3). ``rim`` and ``rim_colours`` are (2, M) and
    (3, M). The weight is ``(1 + distance**2)**-1.5 * (1 + colour_difference**2)**-3``.
    """
    one = np.float32(1)
    weights = np.empty(rim.shape[1], np.float32)
    for i in range(len(points)):
        total = np.float32(0)
        for j in range(len(weights)):
            position = one + (points[i, 0] - rim[0, j]) ** 2 + (points[i, 1] - rim[1, j]) ** 2
            colour = one + (colours[i, 0] - rim_colours[0, j]) ** 2
            first_hue = (colours[i, 1] - rim_colours[1, j]) ** 2
            second_hue = (colours[i, 2] - rim_colours[2, j]) ** 2
            colour += first_hue + second_hue
            weights[j] = one / (position * np.sqrt(position) * colour * colour * colour)
            total += weights[j]
        for band in range(len(values)):
            value = np.float32(0)
            for j in range(len(weights)):
                value += weights[j] * values[band, j]
            out[i, band] = value / total


def _colour_features(log_light: Array) -> Array:
    """Convert (N, B) values to (N, 3) opponent colours, in units of a change of material."""
    red, green, blue = three_bands(log_light).T
    axes = [(red + green + blue) / 3, (red - blue) / 2, (green - (red + blue) / 2) / 1.5]
    return np.asarray(np.column_stack(axes) / np.array(TOUCH_UP.material_difference, np.float32))


def _target_level(broad: Array, under: Array, rim: Array, unit: float) -> Array:
    """Return the (N, B) broad level that the N pixels under the stroke should have."""
    points = np.argwhere(under)
    rim_points = subsample_evenly(np.argwhere(rim), TOUCH_UP.rim_samples)
    rim_values = broad[tuple(rim_points.T)]
    distance = TOUCH_UP.rim_distance * unit
    out = np.empty((len(points), broad.shape[2]), np.float32)
    _interpolate_from_rim(
        out,
        np.ascontiguousarray(points / distance, np.float32),
        np.ascontiguousarray(_colour_features(broad[under]), np.float32),
        np.ascontiguousarray(rim_points.T / distance, np.float32),
        np.ascontiguousarray(_colour_features(rim_values).T, np.float32),
        np.ascontiguousarray(rim_values.T, np.float32),
    )
    return out


def _median_along_lines(
    detail: Array, points: Array, region: Array, reach: float, unit: float
) -> Array:
    """Return the (N, B) median of the detail along the curved line through each of N points.

    Outside the mask ``region``, the detail counts as 0.
    """
    weight = region.astype(np.float32)
    masked_detail = detail * weight[..., None]
    grey = blur(band_mean(detail) * weight, 0.9 * np.sqrt(unit))
    # These two parts of the structure tensor are the cosine and sine of twice the gradient's angle.
    dy, dx = np.gradient(grey)
    tensor = blur(np.dstack([dx * dx - dy * dy, 2 * dx * dy]), TOUCH_UP.line_sigma * unit)

    def line_direction(position: Array) -> Array:
        cosine, sine = np.moveaxis(sample_bilinear(tensor, *position), -1, 0)
        gradient_angle = np.arctan2(sine, cosine) / 2
        return np.stack([np.cos(gradient_angle), -np.sin(gradient_angle)])

    # Follow the lines in both directions, by the midpoint method. Positions are (2, 1, N).
    spacing = reach / TOUCH_UP.line_samples
    start: Array = points.T[:, None].astype(np.float32)
    samples = [sample_bilinear(masked_detail, *start)]
    first_direction = line_direction(start)
    for heading in (first_direction, -first_direction):
        position = start
        for _ in range(TOUCH_UP.line_samples):
            direction = line_direction(position + heading * (spacing / 2))
            # A line's direction has no sign. Take the one that continues forwards.
            sign = np.where((direction * heading).sum(axis=0) < 0, -1, 1).astype(np.float32)
            heading = direction * sign
            position = position + heading * spacing
            samples.append(sample_bilinear(masked_detail, *position))
    ordered = np.sort(np.stack(samples, axis=-1)[0], axis=-1)
    return np.asarray(ordered[..., TOUCH_UP.line_samples])


def _outstanding_detail(
    detail: Array, texture: Array, under: Array, unit: float, factor: float
) -> Array:
    """Return the part of the (N, B) detail under the stroke that stands out from (M, B) texture."""
    texture_size = float(np.quantile(np.abs(band_mean(texture)), TOUCH_UP.texture_quantile))
    threshold = max(texture_size * factor, 1e-3)
    size = np.zeros(under.shape, np.float32)
    size[under] = np.abs(band_mean(detail))
    # The dilation includes the weak fringe of a strong spot or line.
    size = cv2.dilate(size, _square(round(unit)))[under]
    # The weight rises from 0 at the threshold to 1 at a third above it.
    return np.asarray(detail * np.clip(3 * (size / threshold - 1), 0, 1)[:, None])


def _crossing_marks(detail: Array, around: Array, reach: float, unit: float) -> Array:
    """Return a soft (h, w) mask of the marks that come in from around the stroke, up to a reach."""
    grey = blur(band_mean(detail), 0.7 * unit)
    texture_size = float(np.quantile(np.abs(grey[around]), TOUCH_UP.texture_quantile))
    threshold = max(texture_size, TOUCH_UP.min_mark_contrast)
    marks = np.zeros(around.shape, bool)
    for strong in (grey > threshold, grey < -threshold):
        marks |= scipy.ndimage.binary_dilation(
            strong & around, np.ones((3, 3)), iterations=round(reach) + 1, mask=strong
        )
    return np.asarray(blur(dilate(marks, max(round(unit), 1)).astype(np.float32), 0.5 * unit))


def solve_touch_up(bands: Array, under: Array, beside: Array, usable: Array, unit: float) -> Array:
    """Return the log gain that evens the light under a stroke with the ground beside it.

    Parameters
    ----------
    bands : (h, w, B) float32 array
        The relit light of a crop around the stroke.
    under : (h, w) bool array
        The pixels of the stroke. There must be at least one.
    beside : (h, w) bool array
        The pixels that no stroke covers.
    usable : (h, w) bool array
        The pixels that have data.
    unit : float
        The size of a working pixel, in the pixels of these arrays.

    Returns
    -------
    (h, w, B) float32 array
        The natural logarithm of the gain, for the light plus `TouchUpRule.intensity_floor`. It is 0
        outside the stroke, and 0 everywhere if there is no usable ground beside the stroke.
    """
    log_gain = np.zeros(bands.shape, np.float32)
    distance = distance_to(under) / unit
    around = beside & usable & (distance > TOUCH_UP.rim_start)
    if not around.any():
        around = beside & usable
    if not around.any():
        return log_gain
    log_light = np.log(np.maximum(bands, 0) + np.float32(TOUCH_UP.intensity_floor))
    ground, dark_patches = _remove_ink(log_light, usable, beside, unit)
    depth = distance_to(~under)
    half_width = depth.max()

    # The broad level. The error is the (N, B) excess of log light in the N pixels of the stroke.
    rim = around & (distance <= distance[around].min() + TOUCH_UP.rim_end - TOUCH_UP.rim_start)
    broad = _median_filter(ground, TOUCH_UP.broad_radius * unit)
    target = _target_level(broad, under, rim, unit)
    error = broad[under] - target

    # Marks that cross the stroke are protected, except on a dark patch.
    detail = ground - broad
    crossing = _crossing_marks(detail, around, half_width + TOUCH_UP.rim_start * unit, unit)
    unprotected = 1 - (crossing * ~dilate(dark_patches, round(2 * unit)))[under][:, None]

    # Spots.
    texture_points = subsample_evenly(np.argwhere(around), TOUCH_UP.texture_samples)
    spots = _median_filter(ground, TOUCH_UP.spot_radius * unit) - broad
    spot_texture = spots[tuple(texture_points.T)]
    spot_error = unprotected * _outstanding_detail(
        spots[under], spot_texture, under, unit, TOUCH_UP.threshold
    )
    error += spot_error

    # Lines, in the detail that the spots leave.
    reach = float(np.clip(2.5 * half_width / unit, *TOUCH_UP.line_reach)) * unit
    line_texture = _median_along_lines(detail, texture_points, around, reach, unit)
    detail[under] -= spot_error
    lines = _median_along_lines(detail, np.argwhere(under), under, reach, unit)
    is_traced = half_width < TOUCH_UP.narrow_stroke * unit
    factor = TOUCH_UP.traced_threshold if is_traced else TOUCH_UP.threshold
    error += unprotected * _outstanding_detail(lines, line_texture, under, unit, factor)

    # A dark patch's gain must not spill over its outline, where it would draw a bright line. So
    # just outside a patch, no pixel is brightened to much more than the target.
    near_patch = dilate(dark_patches, round(4 * unit))
    outline = (near_patch & ~scipy.ndimage.binary_fill_holes(dark_patches))[under]
    rise = -band_mean(error)
    headroom = np.maximum(band_mean(target - log_light[under]) + TOUCH_UP.min_mark_contrast, 0)
    error *= np.where(outline & (rise > headroom), headroom / np.maximum(rise, 1e-6), 1)[:, None]

    feather = min(TOUCH_UP.feather * unit, float(half_width))
    log_gain[under] = -error * np.minimum(depth[under] / feather, 1)[:, None]
    return np.clip(log_gain, -TOUCH_UP.max_log_gain, TOUCH_UP.max_log_gain)
