"""Lay sampling lines across the penumbra, at right angles to the shadow's boundary.

This is Algorithm 1 in section 3.B of Gong and Cosker (2016).
"""

import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Detection, Fusion, SamplingLines, Verdict
from ..numerics.boundary import count_free_offsets, first_true_index, trace_boundary
from ..numerics.resampling import blur, sample_bilinear

MAX_REACH = 60
"""The longest that a line can be on each side of the boundary, in working pixels."""
MIN_LENGTH = 3
"""A line must be longer than this, in working pixels."""
MAX_LENGTH_DEVIATIONS = 3
"""A line may be this many standard deviations longer than the mean."""
GRADIENT_SIGMA = 1.0
"""The blur that smooths the staircase which the median filter leaves, in working pixels."""


def sample_boundary(
    photo: Photo,
    detection: Detection,
    fusion: Fusion,
    *,
    gradient_ratio: float = Parameters.gradient_ratio,
) -> SamplingLines:
    """Find a line across the penumbra at every second pixel of the shadow's boundary.

    Each line grows equally in both directions, until the fusion image is nearly flat at both ends.
    It also stops before an end would leave the photo, or cross to the other side of the mask.

    The stop rule follows the paper's text, which differs from its listing of Algorithm 1. Lines
    follow the normal of the smoothed boundary, which is steadier than the paper's image gradient.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    detection : Detection
        The shadow's mask, such as from `detect_shadow`.
    fusion : Fusion
        The fusion image, from `fuse_channels`.
    gradient_ratio : float
        A line ends where the slope is this many times lower than at the boundary, from 1.1 to 50
        (h5 in the paper). A higher value gives longer lines.

    Returns
    -------
    SamplingLines
        One line for each boundary point. Its ``verdict`` rejects lines of 3 working pixels or less,
        and lines that are over 3 standard deviations longer than the mean.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.B, Algorithm 1.
    """
    boundary = trace_boundary(detection.mask, photo.valid)
    offsets = np.arange(-MAX_REACH - 1, MAX_REACH + 2, dtype=np.float32)
    profiles = sample_bilinear(blur(fusion.image, GRADIENT_SIGMA), *boundary.positions(offsets))

    # These are central differences. Column MAX_REACH of the slope lies on the boundary.
    slope = (profiles[:, 2:] - profiles[:, :-2]) / 2
    is_flat = slope * gradient_ratio < np.abs(slope[:, MAX_REACH, None])
    lit_end_is_flat = is_flat[:, MAX_REACH + 1 :]
    shadow_end_is_flat = is_flat[:, MAX_REACH - 1 :: -1]
    reach = first_true_index(lit_end_is_flat & shadow_end_is_flat) + 1
    distances = np.arange(1, MAX_REACH + 1, dtype=np.float32)
    for sign in (-1, 1):
        limit = count_free_offsets(detection.mask, photo.valid, boundary, sign * distances)
        reach = np.minimum(reach, limit)

    verdict = np.where(2 * reach <= MIN_LENGTH, Verdict.TOO_SHORT, Verdict.KEPT)
    kept_reach = reach[verdict == Verdict.KEPT]
    if kept_reach.size:
        longest = kept_reach.mean() + MAX_LENGTH_DEVIATIONS * kept_reach.std()
        verdict[reach > longest] = Verdict.TOO_LONG
    return SamplingLines(boundary, -reach.astype(np.float32), reach.astype(np.float32), verdict)
