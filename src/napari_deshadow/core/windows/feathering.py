"""Weights that hand one window's pixels over to the next without a seam."""

import numpy as np

from ..types import Array, Box


def ramp(share: Array) -> Array:
    """Rises smoothly from exactly 0 at 0 and below to exactly 1 at 1 and above, as float32."""
    share = np.clip(share, 0, 1).astype(np.float32)
    return np.asarray(share * share * (3 - 2 * share))


def feather(box: Box, shape: tuple[int, ...], width: float) -> Array:
    """A weight over a box of a picture: 1 inside, falling to 0 over ``width`` at each side.

    It stays 1 at the picture's own border. Those of boxes that overlap by ``width`` add up to 1.
    """
    sides = []
    for span, size in zip(box, shape, strict=False):
        depth = (np.arange(span.stop - span.start) + 0.5) / width
        before = ramp(depth) if span.start > 0 else np.ones(len(depth), np.float32)
        sides.append(before * ramp(depth[::-1]) if span.stop < size else before)
    return np.outer(*sides)
