"""Sampling lines across the penumbra (section 3.B, Algorithm 1)."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np

from .boundary import Boundary, trace_boundary
from .detection import Detection
from .fusion import Fusion
from .parameters import Parameters
from .photo import Photo
from .resampling import blur, look_up
from .types import Array

MAX_REACH = 60  # pixels either side of the edge
MIN_LENGTH = 3  # pixels; a line must be longer
MAX_LENGTH_DEVIATIONS = 3
GRADIENT_SIGMA = 1.0  # pixels; evens out the steps that the median filter leaves


class Verdict(IntEnum):
    """Whether a sampling line is used, or why not."""

    KEPT = 0
    TOO_SHORT = 1
    TOO_LONG = 2
    OUTLIER = 3
    SMALL_GROUP = 4


@dataclass(frozen=True, eq=False)
class SamplingLines:
    """One line through each of N boundary points, along its normal."""

    boundary: Boundary
    shadow_end: Array
    """(N,): where the line starts, in pixels along the normal; negative is into the shadow."""
    lit_end: Array
    """(N,): where it ends."""
    verdict: Array
    """(N,) values of `Verdict`."""

    @property
    def kept(self) -> Array:
        """(N,) bool."""
        return np.asarray(self.verdict == Verdict.KEPT)

    def positions(self, fractions: Array) -> tuple[Array, Array]:
        """Rows and columns at (M,) or (N, M) fractions of the way from shadow end to lit end."""
        length = self.lit_end - self.shadow_end
        return self.boundary.positions(self.shadow_end[:, None] + length[:, None] * fractions)

    def select(self, keep: Array) -> Self:
        """Some of the lines."""
        arrays = {item.name: getattr(self, item.name)[keep] for item in fields(self)[1:]}
        return replace(self, boundary=self.boundary.select(keep), **arrays)


def steps_until(stop: Array) -> Array:
    """The index of each row's first true value, or the row's length if it has none."""
    return np.where(stop.any(axis=1), stop.argmax(axis=1), stop.shape[1])


def free_reach(photo: Photo, mask: Array, boundary: Boundary, offsets: Array) -> Array:
    """(N,): how many of the offsets, all on one side, stay on that side and on the photo."""
    side = (mask if offsets[0] < 0 else ~mask) & photo.valid
    rows, columns = boundary.positions(offsets)
    blocked = look_up(side.astype(np.float32), rows, columns) < 0.5
    blocked[:, np.abs(offsets) < 1.5] = False  # the edge itself is ragged
    height, width = mask.shape
    blocked |= (rows < 0) | (rows > height - 1) | (columns < 0) | (columns > width - 1)
    return steps_until(blocked)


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
    profiles = look_up(blur(fusion.image, GRADIENT_SIGMA), *boundary.positions(offsets))
    slope = (profiles[:, 2:] - profiles[:, :-2]) / 2
    level = slope * gradient_ratio < np.abs(slope[:, MAX_REACH, None])
    reach = steps_until(level[:, MAX_REACH + 1 :] & level[:, MAX_REACH - 1 :: -1]) + 1
    steps = np.arange(1, MAX_REACH + 1, dtype=np.float32)
    for sign in (-1, 1):
        reach = np.minimum(reach, free_reach(photo, detection.mask, boundary, sign * steps))

    verdict = np.where(2 * reach <= MIN_LENGTH, Verdict.TOO_SHORT, Verdict.KEPT)
    if (lengths := reach[verdict == Verdict.KEPT]).size:
        verdict[reach > lengths.mean() + MAX_LENGTH_DEVIATIONS * lengths.std()] = Verdict.TOO_LONG
    return SamplingLines(boundary, -reach.astype(np.float32), reach.astype(np.float32), verdict)
