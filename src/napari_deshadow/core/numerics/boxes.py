"""Measure, move and split boxes.

A box is a pair of slices, ``(rows, columns)``, each with an explicit start and stop. It indexes an
image directly, as ``image[box]``.
"""

from collections.abc import Sequence

from ..types import Box


def whole_box(shape: Sequence[int]) -> Box:
    """Return the box that covers an image of a given shape."""
    return slice(0, shape[0]), slice(0, shape[1])


def box_shape(box: Box) -> tuple[int, int]:
    """Return the height and the width of a box."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def intersect_boxes(one: Box, other: Box) -> Box | None:
    """Return the intersection of two boxes, or None if they have no pixel in common."""
    rows = slice(max(one[0].start, other[0].start), min(one[0].stop, other[0].stop))
    columns = slice(max(one[1].start, other[1].start), min(one[1].stop, other[1].stop))
    if rows.start >= rows.stop or columns.start >= columns.stop:
        return None
    return rows, columns


def relative_to_box(part: Box, box: Box) -> Box:
    """Return ``part`` relative to the corner of ``box``, so that it indexes ``image[box]``."""
    rows, columns = part
    top = box[0].start
    left = box[1].start
    return (
        slice(rows.start - top, rows.stop - top),
        slice(columns.start - left, columns.stop - left),
    )


def scale_box_up(box: Box, factor: int) -> Box:
    """Return the same box in an image that is ``factor`` times larger."""
    rows, columns = box
    return (
        slice(rows.start * factor, rows.stop * factor),
        slice(columns.start * factor, columns.stop * factor),
    )


def ceil_divide(numerator: int, denominator: int) -> int:
    """Divide two integers, and round up."""
    return -(-numerator // denominator)


def scale_box_down(box: Box, factor: int) -> Box:
    """Return the same box in an image that is ``factor`` times smaller, rounded outwards."""
    rows, columns = box
    return (
        slice(rows.start // factor, ceil_divide(rows.stop, factor)),
        slice(columns.start // factor, ceil_divide(columns.stop, factor)),
    )


def _split_span(span: slice, length: int) -> list[slice]:
    """Cut a slice at every multiple of ``length``."""
    first = span.start // length * length
    return [
        slice(max(start, span.start), min(start + length, span.stop))
        for start in range(first, span.stop, length)
    ]


def split_box(box: Box, size: Sequence[int]) -> list[Box]:
    """Split a box along a regular grid.

    Parameters
    ----------
    box : Box
        The box to split.
    size : (int, int)
        The height and the width of the grid's cells. The grid starts at the corner of the image,
        not of the box, so the pieces on any side of the box may be smaller.

    Returns
    -------
    list of Box
        The pieces, row by row.
    """
    height, width = size
    row_spans = _split_span(box[0], height)
    column_spans = _split_span(box[1], width)
    return [(rows, columns) for rows in row_spans for columns in column_spans]
