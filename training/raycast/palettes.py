"""List the linear RGB reflectances of common materials, and draw random colours from them."""

import numpy as np

from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, log_uniform, random_tint

Palette = list[tuple[float, float, float]]

LEAVES: Palette = [
    (0.06, 0.11, 0.03), (0.1, 0.17, 0.035), (0.04, 0.075, 0.035), (0.15, 0.2, 0.05),
    (0.08, 0.1, 0.045), (0.07, 0.18, 0.04), (0.17, 0.13, 0.05),
]  # fmt: skip
GRASS: Palette = [(0.1, 0.2, 0.025), (0.09, 0.13, 0.035), (0.16, 0.2, 0.05), (0.06, 0.1, 0.04)]
SOIL: Palette = [(0.3, 0.22, 0.13), (0.15, 0.11, 0.07), (0.45, 0.38, 0.28), (0.24, 0.21, 0.12)]
PAVING: Palette = [
    (0.07, 0.07, 0.08), (0.12, 0.12, 0.125), (0.2, 0.2, 0.2), (0.4, 0.38, 0.35),
    (0.28, 0.23, 0.22), (0.28, 0.27, 0.24),
]  # fmt: skip
WATER: Palette = [(0.02, 0.035, 0.04), (0.045, 0.05, 0.025), (0.02, 0.04, 0.08), (0.05, 0.06, 0.06)]
ROOFS: Palette = [
    *PAVING, (0.32, 0.12, 0.07), (0.13, 0.07, 0.06), (0.65, 0.65, 0.63), (0.5, 0.5, 0.47),
    (0.035, 0.037, 0.045), (0.055, 0.055, 0.06), (0.2, 0.3, 0.45), (0.36, 0.2, 0.12),
]  # fmt: skip
WALLS: Palette = [(0.7, 0.68, 0.62), (0.55, 0.48, 0.36), (0.3, 0.15, 0.1), (0.35, 0.35, 0.35)]
PAINTS: Palette = [
    (0.75, 0.75, 0.75), (0.015, 0.015, 0.02), (0.32, 0.33, 0.35), (0.5, 0.025, 0.02),
    (0.03, 0.07, 0.28), (0.07, 0.07, 0.08), (0.65, 0.42, 0.03), (0.08, 0.11, 0.06),
]  # fmt: skip
COATS: Palette = [(0.015, 0.013, 0.012), (0.12, 0.06, 0.03), (0.2, 0.18, 0.15), (0.6, 0.56, 0.5)]
GLASS = (0.02, 0.027, 0.04)
RUBBER = (0.015, 0.015, 0.015)


def colour_from(rng: Rng, palette: Palette, variety: float = 0.1) -> Array:
    """Return one of a palette's colours, with its tint and brightness varied."""
    colour = np.array(palette[rng.integers(len(palette))]) * random_tint(rng, variety)
    colour *= log_uniform(rng, 0.75, 1.3)
    return np.asarray(np.minimum(colour, 0.85))


def any_colour(rng: Rng) -> Array:
    """Return a colour from black to white. Half of them are nearly grey, as shadows are."""
    hue = random_tint(rng, 0.08) if rng.random() < 0.5 else np.exp(rng.normal(0, 0.8, 3))
    return np.asarray(hue / hue.max() * log_uniform(rng, 0.02, 0.85))
