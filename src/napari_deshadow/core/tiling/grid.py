"""Lay a grid of overlapping tiles over a picture, with blend weights that add up to 1.

Along each axis, tile n runs from ``n * stride`` to ``(n + 1) * stride + 2 * MARGIN``, in working
pixels. The *seam* between two tiles is the middle of their overlap. The weights cross over within
`FEATHER` of it, and the rest of the overlap only gives the detector context.
"""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np

from ..model.footprint import Footprint
from ..types import Array, Box

# These sizes are in working pixels.
MAX_STRIDE = 512  # The largest distance from one tile to the next.
MARGIN = 64  # A tile reaches this far beyond a seam.
MAX_SIDE = MAX_STRIDE + 2 * MARGIN  # The side of a tile. The last one may be `MARGIN` longer.
FEATHER = 40  # The weights change within this distance of a seam.
ALIGNMENT = 16  # Strides are multiples of this, so tiles start on the pixels of coarser grids.

TileIndex = tuple[int, int]
"""The row and the column of a tile in its grid."""


def smoothstep(values: Array) -> Array:
    """Return ``3 x**2 - 2 x**3`` as float32, where x is the values clipped to 0 and 1."""
    x = np.clip(values, 0, 1).astype(np.float32)
    return np.asarray(x * x * (3 - 2 * x))


def _count_and_stride(length: int) -> tuple[int, int]:
    """Return the number of tiles along a length, and the least stride with which they cover it."""
    if length <= MAX_SIDE + MARGIN:
        return 1, length
    inner_length = length - 2 * MARGIN
    count = ceil(inner_length / MAX_STRIDE)
    stride = ceil(inner_length / count / ALIGNMENT) * ALIGNMENT
    # The stride was rounded up, and the last tile may be longer, so fewer tiles may do.
    return ceil((inner_length - MARGIN) / stride), stride


@dataclass(frozen=True)
class Grid:
    """Tiles that cover a picture.

    They depend only on the picture's size and the tile scale, so a pixel's result does not depend
    on which other tiles are run, or in which order.
    """

    shape: tuple[int, int]
    """The picture's height and width, in its own pixels."""
    scale: float
    """The tile scale: the side of a working pixel, in those pixels. It is a multiple of 0.5."""

    @property
    def working_size(self) -> tuple[int, int]:
        """The picture's height and width, in working pixels."""
        return ceil(self.shape[0] / self.scale), ceil(self.shape[1] / self.scale)

    def __len__(self) -> int:
        rows, _ = _count_and_stride(self.working_size[0])
        columns, _ = _count_and_stride(self.working_size[1])
        return rows * columns

    def _footprint_between(self, starts: list[int], stops: list[int]) -> Footprint:
        """Return the footprint from one corner to another, both in working pixels."""
        top = int(starts[0] * self.scale)
        left = int(starts[1] * self.scale)
        bottom = min(int(stops[0] * self.scale), self.shape[0])
        right = min(int(stops[1] * self.scale), self.shape[1])
        shape = stops[0] - starts[0], stops[1] - starts[1]
        return Footprint((top, left), (bottom - top, right - left), shape, self.shape)

    def footprint(self, index: TileIndex) -> Footprint:
        """Return the footprint of one tile."""
        starts = []
        stops = []
        for number, length in zip(index, self.working_size, strict=True):
            count, stride = _count_and_stride(length)
            starts.append(number * stride)
            stops.append(length if number == count - 1 else (number + 1) * stride + 2 * MARGIN)
        return self._footprint_between(starts, stops)

    def footprint_around(self, point: Array, side: int = MAX_SIDE) -> Footprint:
        """Return the footprint of a tile that is not on the grid, but centred on a point.

        ``point`` is a row and a column of the picture, and ``side`` is in working pixels. Near the
        border, the tile is moved so that it stays inside the picture.
        """
        starts = []
        stops = []
        for centre, length in zip(point, self.working_size, strict=True):
            start = max(min(int(centre / self.scale) - side // 2, length - side), 0)
            # An even start falls on a whole pixel of the picture, at any tile scale.
            start = start // 2 * 2
            starts.append(start)
            stops.append(min(start + side, length))
        return self._footprint_between(starts, stops)

    def tiles_over(self, box: Box) -> list[TileIndex]:
        """Return the tiles that have any weight in a box of the picture, row by row."""
        numbers = []
        for span, length in zip(box, self.working_size, strict=True):
            count, stride = _count_and_stride(length)
            first = int((span.start / self.scale - MARGIN - FEATHER) // stride)
            last = int((span.stop / self.scale - MARGIN + FEATHER) // stride)
            first = min(max(first, 0), count - 1)
            last = min(max(last, 0), count - 1)
            numbers.append(range(first, last + 1))
        return list(product(numbers[0], numbers[1]))

    def weight(self, index: TileIndex, rows: Array, columns: Array) -> Array:
        """Return a tile's blend weight on a grid of points.

        Parameters
        ----------
        index : (int, int)
            The tile.
        rows, columns : (M,) and (N,) arrays
            Distances from the picture's top and left edges, in its pixels.

        Returns
        -------
        (M, N) float32 array
            From 0 to 1. At each point, the weights of all tiles add up to 1.
        """
        factors = []
        for number, distances, length in zip(
            index, (rows, columns), self.working_size, strict=True
        ):
            count, stride = _count_and_stride(length)
            # Each ramp is 0.5 on its seam, and smoothstep(x) + smoothstep(1 - x) = 1.
            past_seam = distances / self.scale - number * stride - MARGIN
            ramp = np.ones(len(distances))
            if number > 0:
                ramp = np.minimum(ramp, 0.5 + past_seam / (2 * FEATHER))
            if number < count - 1:
                ramp = np.minimum(ramp, 0.5 + (stride - past_seam) / (2 * FEATHER))
            factors.append(smoothstep(ramp))
        return np.outer(*factors)

    def tile_weight(self, index: TileIndex) -> Array:
        """Return a tile's (h, w) blend weight at each of its working pixels."""
        tile = self.footprint(index)
        return self.weight(index, tile.centres(0), tile.centres(1))
