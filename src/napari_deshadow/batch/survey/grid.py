"""The overlapping windows in which a survey is worked on. Sizes are in working pixels.

Each tier of windows is four times as coarse as the one below, and takes the shadows that are too
thick for it. A window lies wholly inside its parent, on the grid of its parent's pixels.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.numerics.boxes import covering, enlarged, overlap, whole
from ...core.types import Array, Box
from ...core.windows.feathering import ramp

STRIDE, MARGIN = 512, 64
SIDE = STRIDE + 2 * MARGIN
FEATHER = 32  # either side of the line between two windows; the rest of a margin is only context
RATIO, TIERS = 4, 3
ALIGNMENT = RATIO ** (TIERS - 1)
THICK = 144  # the radius of a shadow across which a window may find no light

Index = tuple[int, int]


def _count(length: int) -> int:
    return 1 if length <= SIDE else -(-(length - MARGIN) // STRIDE)


def _span(index: int, length: int) -> slice:
    """Windows at the rim move inwards, so that they see as much as the others."""
    start = max(min(index * STRIDE - MARGIN, (length - SIDE) // ALIGNMENT * ALIGNMENT), 0)
    return slice(start, length if index == _count(length) - 1 else start + SIDE)


@dataclass(frozen=True)
class Grid:
    """One tier's windows."""

    shape: tuple[int, int]
    """The survey's, in its own pixels."""
    scale: int
    """How many of those make a working pixel."""
    tier: int = 0

    @property
    def lengths(self) -> tuple[int, int]:
        """The survey's working size."""
        return -(-self.shape[0] // self.scale), -(-self.shape[1] // self.scale)

    @property
    def coarser(self) -> "Grid | None":
        """The next tier, unless this is the last, or one window holds everything."""
        if self.tier + 1 == TIERS or max(self.lengths) <= SIDE or min(self.lengths) < THICK:
            return None
        return Grid(self.shape, self.scale * RATIO, self.tier + 1)

    def window(self, index: Index) -> Box:
        """A window's working pixels."""
        rows, columns = map(_span, index, self.lengths)
        return rows, columns

    def full_size(self, box: Box) -> Box:
        """The survey's pixels under some working pixels."""
        found = overlap(enlarged(box, self.scale), whole(self.shape))
        assert found
        return found

    def holding(self, child: Index) -> Index:
        """The window that holds one of the tier below."""
        row, column = (
            min(at // RATIO, _count(length) - 1)
            for at, length in zip(child, self.lengths, strict=True)
        )
        return row, column

    def bearing_on(self, box: Box) -> list[Index]:
        """The windows that have a say in a box of the survey, row by row."""
        rows, columns = (
            range(
                min(max(span.start - FEATHER, 0) // STRIDE, _count(length) - 1),
                min((span.stop - 1 + FEATHER) // STRIDE + 1, _count(length)),
            )
            for span, length in zip(covering(box, self.scale), self.lengths, strict=True)
        )
        return list(product(rows, columns))

    def weights(self, index: Index, box: Box) -> list[Array]:
        """A window's say in each row and each column of a box of the survey. All add up to 1."""
        found = []
        for at, span, length in zip(index, box, self.lengths, strict=True):
            place = (np.arange(span.start, span.stop) + 0.5) / self.scale - at * STRIDE
            rise, fall = (
                np.clip((place - line) / (2 * FEATHER) + 0.5, 0, 1) for line in (0, STRIDE)
            )
            share = np.minimum(np.maximum(rise, at == 0), 1 - fall * (at < _count(length) - 1))
            found.append(ramp(share))
        return found
