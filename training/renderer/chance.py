"""Draw random values and fields, and warp and blend pictures."""

import cv2
import numpy as np

from napari_deshadow.core.types import Array

Rng = np.random.Generator
# (width, height), as in OpenCV.
Size = tuple[int, int]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """Return a random value from ``low`` to ``high`` whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def value_or_zero(rng: Rng, value: float, *, chance: float) -> float:
    """Return ``value`` with the probability ``chance``, and otherwise 0."""
    return value if rng.random() < chance else 0.0


def weighted_choice(rng: Rng, weights: dict[str, float]) -> str:
    """Return a random key, with a probability that is proportional to its weight."""
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def random_tint(rng: Rng, strength: float) -> Array:
    """Return (3,) gains near 1. Like natural colours, they vary mostly from blue to orange."""
    warm = rng.normal(0, strength)
    green = rng.normal(0, strength / 2.5)
    return np.exp(np.array([warm - green / 2, green, -warm - green / 2], np.float32))


def smooth_noise(rng: Rng, size: Size, length: float, stretch: float = 1.0) -> Array:
    """Return (h, w) smooth noise with a standard deviation of about 1.

    Its features are ``length`` pixels high, and ``stretch`` times as wide.
    """
    cells = int(size[1] / length) + 2, int(size[0] / length / stretch) + 2
    return cv2.resize(rng.standard_normal(cells, np.float32), size, interpolation=cv2.INTER_CUBIC)


def ramp(rng: Rng, size: Size) -> Array:
    """Return an (h, w) slope in a random direction, from -1 to 1 across the frame."""
    angle = rng.uniform(0, 2 * np.pi)
    x = np.linspace(-1, 1, size[0], dtype=np.float32)
    y = np.linspace(-1, 1, size[1], dtype=np.float32)
    across = float(np.cos(angle))
    down = float(np.sin(angle))
    return (x * across + y[:, None] * down) / (abs(across) + abs(down))


def random_homography(rng: Rng, size: Size, scale: float, centre: Array, turn: float) -> Array:
    """Return the 3 x 3 map from the frame to a plane with a random tilt.

    The frame's middle maps to ``centre``, where a pixel is ``scale`` of the plane's units wide. The
    plane is rotated by ``turn`` radians.
    """
    cos = scale * np.cos(turn)
    sin = scale * np.sin(turn)
    tilt = value_or_zero(rng, rng.uniform(0, 1.1), chance=0.6)
    onto = np.array([[cos, -sin, centre[0]], [sin, cos, centre[1]], [0, 0, 1]])
    lean = np.array(
        [[1, 0, 0], [0, 1 + tilt, 0], [rng.normal(0, 0.1) / size[0], tilt / size[1], 1]]
    )
    to_middle = np.array([[1, 0, -size[0] / 2], [0, 1, -size[1] / 2], [0, 0, 1]])
    return onto @ lean @ to_middle


def displace(image: Array, right: Array, down: Array) -> Array:
    """Return a picture sampled at each pixel's position plus an offset in pixels."""
    y, x = np.indices(image.shape[:2], np.float32)
    return cv2.remap(image, x + right, y + down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def blend(below: Array, above: Array, cover: Array) -> Array:
    """Return ``above`` laid over ``below``, where the (h, w) ``cover`` is its opacity."""
    return cv2.blendLinear(above, below, cover, 1 - cover)
