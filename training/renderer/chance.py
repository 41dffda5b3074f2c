"""Random values and fields. A size is (width, height), as in OpenCV."""

import cv2
import numpy as np

from napari_deshadow.core.types import Array

Rng = np.random.Generator
Size = tuple[int, int]


def spread(rng: Rng, low: float, high: float) -> float:
    """A value whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def weighted_choice(rng: Rng, weights: dict[str, float]) -> str:
    """One key, by its weight."""
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def random_tint(rng: Rng, strength: float) -> Array:
    """(3,) gains about 1. Like natural colours, they run mostly from blue to orange."""
    warm, green = rng.normal(0, strength), rng.normal(0, strength / 2.5)
    return np.exp(np.array([warm - green / 2, green, -warm - green / 2], np.float32))


def smooth_noise(rng: Rng, size: Size, length: float, stretch: float = 1.0) -> Array:
    """Smooth noise of about unit spread, with features ``length`` pixels long."""
    cells = int(size[1] / length) + 2, int(size[0] / length / stretch) + 2
    return cv2.resize(rng.standard_normal(cells, np.float32), size, interpolation=cv2.INTER_CUBIC)


def ramp(rng: Rng, size: Size) -> Array:
    """A slope in any direction, from -1 to 1 across the frame."""
    angle = rng.uniform(0, 2 * np.pi)
    x, y = (np.linspace(-1, 1, side, dtype=np.float32) for side in size)
    across, down = float(np.cos(angle)), float(np.sin(angle))
    return (x * across + y[:, None] * down) / (abs(across) + abs(down))


def random_homography(rng: Rng, size: Size, scale: float, centre: Array, turn: float) -> Array:
    """The 3 x 3 map from the frame to a tilted plane, at ``scale`` of its units a pixel."""
    cos, sin = scale * np.cos(turn), scale * np.sin(turn)
    tilt = rng.uniform(0, 1.1) * (rng.random() < 0.6)
    onto = np.array([[cos, -sin, centre[0]], [sin, cos, centre[1]], [0, 0, 1]])
    lean = np.array(
        [[1, 0, 0], [0, 1 + tilt, 0], [rng.normal(0, 0.1) / size[0], tilt / size[1], 1]]
    )
    return onto @ lean @ np.array([[1, 0, -size[0] / 2], [0, 1, -size[1] / 2], [0, 0, 1]])


def displace(image: Array, right: Array, down: Array) -> Array:
    """An image read at each pixel's place plus an offset."""
    y, x = np.indices(image.shape[:2], np.float32)
    return cv2.remap(image, x + right, y + down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def blend(below: Array, above: Array, cover: Array) -> Array:
    """Lay one (h, w, 3) picture over another."""
    return cv2.blendLinear(above, below, cover, 1 - cover)
