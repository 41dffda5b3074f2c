"""The pixels that one window relit, and the blend of several windows that leaves no seam."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.inputs.encoding import Encoding
from ...core.numerics.boxes import overlap, sides, within
from ...core.numerics.resampling import any_band, bounding_box
from ...core.types import Array, Box
from .grid import Grid, Index


@dataclass(frozen=True, eq=False)
class Change:
    """New values for some pixels in a box of the survey."""

    box: Box
    bits: Array
    """Which pixels, packed along each row."""
    values: Array
    """(N, C), row by row."""

    @classmethod
    def between(cls, before: Array, after: Array, box: Box) -> "Change | None":
        """Where two (h, w, C) versions of a box differ."""
        if not (where := differing(before, after)).any():
            return None
        tight = bounding_box(where)
        corner = tuple(slice(-span.start, 0) for span in box)
        placed = within(tight, (corner[0], corner[1]))
        return cls(placed, np.packbits(where[tight], axis=1), after[where])

    @property
    def nbytes(self) -> int:
        """What it holds."""
        return self.bits.nbytes + self.values.nbytes

    @property
    def where(self) -> Array:
        """(h, w) bool."""
        return np.unpackbits(self.bits, axis=1, count=sides(self.box)[1]).view(bool)

    def inside(self, box: Box) -> "Change | None":
        """The part in a box, if there is one."""
        if (shared := overlap(self.box, box)) is None:
            return None
        if shared == self.box:
            return self
        where, (rows, columns) = self.where, within(shared, self.box)
        if not where[rows, columns].any():
            return None
        wanted = np.zeros_like(where[rows])
        wanted[:, columns] = True
        first, picks = np.count_nonzero(where[: rows.start]), np.flatnonzero(wanted[where[rows]])
        values = self.values.take(first + picks, axis=0)
        return Change(shared, np.packbits(where[rows, columns], axis=1), values)


def differing(before: Array, after: Array) -> Array:
    """(h, w): where two (h, w, C) pictures differ. NaN is NaN."""
    other = before != after
    return any_band(other & (before == before) if before.dtype.kind == "f" else other)


def blended(
    original: Array, box: Box, changes: Mapping[Index, Change], grid: Grid, encoding: Encoding
) -> Array:
    """An (h, w, C) box of the survey with its windows' changes, each as far as it has a say."""
    out = np.array(original, order="C")
    flat, exact = out.reshape(-1, out.shape[2]), np.result_type(out.dtype, np.float32)
    total, touched = np.zeros(flat.shape, exact), np.zeros(len(flat), bool)
    for index in sorted(changes):  # the same order in any box, so that sums round alike
        if (change := changes[index].inside(box)) is None:
            continue
        (rows, columns), corner = np.nonzero(change.where), within(change.box, box)
        down, across = grid.weights(index, change.box)
        at = (rows + corner[0].start) * out.shape[1] + columns + corner[1].start
        with np.errstate(invalid="ignore"):
            step = np.subtract(change.values, flat.take(at, axis=0), dtype=exact)
        step[~np.isfinite(step)] = 0
        total[at] += step * (down[rows] * across[columns])[:, None]
        touched[at] = True
    at = np.flatnonzero(touched)
    old, step = flat.take(at, axis=0), total.take(at, axis=0)
    new = (old + step if out.dtype.kind == "f" else np.rint(old + step)).astype(out.dtype)
    flat[at] = np.where((step != 0) & encoding.usable(new), new, old)
    return out
