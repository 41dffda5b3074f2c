"""A grid of overlapping tiles, and the weights that hand each over to the next."""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np

from ..model.footprint import Footprint
from ..types import Array, Box

# These sizes are in working pixels.
MAX_STRIDE = 512
MARGIN = 64  # A tile reaches this far beyond the line between it and the next.
MAX_SIDE = MAX_STRIDE + 2 * MARGIN
FEATHER = 40  # The weights change within this of that line. The rest of a margin is only context.
ALIGNMENT = 16  # Tiles start on the pixels of grids that are up to this many times coarser.

Index = tuple[int, int]


def smoothstep(share: Array) -> Array:
    """Rise smoothly from exactly 0 at 0 and below, to exactly 1 at 1 and above, as float32."""
    share = np.clip(share, 0, 1).astype(np.float32)
    return np.asarray(share * share * (3 - 2 * share))


def _spacing(length: int) -> tuple[int, int]:
    """Return the number of tiles along a length, and the least stride with which they cover it."""
    if length <= MAX_SIDE + MARGIN:
        return 1, length
    inner = length - 2 * MARGIN
    count = ceil(inner / MAX_STRIDE)
    stride = ceil(inner / count / ALIGNMENT) * ALIGNMENT
    return ceil((inner - MARGIN) / stride), stride


@dataclass(frozen=True)
class Grid:
    """Tiles that cover a picture. They depend on nothing but its size and their scale."""

    shape: tuple[int, int]
    """The picture's, in its own pixels."""
    scale: float
    """How many of those lie along one working pixel. It is a multiple of a half."""

    @property
    def lengths(self) -> tuple[int, int]:
        """The picture's size in working pixels."""
        return ceil(self.shape[0] / self.scale), ceil(self.shape[1] / self.scale)

    def __len__(self) -> int:
        return _spacing(self.lengths[0])[0] * _spacing(self.lengths[1])[0]

    def _place(self, starts: list[int], stops: list[int]) -> Footprint:
        top, left = (int(start * self.scale) for start in starts)
        bottom, right = (
            min(int(stop * self.scale), n) for stop, n in zip(stops, self.shape, strict=True)
        )
        shape = stops[0] - starts[0], stops[1] - starts[1]
        return Footprint((top, left), (bottom - top, right - left), shape, self.shape)

    def place(self, index: Index) -> Footprint:
        """Return where a tile lies, and its working size."""
        starts, stops = [], []
        for number, length in zip(index, self.lengths, strict=True):
            count, stride = _spacing(length)
            starts.append(number * stride)
            stops.append(length if number == count - 1 else (number + 1) * stride + 2 * MARGIN)
        return self._place(starts, stops)

    def place_around(self, point: Array, side: int = MAX_SIDE) -> Footprint:
        """Return a tile that is centred on a (2,) position in the picture, and not on the grid."""
        starts, stops = [], []
        for middle, length in zip(point, self.lengths, strict=True):
            start = max(min(int(middle / self.scale) - side // 2, length - side), 0)
            starts.append(start // 2 * 2)
            stops.append(min(starts[-1] + side, length))
        return self._place(starts, stops)

    def tiles_over(self, box: Box) -> list[Index]:
        """Return the tiles that have any weight in a box of the picture, row by row."""
        numbers = []
        for span, length in zip(box, self.lengths, strict=True):
            count, stride = _spacing(length)
            first = int((span.start / self.scale - MARGIN - FEATHER) // stride)
            last = int((span.stop / self.scale - MARGIN + FEATHER) // stride)
            numbers.append(range(min(max(first, 0), count - 1), min(max(last, 0), count - 1) + 1))
        return list(product(numbers[0], numbers[1]))

    def weight(self, index: Index, rows: Array, columns: Array) -> Array:
        """Return a tile's (M, N) weight at (M,) and (N,) distances from the picture's corner.

        The weights of all tiles add up to 1 everywhere.
        """
        factors = []
        for number, positions, length in zip(index, (rows, columns), self.lengths, strict=True):
            count, stride = _spacing(length)
            beyond_line = positions / self.scale - number * stride - MARGIN
            share = np.ones(len(positions))
            if number > 0:
                share = np.minimum(share, 0.5 + beyond_line / (2 * FEATHER))
            if number < count - 1:
                share = np.minimum(share, 0.5 + (stride - beyond_line) / (2 * FEATHER))
            factors.append(smoothstep(share))
        return np.outer(*factors)

    def own_weight(self, index: Index) -> Array:
        """Return a tile's weight at each of its working pixels."""
        place = self.place(index)
        return self.weight(index, place.centres(0), place.centres(1))
