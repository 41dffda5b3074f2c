"""Values on the links between neighbouring pixels: first those down, then those to the right."""

import numpy as np

from ..types import Array


def differences(image: Array) -> tuple[Array, Array]:
    """The change along each link."""
    return image[1:] - image[:-1], image[:, 1:] - image[:, :-1]


def midpoints(image: Array) -> tuple[Array, Array]:
    """The mean of each link's ends."""
    return (image[1:] + image[:-1]) / 2, (image[:, 1:] + image[:, :-1]) / 2


def inflow(down: Array, right: Array) -> Array:
    """The transpose of `differences`: what the links bring to each pixel."""
    total = np.zeros((right.shape[0], *down.shape[1:]), np.float32)
    total[1:] += down
    total[:-1] -= down
    total[:, 1:] += right
    total[:, :-1] -= right
    return total


def squared_slope(image: Array) -> Array:
    """The squared gradient at each pixel of an (h, w) image, from all four of its links."""
    total, (down, right) = np.zeros_like(image), differences(image)
    down, right = down * down / 2, right * right / 2
    total[1:] += down
    total[:-1] += down
    total[:, 1:] += right
    total[:, :-1] += right
    return total
