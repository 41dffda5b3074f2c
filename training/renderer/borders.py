"""Draw darker materials whose border follows a shadow's edge.

A kerb, a flower bed or the side of a box often ends where a shadow does. The ratio across such an
edge is partly due to the material, and only the rest of it may be removed.
"""

import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur
from napari_deshadow.core.types import Array

from .chance import Rng, blend, displace, log_uniform, random_tint, smooth_noise
from .grounds import Grounds
from .shapes import Sketch
from .surfaces import material


def _cover_along_edge(rng: Rng, shadow: Array) -> Array:
    """Return the (h, w) cover of a box or a half plane with one side along a shadow's edge."""
    size = shadow.shape[::-1]
    down, right = np.gradient(blur(shadow, log_uniform(rng, 4, 25)))
    # Choose a point on the edge, with a probability proportional to the squared gradient.
    steepness = np.cumsum(down**2 + right**2, dtype=float) + 1e-12
    index = int(np.searchsorted(steepness, steepness[-1] * rng.random()))
    row, column = divmod(index, size[0])
    inwards = np.exp(1j * (np.arctan2(down[row, column], right[row, column]) + rng.normal(0, 0.1)))
    start = complex(column, row) + inwards * rng.normal(0, log_uniform(rng, 0.5, 20))
    is_box = rng.random() < 0.5
    length = log_uniform(rng, 20, 140) if is_box else 2 * size[0]
    depth = log_uniform(rng, 15, 140) if is_box else 2 * size[0]
    if rng.random() < 0.2:
        depth = -depth  # The material lies on the lit side.
    sketch = Sketch(size)
    corners = np.array([-1j * length, 1j * length, depth + 1j * length, depth - 1j * length])
    sketch.fill(start + inwards * corners)
    if is_box or rng.random() < 0.5:
        return sketch.cover()
    roughness = log_uniform(rng, 0.7, 4)
    wobble = [roughness * smooth_noise(rng, size, 2 * roughness + 1) for _ in range(2)]
    return displace(sketch.cover(), *wobble)


def with_dark_border(rng: Rng, grounds: Grounds, colour: Array, shadow: Array) -> Array:
    """Return an (h, w, 3) reflectance with a darker material along an (h, w) shadow's edge."""
    level = float(band_mean(colour[::4, ::4]).mean()) * log_uniform(rng, 0.15, 0.75)
    other = material(rng, grounds, shadow.shape[::-1], level)
    if rng.random() < 0.6:  # Soil, wood, brick and cardboard are all warmer than concrete.
        other = other * np.array([1.35, 0.95, 0.6], np.float32) ** np.float32(rng.uniform(0.3, 1.6))
    return blend(colour, other * random_tint(rng, 0.1), _cover_along_edge(rng, shadow))
