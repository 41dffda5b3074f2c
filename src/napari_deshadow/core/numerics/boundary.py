"""Evenly spaced points along a mask's edge, with their normals."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..types import Array
from .morphology import erode
from .resampling import blur, sample_bilinear

SPACING = 2  # pixels between points
NORMAL_SIGMA = 2.5  # pixels


@dataclass(frozen=True, eq=False)
class Boundary:
    """N points in order along each stretch of the edge."""

    points: Array
    """(N, 2) float32: row and column."""
    normals: Array
    """(N, 2) float32 unit vectors, pointing out of the mask."""
    contour: Array
    """(N,): the stretch of edge that each point is on, in rising order."""

    def positions(self, offsets: Array) -> tuple[Array, Array]:
        """The (N, M) rows and columns at (M,) or (N, M) distances along the normals."""
        return (
            self.points[:, :1] + self.normals[:, :1] * offsets,
            self.points[:, 1:] + self.normals[:, 1:] * offsets,
        )

    def select(self, keep: Array) -> "Boundary":
        """Some of the points."""
        return Boundary(self.points[keep], self.normals[keep], self.contour[keep])


def trace_boundary(mask: Array, valid: Array, spacing: int = SPACING) -> Boundary:
    """Walk every outline and hole, leaving out the photo's border and the rim of no-data."""
    inner = erode(valid, 1)
    inner[[0, -1]] = inner[:, [0, -1]] = False
    outlines, _ = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    stretches = [np.empty((0, 2), np.int32)]
    for outline in outlines:
        points = outline[::spacing, 0, ::-1]
        usable = inner[points[:, 0], points[:, 1]]
        start = int(np.argmin(usable))  # begin at a gap, so that no stretch is cut in two
        points, usable = np.roll(points, -start, axis=0), np.roll(usable, -start)
        runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        stretches += [points[first:last] for first, last in runs]
    points = np.concatenate(stretches).astype(np.float32)
    contour = np.repeat(np.arange(len(stretches)), [len(stretch) for stretch in stretches])

    smooth = blur(mask.astype(np.float32), NORMAL_SIGMA)
    around = sample_bilinear(smooth, points[:, :1] + [-1, 1, 0, 0], points[:, 1:] + [0, 0, -1, 1])
    normals = around[:, [0, 2]] - around[:, [1, 3]]
    length = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = normals / np.maximum(length, 1e-9)
    # The traced pixels lie inside the mask, half a pixel short of its edge.
    return Boundary(points + 0.5 * normals, normals, contour).select(length[:, 0] > 1e-4)


def average_along(values: Array, contour: Array, size: int) -> Array:
    """Average (N, ...) values over ``size`` neighbours, never across two stretches of edge."""
    index = np.arange(len(values))
    first = np.maximum(index - size // 2, np.searchsorted(contour, contour, "left"))
    last = np.minimum(index + (size + 1) // 2, np.searchsorted(contour, contour, "right"))
    sums = cv2.integral(values.reshape(len(values), -1), sdepth=cv2.CV_64F)
    rows = (sums[last] - sums[first]) / (last - first)[:, None]
    return np.asarray(np.diff(rows, axis=1).astype(np.float32).reshape(values.shape))


def first_true_index(stop: Array) -> Array:
    """The index of each row's first true value, or the row's length if it has none."""
    return np.where(stop.any(axis=1), stop.argmax(axis=1), stop.shape[1])


def free_reach(mask: Array, valid: Array, boundary: Boundary, offsets: Array) -> Array:
    """(N,): how many of the offsets, all on one side, stay on that side and on the photo."""
    side = (mask if offsets[0] < 0 else ~mask) & valid
    rows, columns = boundary.positions(offsets)
    blocked = sample_bilinear(side.astype(np.float32), rows, columns) < 0.5
    blocked[:, np.abs(offsets) < 1.5] = False  # the edge itself is ragged
    height, width = mask.shape
    blocked |= (rows < 0) | (rows > height - 1) | (columns < 0) | (columns > width - 1)
    return first_true_index(blocked)
