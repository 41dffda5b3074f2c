"""A page's segments, as a sequence that reads each one only when it is asked for.

A segment is one compressed tile or strip. A page in memory has a plain list of them. A page that
is streamed has `LazySegments`, so that the same code can write both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.types import Array
from ..reading import open_for_decoding
from ..tags.directories import FIELD_DTYPES, LONG, TILES, Directory, Tag
from .coding import TILE_WIDTH


class LazySegments:
    """Segments whose lengths are known before any is read. Subclasses define indexing."""

    lengths: Array
    """(N,) integers: the bytes in each segment. A sparse file leaves out those of length 0."""

    def __getitem__(self, number: int) -> bytes | memoryview:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[bytes | memoryview]:
        return (self[number] for number in range(len(self)))


Segments = LazySegments | Sequence[bytes | memoryview]


def _tag_values(page: Directory, code: int) -> Array:
    """Return a tag's numbers without copying them. A missing tag has none."""
    tag = page.tags.get(code)
    if tag is None:
        return np.zeros(0, int)
    return np.frombuffer(tag.data, "<" + FIELD_DTYPES[tag.kind])


class FileSegments(LazySegments):
    """The segments of a page in a file. Each read opens the file, so threads need no lock."""

    def __init__(self, path: Path, page: Directory) -> None:
        offsets_tag, lengths_tag = page.segment_tags
        self._path = path
        self.offsets = _tag_values(page, offsets_tag)
        self.lengths = _tag_values(page, lengths_tag)

    def __getitem__(self, number: int) -> bytes:
        length = int(self.lengths[number])
        if length == 0:
            return b""
        with open_for_decoding(self._path) as file:
            file.seek(int(self.offsets[number]))
            data = file.read(length)
            if len(data) < length:
                raise EOFError("the pixel data runs past the end of the file")
            return data


def segments_of(page: Directory) -> Segments:
    """Return a page's segments in a form that can be indexed."""
    if isinstance(page.segments, LazySegments):
        return page.segments
    return list(page.segments)


def segment_lengths(segments: Segments) -> Array:
    """Return the (N,) int64 lengths of some segments in bytes, without reading lazy ones."""
    if isinstance(segments, LazySegments):
        return segments.lengths.astype(np.int64)
    return np.array([len(segment) for segment in segments], np.int64)


def attach_segments(page: Directory, segments: Segments) -> Directory:
    """Return a page that holds some segments, ready to be written or decoded."""
    tags = page.tags
    if TILE_WIDTH in tags:
        # The presence of TileOffsets tells tiles from strips. The writer fills in its values.
        tags = tags | {TILES[0]: Tag.of(LONG, [0])}
    return replace(page, tags=tags, segments=segments)
