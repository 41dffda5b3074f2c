"""Sampling lines across the penumbra (section 3.B, Algorithm 1)."""

import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Detection, Fusion, SamplingLines, Verdict
from ..numerics.boundary import first_true_index, free_reach, trace_boundary
from ..numerics.resampling import blur, sample_bilinear

MAX_REACH = 60  # pixels either side of the edge
MIN_LENGTH = 3  # pixels; a line must be longer
MAX_LENGTH_DEVIATIONS = 3
GRADIENT_SIGMA = 1.0  # pixels; evens out the steps that the median filter leaves


def sample_boundary(
    photo: Photo,
    detection: Detection,
    fusion: Fusion,
    *,
    gradient_ratio: float = Parameters.gradient_ratio,
) -> SamplingLines:
    """Grow a line from every boundary point, both ways, until the fusion image is level.

    A line stops when the slope at both ends is under ``1 / gradient_ratio`` of the slope at the
    boundary, or when an end would leave the photo or its own side of the mask.
    """
    boundary = trace_boundary(detection.mask, photo.valid)
    offsets = np.arange(-MAX_REACH - 1, MAX_REACH + 2, dtype=np.float32)
    profiles = sample_bilinear(blur(fusion.image, GRADIENT_SIGMA), *boundary.positions(offsets))
    slope = (profiles[:, 2:] - profiles[:, :-2]) / 2
    level = slope * gradient_ratio < np.abs(slope[:, MAX_REACH, None])
    reach = first_true_index(level[:, MAX_REACH + 1 :] & level[:, MAX_REACH - 1 :: -1]) + 1
    steps = np.arange(1, MAX_REACH + 1, dtype=np.float32)
    for sign in (-1, 1):
        reach = np.minimum(reach, free_reach(detection.mask, photo.valid, boundary, sign * steps))

    verdict = np.where(2 * reach <= MIN_LENGTH, Verdict.TOO_SHORT, Verdict.KEPT)
    if (lengths := reach[verdict == Verdict.KEPT]).size:
        verdict[reach > lengths.mean() + MAX_LENGTH_DEVIATIONS * lengths.std()] = Verdict.TOO_LONG
    return SamplingLines(boundary, -reach.astype(np.float32), reach.astype(np.float32), verdict)
