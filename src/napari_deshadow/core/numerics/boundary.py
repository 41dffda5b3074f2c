"""Trace the boundary of a mask as evenly spaced points with normals, and measure along it."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..types import Array
from .morphology import erode
from .resampling import blur, sample_bilinear

SPACING = 2
"""The default distance between boundary points, in pixels."""
NORMAL_SIGMA = 2.5
"""The blur of the mask whose gradient gives the normals, in pixels."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """N points on the boundary of a mask, in order along each contour.

    A contour is one unbroken part of an outline. The image's border and missing data can cut an
    outline into several contours.
    """

    points: Array
    """(N, 2) float32: the row and the column of each point."""
    normals: Array
    """(N, 2) float32: unit vectors that point out of the mask."""
    contour: Array
    """(N,) int: the number of the contour that each point is on. The numbers never decrease."""

    def positions(self, offsets: Array) -> tuple[Array, Array]:
        """Return the (N, M) rows and columns at (M,) or (N, M) distances along the normals."""
        rows = self.points[:, :1] + self.normals[:, :1] * offsets
        columns = self.points[:, 1:] + self.normals[:, 1:] * offsets
        return rows, columns

    def select(self, keep: Array) -> "Boundary":
        """Return the points that a boolean or integer index selects."""
        return Boundary(self.points[keep], self.normals[keep], self.contour[keep])


def trace_boundary(mask: Array, valid: Array, spacing: int = SPACING) -> Boundary:
    """Trace the outlines of a mask and of its holes.

    Points on the image's border, or next to missing data, are left out.

    Parameters
    ----------
    mask : (h, w) bool array
        The mask to trace.
    valid : (h, w) bool array
        The pixels that have data.
    spacing : int
        One of every ``spacing`` pixels of an outline becomes a point.

    Returns
    -------
    Boundary
        It has no points if the mask has no usable boundary.
    """
    interior = erode(valid, 1)
    interior[[0, -1]] = False
    interior[:, [0, -1]] = False
    outlines, _ = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    contours = [np.empty((0, 2), np.int32)]
    for outline in outlines:
        points = outline[::spacing, 0, ::-1]  # OpenCV gives (x, y).
        usable = interior[points[:, 0], points[:, 1]]
        # An outline is a loop. Start it at a gap, so that its ends do not cut a contour in two.
        start = int(np.argmin(usable))
        points = np.roll(points, -start, axis=0)
        usable = np.roll(usable, -start)
        runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        contours += [points[first:last] for first, last in runs]
    points = np.concatenate(contours).astype(np.float32)
    contour = np.repeat(np.arange(len(contours)), [len(part) for part in contours])

    # The normal is minus the gradient of the blurred mask, by central differences.
    smooth = blur(mask.astype(np.float32), NORMAL_SIGMA)
    neighbour_rows = points[:, :1] + [-1, 1, 0, 0]
    neighbour_columns = points[:, 1:] + [0, 0, -1, 1]
    neighbours = sample_bilinear(smooth, neighbour_rows, neighbour_columns)
    normals = neighbours[:, [0, 2]] - neighbours[:, [1, 3]]
    length = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = normals / np.maximum(length, 1e-9)
    has_normal = length[:, 0] > 1e-4

    # The traced pixels lie inside the mask, half a pixel short of its edge.
    return Boundary(points + 0.5 * normals, normals, contour).select(has_normal)


def average_along(values: Array, contour: Array, size: int) -> Array:
    """Return the moving average of values along a boundary.

    Parameters
    ----------
    values : (N, ...) float array
        The values at each boundary point.
    contour : (N,) int array
        `Boundary.contour`. The window is cut short at the ends of each contour.
    size : int
        The length of the window, in points.

    Returns
    -------
    float32 array
        The averages, in the shape of ``values``.
    """
    index = np.arange(len(values))
    first = np.maximum(index - size // 2, np.searchsorted(contour, contour, "left"))
    last = np.minimum(index + (size + 1) // 2, np.searchsorted(contour, contour, "right"))
    # The integral image sums along both axes. The last difference undoes the sum across columns.
    sums = cv2.integral(values.reshape(len(values), -1), sdepth=cv2.CV_64F)
    cumulative_means = (sums[last] - sums[first]) / (last - first)[:, None]
    return np.asarray(np.diff(cumulative_means, axis=1).astype(np.float32).reshape(values.shape))


def first_true_index(flags: Array) -> Array:
    """Return the index of each row's first true value, or the row's length if it has none."""
    return np.where(flags.any(axis=1), flags.argmax(axis=1), flags.shape[1])


def count_free_offsets(mask: Array, valid: Array, boundary: Boundary, offsets: Array) -> Array:
    """Count how far each normal can be followed on one side of the boundary.

    A normal is blocked where it crosses to the other side of the mask, enters missing data, or
    leaves the image.

    Parameters
    ----------
    mask : (h, w) bool array
        The mask that was traced.
    valid : (h, w) bool array
        The pixels that have data.
    boundary : Boundary
        N points on the mask's boundary.
    offsets : (M,) array
        Distances along the normals in pixels, the nearest first. They are all negative (into the
        mask) or all positive.

    Returns
    -------
    (N,) int array
        The number of offsets before the first blocked one, from 0 to M.
    """
    side = (mask if offsets[0] < 0 else ~mask) & valid
    rows, columns = boundary.positions(offsets)
    blocked = sample_bilinear(side.astype(np.float32), rows, columns) < 0.5
    # The boundary is jagged, so a position right next to it may fall on either side.
    blocked[:, np.abs(offsets) < 1.5] = False
    height, width = mask.shape
    blocked |= (rows < 0) | (rows > height - 1) | (columns < 0) | (columns > width - 1)
    return first_true_index(blocked)
