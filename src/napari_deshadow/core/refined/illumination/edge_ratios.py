"""Read each line's step, and weigh it by how well it agrees with the others."""

from dataclasses import replace
from typing import cast

import numpy as np

from ...errors import DeshadowError
from ...model.photo import Photo
from ...model.stages import PenumbraStrip, SparseScale, Verdict
from ...numerics.boundary import average_along
from ...numerics.resampling import band_mean, sample_bilinear
from ...numerics.special import ndtr
from ...types import Array
from .penumbra import FLOOR, GAMMA, SPAN, FittedLines

PLATEAU_ROWS, PENUMBRA_ROWS = 6, 12
MIN_DEPTH = 0.02
DEPTH_TOLERANCE, TINT_TOLERANCE = 0.14, 0.016  # as shares of the depth plus DEPTH_BASE
DEPTH_BASE = 0.3
MIN_WEIGHT = 0.002  # of the best line's


def _aligned_offsets(lines: FittedLines) -> Array:
    """(N, M) offsets: the umbra's plateau, the penumbra, and the lit plateau."""
    plateau = np.linspace(0, 1, PLATEAU_ROWS, dtype=np.float32)
    between = np.linspace(0, 1, PENUMBRA_ROWS + 2, dtype=np.float32)[1:-1]
    knots = lines.shadow_end, lines.shadow_start, lines.lit_start, lines.lit_end
    parts = zip(knots[:-1], knots[1:], (plateau, between, plateau), strict=True)
    return np.hstack([a[:, None] + (b - a)[:, None] * shares for a, b, shares in parts])


def _plateau_colours(values: Array, lines: FittedLines) -> tuple[Array, Array]:
    """The (N, B) log colours of the umbra and of the lit ground, from aligned (N, M, B) values."""
    sides = values[:, :PLATEAU_ROWS].mean(axis=1), values[:, -PLATEAU_ROWS:].mean(axis=1)
    umbra, lit = (
        np.log(average_along(side, lines.boundary.contour, SPAN // 2) + FLOOR) for side in sides
    )
    return umbra, lit


def weighted_median(values: Array, weights: Array) -> Array:
    """(B,): the weighted median of each column of (N, B) values."""
    order = np.argsort(values, axis=0)
    middle = (np.cumsum(weights[order], axis=0) < weights.sum() / 2).sum(axis=0)
    return np.take_along_axis(values, order, 0)[
        np.minimum(middle, len(values) - 1), np.arange(values.shape[1])
    ]


def weigh_lines(ground: Photo, candidates: FittedLines) -> FittedLines:
    """Weigh each line by its agreement with the median step. Only the hopeless are dropped."""
    values = sample_bilinear(
        ground.colour, *candidates.boundary.positions(_aligned_offsets(candidates))
    )
    umbra, lit = _plateau_colours(values, candidates)
    steps = lit - umbra
    depths = band_mean(steps)
    weight = candidates.weight * candidates.kept * (depths > MIN_DEPTH)
    if not weight.any():
        raise DeshadowError(
            "Found no shadow: the photo is no darker inside the marked area's edge than outside."
        )
    step = weighted_median(steps, weight)
    depth = max(float(step.mean()), MIN_DEPTH)
    tint = band_mean((steps - (depths / depth)[:, None] * step) ** 2)
    misfit = ((depths - depth) / DEPTH_TOLERANCE) ** 2 + tint / TINT_TOLERANCE**2
    weight = (
        weight
        * (candidates.weight.mean() / weight.mean())
        / (1 + misfit / (depth + DEPTH_BASE) ** 2) ** 2
    )
    hopeless = candidates.kept & (weight < MIN_WEIGHT * weight.max())
    verdict = np.where(hopeless, Verdict.OUTLIER, candidates.verdict)
    return replace(candidates, weight=weight.astype(np.float32), verdict=verdict)


def align_by_fit(ground: Photo, strip: PenumbraStrip) -> PenumbraStrip:
    """Resample each line so that its fitted penumbra fills the same rows."""
    lines = cast(FittedLines, strip.lines)
    offsets = _aligned_offsets(lines)
    length = np.maximum(lines.lit_end - lines.shadow_end, 1e-3)
    fractions = (offsets - lines.shadow_end[:, None]) / length[:, None]
    return PenumbraStrip(
        lines, sample_bilinear(ground.bands, *lines.boundary.positions(offsets)), fractions
    )


def matte_gain(matte: Array, steps: Array) -> Array:
    """The log gain where a share ``matte`` of the light source is hidden, given the umbra's."""
    hidden = (np.exp(np.float32(-GAMMA) * steps) - 1) * matte
    return np.asarray(np.log(hidden + 1) * np.float32(-1 / GAMMA))


def scale_from_fit(ground: Photo, aligned_strip: PenumbraStrip) -> SparseScale:
    """Along each line, the fitted profile from the measured umbra scale up to 1."""
    lines = cast(FittedLines, aligned_strip.lines)
    umbra, lit = _plateau_colours(aligned_strip.values, lines)
    offsets = np.linspace(lines.shadow_end, lines.lit_end, aligned_strip.values.shape[1], axis=1)
    matte = ndtr((lines.centre[:, None] - offsets) / lines.width[:, None]).astype(np.float32)
    matte[:, 0] = 1
    scales = np.exp(-matte_gain(matte[..., None], np.clip(lit - umbra, -0.5, 4)[:, None]))
    return SparseScale(ground.valid.shape, lines, scales)
