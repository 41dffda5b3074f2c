"""The pixels that one tile relit, in a form that is small enough to send and to store."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.model.encoding import Encoding
from ...core.numerics.boxes import overlap, sides, within
from ...core.numerics.resampling import bounding_box
from ...core.tiling.blending import blend
from ...core.tiling.grid import Grid, Index
from ...core.types import Array, Box
from ...io.images.tiff.changes import changed_pixels

HEADER = struct.Struct("<5Q")  # top, left, height, width and channels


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
        if not (where := changed_pixels(before, after)).any():
            return None
        tight = bounding_box(where)
        corner = tuple(slice(-span.start, 0) for span in box)
        placed = within(tight, (corner[0], corner[1]))
        return cls(
            placed,
            np.packbits(where[tight], axis=1),
            after.reshape(-1, after.shape[2]).take(np.flatnonzero(where), axis=0),
        )

    @classmethod
    def from_bytes(cls, content: bytes, dtype: np.dtype) -> "Change":
        """Undo `to_bytes`, for values of some type."""
        top, left, height, width, channels = HEADER.unpack_from(content)
        bits = np.frombuffer(content, np.uint8, height * -(-width // 8), HEADER.size)
        values = np.frombuffer(content, dtype.newbyteorder("<"), offset=HEADER.size + bits.size)
        box = slice(top, top + height), slice(left, left + width)
        return cls(box, bits.reshape(height, -1), values.reshape(-1, channels).astype(dtype))

    def to_bytes(self) -> bytes:
        """Return the change as it is stored in a journal."""
        rows, columns = self.box
        header = HEADER.pack(rows.start, columns.start, *sides(self.box), self.values.shape[1])
        values = self.values.astype(self.values.dtype.newbyteorder("<"))
        return header + self.bits.tobytes() + values.tobytes()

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


def apply_changes(
    original: Array, box: Box, changes: Mapping[Index, Change], grid: Grid, encoding: Encoding
) -> Array:
    """Return an (h, w, C) box of the survey with its tiles' changes, each by its weight."""
    layers = []
    for index in sorted(changes):  # the same order in any box, so that sums round alike
        if (change := changes[index].inside(box)) is None:
            continue
        part = within(change.box, box)
        relit = np.array(original[part], order="C")
        relit.reshape(-1, relit.shape[2])[np.flatnonzero(change.where)] = change.values
        rows, columns = (np.arange(span.start, span.stop) + 0.5 for span in change.box)
        layers.append((part, relit, grid.weight(index, rows, columns)))
    return blend(original, layers, encoding)
