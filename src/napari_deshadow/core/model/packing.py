"""Hold a large photo's strokes at a bit a pixel. As bytes they weigh two thirds of the photo."""

from typing import Any

import numpy as np

from ..types import Array, Box

MIN_PIXELS = 4_000_000


class Packed:
    """Stands in for a boolean (H, W) array that is only read: a box at a time, or by `unpacked`."""

    def __init__(self, marks: Array) -> None:
        self.shape, self._bits = marks.shape, np.packbits(marks, axis=1)

    def any(self) -> bool:
        """Whether any pixel is set."""
        return bool(self._bits.any())

    def __getitem__(self, box: Box) -> Array:
        rows, columns = box
        return np.unpackbits(self._bits[rows], axis=1, count=self.shape[1]).view(bool)[:, columns]


def packed(marks: Array) -> Any:
    """Marks as they are best kept for a while."""
    return Packed(marks) if marks.size >= MIN_PIXELS else marks


def unpacked(marks: Any) -> Any:
    """The way back. Anything else passes as it is."""
    return marks[:, :] if isinstance(marks, Packed) else marks
