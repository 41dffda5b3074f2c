"""Unwrap the penumbra into a strip, and align its columns (section 3.B)."""

from dataclasses import replace

import numpy as np

from ..model.photo import Photo
from ..model.stages import PenumbraStrip, SamplingLines
from ..numerics.resampling import band_mean, read_columns, sample_bilinear

MIN_ROWS = 8
MAX_SHIFT = 0.25  # of a column's length
ALIGNMENT_ITERATIONS = 8
INTENSITY_FLOOR = 1 / 255


def unwrap_penumbra(photo: Photo, lines: SamplingLines) -> PenumbraStrip:
    """Resample every kept line to the length of the longest."""
    kept = lines.select(lines.kept)
    rows = max(int((kept.lit_end - kept.shadow_end).max()) + 1, MIN_ROWS)
    fractions = np.tile(np.linspace(0, 1, rows, dtype=np.float32), (len(kept.verdict), 1))
    return PenumbraStrip(kept, sample_bilinear(photo.bands, *kept.positions(fractions)), fractions)


def align_strip(strip: PenumbraStrip) -> PenumbraStrip:
    """Shift and stretch each column to match the mean column (equations 4 and 5).

    The paper solves each column by sequential quadratic programming. Bounded, damped
    Gauss-Newton steps lower the same energy for all columns at once.
    """
    grey = band_mean(strip.values)
    scales = grey / np.maximum(grey[:, -1:], INTENSITY_FLOOR)
    reference, slopes = scales.mean(axis=0), np.gradient(scales, axis=1) * (grey.shape[1] - 1)
    even = np.linspace(0, 1, grey.shape[1], dtype=np.float32)
    basis = np.stack([np.ones_like(even), 2 * even - 1])  # centre shift, end shift

    moves = np.zeros((len(grey), 2), np.float32)
    residual = scales - reference
    damping = np.full(len(grey), 0.1)
    for _ in range(ALIGNMENT_ITERATIONS):
        fractions = even + moves @ basis
        slope = read_columns(slopes, fractions) * ((fractions >= 0) & (fractions <= 1))
        normal = (slope**2 @ (basis[:, None] * basis).reshape(4, -1).T).reshape(-1, 2, 2)
        normal = normal + np.eye(2) * (damping * normal[:, 0, 0] + 1e-6)[:, None, None]
        step = np.linalg.solve(normal, ((slope * residual) @ basis.T)[..., None])[..., 0]
        trial = np.clip(moves - step, -MAX_SHIFT, MAX_SHIFT).astype(np.float32)
        remainder = read_columns(scales, even + trial @ basis) - reference
        better = (remainder**2).sum(axis=1) < (residual**2).sum(axis=1)
        moves[better], residual[better] = trial[better], remainder[better]
        damping *= np.where(better, 0.3, 5)
    fractions = even + moves @ basis
    return replace(strip, values=read_columns(strip.values, fractions), fractions=fractions)
