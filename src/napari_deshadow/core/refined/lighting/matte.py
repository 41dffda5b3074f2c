"""Carry the penumbra's fit from the lines to the pixels, by their distance from the edge."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...numerics.boundary import Boundary, average_along
from ...numerics.morphology import distance_to
from ...numerics.resampling import band_mean, blur, expand, look_up, reduce
from ...types import Array
from .penumbra import FittedLines

MATTE_EXTENT = 2.6  # widths from the centre at which the matte is exactly 0 or 1
WIDTH_SPAN = 9  # lines
FAR, FAR_SIGMA = 12.0, 8.0  # away from the edge, neighbouring lines' fits blend over this
RIDGE_REACH, RIDGE_SPAN = 7, 13  # pixels either side; lines
RIDGE_TOLERANCE = 0.12  # a line whose ends differ by more crosses something else
RIDGE_SCATTER = 2.0  # times the variance of its mean that a ridge must stand out by
MAX_RIDGE_WIDTH = 4.0


@dataclass(frozen=True, eq=False)
class EdgeFrame:
    """Each pixel's place relative to the edge, within a box."""

    boundary: Boundary
    nearest: Array
    """Half size: the index of the nearest line."""
    distance: Array
    """(h, w): pixels from the edge, negative inside."""
    centre: Array
    width: Array

    @classmethod
    def of(cls, mask: Array, lines: FittedLines, corner: Array) -> "EdgeFrame":
        """For a box of the mask that starts at ``corner``."""
        edge, weight = lines.boundary, lines.weight + 0.02
        edge = Boundary((edge.points - corner).astype(np.float32), edge.normals, edge.contour)
        sums = average_along(
            np.column_stack([weight * np.log(lines.width), weight]), edge.contour, WIDTH_SPAN
        )
        fits = np.column_stack([lines.centre, np.exp(sums[:, 0] / sums[:, 1])]).astype(np.float32)

        free = np.ones_like(reduce(mask.view(np.uint8), 2))  # the fits vary slowly
        at = tuple(((edge.points + 0.5) / 2).astype(int).clip(0, np.subtract(free.shape, 1)).T)
        free[at] = 0
        away, labels = cv2.distanceTransformWithLabels(
            free, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
        )
        index = np.zeros(labels.max() + 1, np.intp)
        index[labels[at]] = np.arange(len(fits))
        nearest = index.take(labels)
        near, far = (blur(fits.take(nearest, axis=0), sigma) for sigma in (0.75, FAR_SIGMA / 2))
        near += np.minimum(away * np.float32(2 / FAR), 1)[..., None] * (far - near)
        centre, width = (expand(field, 2, mask.shape) for field in cv2.split(near))
        distance = distance_to(mask) - distance_to(~mask) + (mask - np.float32(0.5))
        return cls(edge, nearest, blur(distance, 1.0), centre, width)

    def matte(self) -> Array:
        """(h, w): the share of the light source that is hidden."""
        position = np.clip((self.centre - self.distance) / self.width, -MATTE_EXTENT, MATTE_EXTENT)
        # This tanh is within 0.001 of the normal distribution function, and far faster.
        curve = np.tanh(position * (0.7979 + 0.0357 * position * position))
        limit = np.tanh(MATTE_EXTENT * (0.7979 + 0.0357 * MATTE_EXTENT**2)) - 1e-4
        return np.asarray(np.clip(0.5 + curve * np.float32(0.5 / limit), 0, 1))

    def erase_ridge(self, light: Array, gain: Array) -> None:
        """Adjust an (h, w, B) log gain, in place, for the ridge that runs along a hard edge.

        Sharpening and JPEG give real edges a profile that no bell fits. What it leaves is the
        same from line to line, so averaging along the edge parts it from the texture.
        """
        near = np.nonzero((np.abs(self.distance) < RIDGE_REACH) & (self.width < MAX_RIDGE_WIDTH))
        if not near[0].size:
            return
        offsets = np.arange(-RIDGE_REACH, RIDGE_REACH + 1, dtype=np.float32)
        # Relight before interpolating: across the step itself, the two do not commute.
        ridge = np.log(look_up(light * np.exp(gain), *self.boundary.positions(offsets)))
        inner, outer = (
            ridge[:, :2].mean(axis=1, keepdims=True),
            ridge[:, -2:].mean(axis=1, keepdims=True),
        )
        ridge -= inner + (outer - inner) * (offsets[:, None] / (2 * RIDGE_REACH) + 0.5)
        unrest = band_mean((outer - inner) ** 2)[:, 0] + band_mean(ridge * ridge).mean(axis=1)
        weight = ((1 + unrest / RIDGE_TOLERANCE**2) ** -2)[:, None, None]
        total, mean, square = (
            average_along(weight * ridge**power, self.boundary.contour, RIDGE_SPAN)
            for power in (0, 1, 2)
        )
        mean, square = mean / (total + 0.02), square / (total + 0.02)
        signal, noise = (
            band_mean(part).mean(axis=1) for part in (mean * mean, square - mean * mean)
        )
        mean *= np.clip(1 - RIDGE_SCATTER / RIDGE_SPAN * noise / (signal + 1e-12), 0, 1)[
            :, None, None
        ]
        mean[:, [0, -1]] = 0
        lines = self.nearest[near[0] // 2, near[1] // 2]
        change = look_up(mean, lines[None], self.distance[near][None] + RIDGE_REACH)[0]
        gain[near] -= change * np.minimum(MAX_RIDGE_WIDTH - self.width[near], 1)[:, None]
