"""Take out the specks and hairlines that are left along a hard edge.

A pixel there should look like some of the ground just beside the edge. If the ground of its hue is
all darker, or all brighter, the gain is at fault. On rough ground every pixel has its match, so
nothing changes. Sizes are in working pixels, and light is in log units.
"""

import cv2
import numpy as np

from ...inputs.photo import three_bands
from ...numerics.compiling import kernel
from ...numerics.resampling import band_mean, bounding_box
from ...types import Array
from .planes import basis, shadow_colour

EDGE, HARD = 5, (0.15, 0.3)  # the gain's range in a square of this side: from soft to surely hard
SQUARE = 9  # either way, in which matches are sought
HUE_WIDTH, LIGHT_WIDTH = 0.11, 0.012
NO_MATCH = 3e-6  # the weight of leaving a pixel as it is
ONE_SIDED = 8  # a pixel with matches both brighter and darker than itself is grain
MAX_LIFT = 0.12  # what is darker than this may be ink that runs along the edge


@kernel
def _sums(light: Array, warm: Array, green: Array, trusted: Array, places: Array) -> Array:
    height, width = trusted.shape
    sums, one = np.empty((3, len(places)), np.float32), np.float32(1)
    for index, (y, x) in enumerate(places):
        total = moved = apart = np.float32(0)
        own_light, own_warm, own_green = light[y, x], warm[y, x], green[y, x]
        first, last = np.uint64(max(x - SQUARE, 0)), np.uint64(min(x + SQUARE + 1, width))
        for row in range(max(y - SQUARE, 0), min(y + SQUARE + 1, height)):
            for at in range(first, last):
                step = light[row, at] - own_light
                hue = one + (warm[row, at] - own_warm) ** 2 + (green[row, at] - own_green) ** 2
                far, hue = one + step * step, min(hue * hue * hue, np.float32(1e9))
                weight = trusted[row, at] / (hue * hue * far * np.sqrt(far))
                total += weight
                moved += weight * step
                apart += weight * abs(step)
        sums[0, index], sums[1, index], sums[2, index] = total, moved, apart
    return sums


def mismatch(colours: Array, trusted: Array, places: Array) -> Array:
    """(N,): how much brighter its trusted matches are than each of (N, 2) pixels, if all agree.

    ``colours`` are (h, w, 3): the light, and two tints.
    """
    widths = np.array([LIGHT_WIDTH, HUE_WIDTH, HUE_WIDTH], np.float32)
    light, warm, green = cv2.split(cv2.transform(colours, np.diag(1 / widths)))
    total, moved, apart = _sums(light, warm, green, trusted.astype(np.float32), places.copy())
    agreed = np.maximum(np.abs(moved) / (apart + np.float32(1e-20)), 1e-3) ** ONE_SIDED
    return np.asarray(moved / (total + np.float32(NO_MATCH)) * agreed * widths[0])


def take_specks(light: Array, gain: Array, valid: Array, step: Array) -> None:
    """Mend an (h, w, B) log gain in place, given the bands plus `FLOOR`."""
    depth = band_mean(gain)
    rise = cv2.morphologyEx(depth, cv2.MORPH_GRADIENT, np.ones((EDGE, EDGE), np.uint8))
    if not (hard := rise > HARD[0]).any():
        return
    box = bounding_box(hard, SQUARE)
    gain, hard, places = gain[box], hard[box], np.argwhere(hard[box])
    colours = cv2.transform(three_bands(np.log(light[box]) + gain), np.linalg.inv(basis(step)))
    moves = mismatch(colours, valid[box] & ~hard, places)
    moves = np.where(moves > 0, np.maximum(np.minimum(moves, 2 * MAX_LIFT - moves), 0), moves)
    moves *= np.minimum((rise[box][hard] - HARD[0]) / (HARD[1] - HARD[0]), 1)
    moves = np.maximum(moves, -np.maximum(depth[box][hard], 0))
    gain[tuple(places.T)] += moves[:, None] * shadow_colour(step)
