"""Measure the log ratio of lit to shadow on each sampling line, and turn it into a sparse scale.

Each line has three parts: a plateau in the umbra, the penumbra, and a plateau on lit ground. Its
log ratio is the difference between the log colours of the two plateaus. These stages take the place
of outlier rejection, alignment and scale estimation in the paper's method.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...errors import DeshadowError
from ...model.photo import Photo
from ...model.stages import PenumbraStrip, SparseScale, Verdict
from ...numerics.boundary import average_along
from ...numerics.resampling import band_mean, sample_bilinear
from ...numerics.special import ndtr
from ...types import Array
from .penumbra import FLOOR, GAMMA, PENUMBRA, FittedLines

PLATEAU_SAMPLES = 6  # An aligned line has this many samples on each plateau,
PENUMBRA_SAMPLES = 12  # and this many between them.
MIN_DEPTH = 0.02  # A smaller difference in brightness, in log units, counts as none.


@dataclass(frozen=True)
class LineWeighting:
    """How a line loses weight as its log ratio departs from the median of all lines."""

    depth_tolerance: float = 0.14
    """A line with this error in depth keeps a quarter of its weight."""
    tint_tolerance: float = 0.016
    """So does a line with this error in tint."""
    depth_offset: float = 0.3
    """Both tolerances are shares of the median depth plus this, in log units."""
    min_weight: float = 0.002
    """A line with less than this share of the largest weight is an outlier."""


WEIGHTING = LineWeighting()


def _aligned_offsets(lines: FittedLines) -> Array:
    """Return the (N, M) offsets along the normals that sample the three parts of each line."""

    def between(start: Array, end: Array, fractions: Array) -> Array:
        return np.asarray(start[:, None] + (end - start)[:, None] * fractions)

    on_plateau = np.linspace(0, 1, PLATEAU_SAMPLES, dtype=np.float32)
    in_penumbra = np.linspace(0, 1, PENUMBRA_SAMPLES + 2, dtype=np.float32)[1:-1]
    umbra = between(lines.shadow_end, lines.shadow_start, on_plateau)
    penumbra = between(lines.shadow_start, lines.lit_start, in_penumbra)
    lit = between(lines.lit_start, lines.lit_end, on_plateau)
    return np.hstack([umbra, penumbra, lit])


def _edge_ratios(values: Array, lines: FittedLines) -> Array:
    """Return the (N, B) log ratios of lit to shadow, from the (N, M, B) values of aligned lines."""

    def log_colour(plateau: Array) -> Array:
        count = PENUMBRA.averaged_lines // 2
        colour = average_along(plateau.mean(axis=1), lines.boundary.contour, count)
        return np.asarray(np.log(colour + FLOOR))

    umbra = log_colour(values[:, :PLATEAU_SAMPLES])
    lit = log_colour(values[:, -PLATEAU_SAMPLES:])
    return np.asarray(lit - umbra)


def weighted_median(values: Array, weights: Array) -> Array:
    """Return the (B,) weighted median of each column of (N, B) values, given (N,) weights."""
    order = np.argsort(values, axis=0)
    is_below_half = np.cumsum(weights[order], axis=0) < weights.sum() / 2
    middle = np.minimum(is_below_half.sum(axis=0), len(values) - 1)
    sorted_values = np.take_along_axis(values, order, 0)
    return sorted_values[middle, np.arange(values.shape[1])]


def weigh_lines(ground: Photo, candidates: FittedLines) -> FittedLines:
    """Weigh each sampling line by how well its log ratio agrees with those of the others.

    A line that crosses from one material to another measures the wrong ratio of lit to shadow. It
    gets a low weight. Only lines whose weight is almost 0 are marked as outliers.

    Parameters
    ----------
    ground : Photo
        The photo, from `lift_print`.
    candidates : FittedLines
        The N lines, from `fit_penumbra`.

    Returns
    -------
    FittedLines
        The same N lines, with a new ``weight`` and ``verdict``.

    Raises
    ------
    DeshadowError
        If no line is darker at its shadow end than at its lit end.
    """
    rows, columns = candidates.boundary.positions(_aligned_offsets(candidates))
    ratios = _edge_ratios(sample_bilinear(ground.colour, rows, columns), candidates)
    depths = band_mean(ratios)
    weight = candidates.weight * candidates.kept * (depths > MIN_DEPTH)
    if not weight.any():
        raise DeshadowError(
            "Found no shadow: the photo is no darker inside the marked area's edge than outside."
        )
    median_ratio = weighted_median(ratios, weight)
    median_depth = max(float(median_ratio.mean()), MIN_DEPTH)

    # The error in tint is what remains after the median ratio is scaled to the line's own depth.
    squared_tint = band_mean((ratios - (depths / median_depth)[:, None] * median_ratio) ** 2)
    depth_misfit = ((depths - median_depth) / WEIGHTING.depth_tolerance) ** 2
    tint_misfit = squared_tint / WEIGHTING.tint_tolerance**2
    misfit = (depth_misfit + tint_misfit) / (median_depth + WEIGHTING.depth_offset) ** 2

    # The usable lines share the weight of the others. Then each gets the Geman-McClure weight.
    weight = weight * (candidates.weight.mean() / weight.mean())
    weight = weight / (1 + misfit) ** 2
    is_outlier = candidates.kept & (weight < WEIGHTING.min_weight * weight.max())
    verdict = np.where(is_outlier, Verdict.OUTLIER, candidates.verdict)
    return replace(candidates, weight=weight.astype(np.float32), verdict=verdict)


def align_by_fit(ground: Photo, strip: PenumbraStrip) -> PenumbraStrip:
    """Resample each line of a strip, so that all the fitted penumbras line up.

    Parameters
    ----------
    ground : Photo
        The photo, from `lift_print`. The new samples are read from it.
    strip : PenumbraStrip
        The strip, from `unwrap_penumbra`. Its N lines must come from `fit_penumbra`.

    Returns
    -------
    PenumbraStrip
        A strip with (N, 24, B) values. Each line has 6 samples in the umbra, then 12 in the
        penumbra, and then 6 on lit ground.
    """
    lines = cast(FittedLines, strip.lines)
    offsets = _aligned_offsets(lines)
    length = np.maximum(lines.lit_end - lines.shadow_end, 1e-3)
    fractions = (offsets - lines.shadow_end[:, None]) / length[:, None]
    values = sample_bilinear(ground.bands, *lines.boundary.positions(offsets))
    return PenumbraStrip(lines, values, fractions)


def matte_gain(matte: Array, edge_ratio: Array) -> Array:
    """Return the log gain where a share of the light source is hidden.

    Parameters
    ----------
    matte : float32 array
        The share of the source that is hidden, from 0 to 1.
    edge_ratio : float32 array
        The log gain of the umbra. It must broadcast with ``matte``.

    Returns
    -------
    float32 array
        The log gain, which runs from 0 to ``edge_ratio``.
    """
    # Light mixes linearly in the values raised to the power GAMMA:
    # scale**GAMMA = (1 - matte) + matte * umbra_scale**GAMMA
    change = (np.exp(np.float32(-GAMMA) * edge_ratio) - 1) * matte
    return np.asarray(np.log(change + 1) * np.float32(-1 / GAMMA))


def scale_from_fit(ground: Photo, aligned_strip: PenumbraStrip) -> SparseScale:
    """Estimate the share of the light that is left along each sampling line.

    The scale of the umbra is measured between the line's two ends. From there the scale follows
    the fitted profile of the penumbra up to 1, so it holds none of the ground's texture.

    Parameters
    ----------
    ground : Photo
        The photo, from `lift_print`. Only its working size is used.
    aligned_strip : PenumbraStrip
        The strip, from `align_by_fit`, with (N, M, B) values.

    Returns
    -------
    SparseScale
        The (N, M, B) scales, evenly spaced from each line's shadow end to its lit end.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> sample = nd.load_sample("person_on_concrete")
    >>> photo = nd.prepare_photo(sample.image)
    >>> ground = nd.lift_print(photo)
    >>> strokes = nd.prepare_strokes(photo, sample.lit, sample.shadow)
    >>> detection = nd.segment_shadow(ground, strokes, detector="colour")
    >>> candidates = nd.fit_penumbra(photo, detection, nd.fuse_brightness(ground))
    >>> lines = nd.weigh_lines(ground, candidates)
    >>> strip = nd.align_by_fit(ground, nd.unwrap_penumbra(photo, lines))
    >>> sparse = nd.scale_from_fit(ground, strip)
    >>> (sparse.umbra < 0.8).tolist()
    [True, True, True]
    """
    lines = cast(FittedLines, aligned_strip.lines)
    # The limits guard against a line with a black end, or one that ends on another material.
    ratios = np.clip(_edge_ratios(aligned_strip.values, lines), -0.5, 4)
    offsets = np.linspace(lines.shadow_end, lines.lit_end, aligned_strip.values.shape[1], axis=1)
    matte = ndtr((lines.centre[:, None] - offsets) / lines.width[:, None]).astype(np.float32)
    matte[:, 0] = 1  # The first sample then holds the measured scale of the umbra.
    scales = np.exp(-matte_gain(matte[..., None], ratios[:, None]))
    return SparseScale(ground.valid.shape, lines, scales)
