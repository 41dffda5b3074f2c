"""Hold only the pixels that a tile has relit, and blend those of several tiles into the original.

Most of a survey does not change, so this form is small enough to send between workers, to cache,
and to keep in the journal.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.model.encoding import Encoding
from ...core.numerics.boxes import box_shape, intersect_boxes, relative_to_box
from ...core.numerics.resampling import bounding_box
from ...core.tiling.blending import blend
from ...core.tiling.grid import Grid, TileIndex
from ...core.types import Array, Box
from ...io.images.tiff.changes import changed_pixels

HEADER = struct.Struct("<5Q")  # of a stored change: top, left, height, width and channels


@dataclass(frozen=True, eq=False)
class Change:
    """New values for some of the pixels in a box of the survey."""

    box: Box
    bits: Array
    """Which pixels of the box have changed, packed eight to a byte along each row."""
    values: Array
    """(N, C): the new values of those pixels, row by row."""

    @classmethod
    def between(cls, before: Array, after: Array, box: Box) -> "Change | None":
        """Return the change between two (h, w, C) versions of a box, or None if they are equal."""
        changed = changed_pixels(before, after)
        if not changed.any():
            return None
        rows, columns = bounding_box(changed)
        top = box[0].start
        left = box[1].start
        in_survey = (
            slice(top + rows.start, top + rows.stop),
            slice(left + columns.start, left + columns.stop),
        )
        values = after.reshape(-1, after.shape[2]).take(np.flatnonzero(changed), axis=0)
        return cls(in_survey, np.packbits(changed[rows, columns], axis=1), values)

    @classmethod
    def from_bytes(cls, content: bytes, dtype: np.dtype) -> "Change":
        """Read what `to_bytes` wrote. The values' type is not stored, so it must be given."""
        top, left, height, width, channels = HEADER.unpack_from(content)
        bytes_per_row = -(-width // 8)
        bits = np.frombuffer(content, np.uint8, height * bytes_per_row, HEADER.size)
        values = np.frombuffer(content, dtype.newbyteorder("<"), offset=HEADER.size + bits.size)
        box = slice(top, top + height), slice(left, left + width)
        return cls(box, bits.reshape(height, -1), values.reshape(-1, channels).astype(dtype))

    def to_bytes(self) -> bytes:
        """Return the change as a journal stores it: `HEADER`, bits, and little-endian values."""
        rows, columns = self.box
        header = HEADER.pack(rows.start, columns.start, *box_shape(self.box), self.values.shape[1])
        values = self.values.astype(self.values.dtype.newbyteorder("<"))
        return header + self.bits.tobytes() + values.tobytes()

    @property
    def nbytes(self) -> int:
        """The memory that it takes, by which a cache counts it."""
        return self.bits.nbytes + self.values.nbytes

    @property
    def where(self) -> Array:
        """(h, w) bool: the changed pixels of the box."""
        return np.unpackbits(self.bits, axis=1, count=box_shape(self.box)[1]).view(bool)

    def inside(self, box: Box) -> "Change | None":
        """Return the part of the change that lies in a box, or None if none does."""
        shared = intersect_boxes(self.box, box)
        if shared is None:
            return None
        if shared == self.box:
            return self
        changed = self.where
        rows, columns = relative_to_box(shared, self.box)
        if not changed[rows, columns].any():
            return None
        # The values are in row order. Skip those of the rows above, and of the values in the wanted
        # rows, take those in the wanted columns.
        skipped = np.count_nonzero(changed[: rows.start])
        in_columns = np.zeros_like(changed[rows])
        in_columns[:, columns] = True
        positions = np.flatnonzero(in_columns[changed[rows]])
        values = self.values.take(skipped + positions, axis=0)
        return Change(shared, np.packbits(changed[rows, columns], axis=1), values)


def apply_changes(
    original: Array, box: Box, changes: Mapping[TileIndex, Change], grid: Grid, encoding: Encoding
) -> Array:
    """Blend the changes of overlapping tiles into a box of the survey.

    Parameters
    ----------
    original : (h, w, C) array
        The stored values in the box.
    box : (slice, slice)
    changes : dict
        The change of each tile, by its index in the grid.
    grid : Grid
        Gives each tile's weight.
    encoding : Encoding

    Returns
    -------
    (h, w, C) array
        ``original + sum(weight * (relit - original))``, in the type of ``original``.
    """
    layers = []
    # A fixed order makes the sums round alike, whatever box a pixel is read in.
    for index in sorted(changes):
        change = changes[index].inside(box)
        if change is None:
            continue
        part = relative_to_box(change.box, box)
        relit = np.array(original[part], order="C")
        relit.reshape(-1, relit.shape[2])[np.flatnonzero(change.where)] = change.values
        rows, columns = change.box
        row_centres = np.arange(rows.start, rows.stop) + 0.5
        column_centres = np.arange(columns.start, columns.stop) + 0.5
        layers.append((part, relit, grid.weight(index, row_centres, column_centres)))
    return blend(original, layers, encoding)
