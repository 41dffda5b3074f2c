"""Store the strokes of a large photo at one bit for each pixel.

As boolean arrays, the two kinds of stroke take two thirds as much memory as an 8-bit RGB photo.
"""

from typing import Any

import numpy as np

from ..types import Array, Box

MIN_PIXELS = 4_000_000  # Smaller arrays are not worth packing.


class Packed:
    """A read-only boolean (H, W) array, stored as bits. Indexing by a box unpacks that box."""

    def __init__(self, marks: Array) -> None:
        self.shape = marks.shape
        self._bits = np.packbits(marks, axis=1)

    def any(self) -> bool:
        """Tell whether any pixel is set."""
        return bool(self._bits.any())

    def __getitem__(self, box: Box) -> Array:
        rows, columns = box
        return np.unpackbits(self._bits[rows], axis=1, count=self.shape[1]).view(bool)[:, columns]


def pack_if_large(marks: Array) -> Any:
    """Return a boolean (H, W) array as `Packed` if it is large, and otherwise unchanged."""
    return Packed(marks) if marks.size >= MIN_PIXELS else marks


def unpack(marks: Any) -> Any:
    """Return `Packed` marks as a boolean array, and anything else unchanged."""
    return marks[:, :] if isinstance(marks, Packed) else marks
