"""Unwrap the penumbra into a strip, and align the strip's columns.

This is the end of section 3.B of Gong and Cosker (2016), with equations 4 and 5. As in the paper, a
*column* of the strip is the profile along one sampling line. In the arrays, the first axis counts
the columns.
"""

from dataclasses import replace

import numpy as np

from ..model.photo import Photo
from ..model.stages import PenumbraStrip, SamplingLines
from ..numerics.resampling import band_mean, interpolate_profiles, sample_bilinear

MIN_ROWS = 8
"""The fewest samples in a column."""
MAX_SHIFT = 0.25
"""The bound on the centre shift and on the stretching shift, as a share of a column's length."""
ALIGNMENT_ITERATIONS = 8
"""The number of Levenberg-Marquardt iterations."""
INTENSITY_FLOOR = 1 / 255
"""The lowest intensity that is divided by, as a share of the photo's bright level."""


def unwrap_penumbra(photo: Photo, lines: SamplingLines) -> PenumbraStrip:
    """Read the photo along each kept line, and put the profiles side by side.

    All profiles are resampled to the length of the longest, which cancels the changing width of the
    penumbra.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    lines : SamplingLines
        The lines from `reject_outliers`. At least one must be kept.

    Returns
    -------
    PenumbraStrip
        Its ``values`` are (N, M, B) float32: for each of N kept lines, M samples of B bands from
        the shadow end to the lit end. M is at least 8.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.B.
    """
    kept = lines.select(lines.kept)
    sample_count = max(int((kept.lit_end - kept.shadow_end).max()) + 1, MIN_ROWS)
    fractions = np.tile(np.linspace(0, 1, sample_count, dtype=np.float32), (len(kept.verdict), 1))
    values = sample_bilinear(photo.bands, *kept.positions(fractions))
    return PenumbraStrip(kept, values, fractions)


def align_strip(strip: PenumbraStrip) -> PenumbraStrip:
    """Shift and stretch each column of a strip, so that it matches the mean column.

    Each column is divided by its lit end. Its two shifts (equation 4) then minimise the mean
    squared difference from the mean column (equation 5). Each is at most a quarter of the length.

    The paper solves for each column by sequential quadratic programming. Here, damped Gauss-Newton
    (Levenberg-Marquardt) iterations lower the same energy for all columns at once.

    Parameters
    ----------
    strip : PenumbraStrip
        The strip from `unwrap_penumbra`.

    Returns
    -------
    PenumbraStrip
        The aligned strip, of the same shape. Its ``fractions`` tell where along its line each value
        was read, so that the alignment can be undone.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.B, equations 4 and 5.
    """
    grey = band_mean(strip.values)
    column_count, sample_count = grey.shape
    scales = grey / np.maximum(grey[:, -1:], INTENSITY_FLOOR)
    reference = scales.mean(axis=0)
    slopes = np.gradient(scales, axis=1) * (sample_count - 1)

    # Equation 4: the sample at t, from 0 to 1, is read at t + centre + stretch * (2 t - 1).
    unshifted = np.linspace(0, 1, sample_count, dtype=np.float32)
    basis = np.stack([np.ones_like(unshifted), 2 * unshifted - 1])
    basis_products = (basis[:, None] * basis).reshape(4, -1).T

    shifts = np.zeros((column_count, 2), np.float32)
    residual = scales - reference
    damping = np.full(column_count, 0.1)
    for _ in range(ALIGNMENT_ITERATIONS):
        # The Jacobian is J = slope * basis. Beyond its ends a column is constant, with no slope.
        fractions = unshifted + shifts @ basis
        slope = interpolate_profiles(slopes, fractions) * ((fractions >= 0) & (fractions <= 1))

        # Solve (J'J + lambda I) update = J' residual, a 2 x 2 system for each column.
        hessian = (slope**2 @ basis_products).reshape(-1, 2, 2)
        hessian = hessian + np.eye(2) * (damping * hessian[:, 0, 0] + 1e-6)[:, None, None]
        gradient = (slope * residual) @ basis.T
        update = np.linalg.solve(hessian, gradient[..., None])[..., 0]

        # A column takes its update only if that lowers its energy. Otherwise its damping rises.
        trial_shifts = np.clip(shifts - update, -MAX_SHIFT, MAX_SHIFT).astype(np.float32)
        trial_residual = interpolate_profiles(scales, unshifted + trial_shifts @ basis) - reference
        is_better = (trial_residual**2).sum(axis=1) < (residual**2).sum(axis=1)
        shifts[is_better] = trial_shifts[is_better]
        residual[is_better] = trial_residual[is_better]
        damping *= np.where(is_better, 0.3, 5)
    fractions = unshifted + shifts @ basis
    return replace(strip, values=interpolate_profiles(strip.values, fractions), fractions=fractions)
