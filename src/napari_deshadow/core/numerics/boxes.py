"""Measure, move and cut up boxes of a picture."""

from collections.abc import Sequence

from ..types import Box


def whole(shape: Sequence[int]) -> Box:
    """The box of a whole picture."""
    return slice(0, shape[0]), slice(0, shape[1])


def sides(box: Box) -> tuple[int, int]:
    """A box's height and width."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def overlap(one: Box, other: Box) -> Box | None:
    """What two boxes share, if anything."""
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )
    return (rows, columns) if min(sides((rows, columns))) > 0 else None


def within(part: Box, box: Box) -> Box:
    """A part, counted from the corner of a box."""
    rows, columns = (
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, box, strict=True)
    )
    return rows, columns


def enlarged(box: Box, factor: int) -> Box:
    """A box in pixels that are so many times smaller."""
    rows, columns = (slice(span.start * factor, span.stop * factor) for span in box)
    return rows, columns


def covering(box: Box, factor: int) -> Box:
    """The pixels, so many times larger, that hold a box."""
    rows, columns = (slice(span.start // factor, -(-span.stop // factor)) for span in box)
    return rows, columns


def pieces(box: Box, size: Sequence[int]) -> list[Box]:
    """A box cut along a grid that starts at the picture's corner, row by row."""
    rows, columns = (
        [
            slice(max(at, span.start), min(at + step, span.stop))
            for at in range(span.start // step * step, span.stop, step)
        ]
        for span, step in zip(box, size, strict=True)
    )
    return [(down, across) for down in rows for across in columns]
