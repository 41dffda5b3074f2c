"""Decode any box of one TIFF page, a tile at a time.

A strip counts as a tile that is as wide as the page.

tifffile's ``aszarr`` does a similar job, but cannot take the place of this module. As of tifffile
2026.3.3 and zarr 3.1:

- It ignores LERC's validity mask. NaN comes back as a number, and a tile whose alpha is stored in
  that mask raises "corrupted tile".
- It fails on an RGB JPEG that is stored band by band ("Bogus JPEG colorspace").
- Its store holds an open file, so it cannot be pickled for a Dask worker.
- It reads only from a finished TIFF. Overviews are computed from tiles that are still in a `Spool`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ....core.numerics.boxes import overlap, pieces, sides, whole, within
from ....core.types import Array, Box
from ..cache import Memo
from ..tags.directories import LONG, SHORT, STRIPS, TILES, Directory, Tag, Tree
from .coding import (
    BITS,
    CODING_TAGS,
    COMPRESSION,
    PHOTOMETRIC,
    PLANAR,
    PREDICTOR,
    ROWS,
    SAMPLES,
    TILE_HEIGHT,
    TILE_WIDTH,
    Codec,
    Photometric,
    decode_page,
)
from .layout import HEIGHT, REDUCED, SUBFILE_TYPE, WIDTH, Layout, size_of
from .segments import Segments, attach_segments

NEW_TILE = 512  # pixels a side, where no file sets it
DECODED_BYTES = 48 << 20


def coding_of(page: Directory) -> Directory:
    """Only the tags that say how a page's segments are coded."""
    wanted = set(CODING_TAGS) - {*STRIPS, *TILES}
    return Directory({code: tag for code, tag in page.tags.items() if code in wanted})


def with_size(page: Directory, size: tuple[int, int]) -> Directory:
    """A page's tags, for another height and width."""
    return replace(
        page, tags=page.tags | {HEIGHT: Tag.of(LONG, size[:1]), WIDTH: Tag.of(LONG, size[1:])}
    )


@dataclass(frozen=True, eq=False)
class Tiling:
    """How a page is cut into segments."""

    size: tuple[int, int]
    tile: tuple[int, int]
    planes: int

    @classmethod
    def of(cls, page: Directory) -> "Tiling":
        """As a page's tags say."""
        height, width = size_of(page)
        rows = page.number(TILE_HEIGHT) or min(page.number(ROWS) or height, height)
        planes = page.number(SAMPLES, 1) if page.number(PLANAR) == 2 else 1
        return cls((height, width), (rows, page.number(TILE_WIDTH) or width), planes)

    @property
    def counts(self) -> tuple[int, int]:
        """The rows and the columns of tiles."""
        return -(-self.size[0] // self.tile[0]), -(-self.size[1] // self.tile[1])

    def __len__(self) -> int:
        return self.counts[0] * self.counts[1] * self.planes

    def tiles_over(self, box: Box) -> Iterator[Box]:
        """The tiles in which a box lies, as far as they are on the page."""
        rows, columns = (
            slice(span.start // step * step, min(-(-span.stop // step) * step, side))
            for span, step, side in zip(box, self.tile, self.size, strict=True)
        )
        yield from pieces((rows, columns), self.tile)

    def numbers(self, tile: Box) -> range:
        """A tile's segments, one for each plane."""
        (down, across), (rows, columns) = self.counts, tile
        first = rows.start // self.tile[0] * across + columns.start // self.tile[1]
        return range(first, len(self), down * across)


def new_layout(
    shapes: Sequence[tuple[int, ...]],
    dtype: np.dtype,
    alpha: bool,
    *,
    tile: tuple[int, int] = (NEW_TILE, NEW_TILE),
    bits: int | None = None,
    grey: bool = False,
) -> Layout:
    """For pixels that come from no TIFF: Deflate tiles, and an overview for each further shape.

    ``bits`` are those of packed values. With ``grey``, three bands are not called RGB.
    """
    bands = (*shapes[0], 1)[2]
    values = {
        PHOTOMETRIC: Photometric.MINISBLACK if grey or bands - alpha < 3 else Photometric.RGB,
        COMPRESSION: Codec.ADOBE_DEFLATE,
        PREDICTOR: 3 if dtype.kind == "f" else 2 if dtype.itemsize < 8 else 1,
        SAMPLES: bands,
        BITS: bits or 0,
        TILE_HEIGHT: tile[0],
        TILE_WIDTH: tile[1],
    }
    like = {code: Tag.of(SHORT, [value]) for code, value in values.items() if value}
    pages = [
        with_size(
            Directory(like | {SUBFILE_TYPE: Tag.of(LONG, [REDUCED * (n > 0)])}, offset=n),
            (it[0], it[1]),
        )
        for n, it in enumerate(shapes)
    ]
    return Layout(Tree(pages), 1, {0: list(range(1, len(pages)))}, False)


@dataclass(frozen=True, eq=False)
class TiledPage:
    """Decodes any box of a page."""

    coding: Directory
    order: str
    segments: Segments
    dtype: np.dtype
    fill: float = 0
    """The value of tiles that the file leaves out."""
    _decoded: Memo = field(default_factory=lambda: Memo(DECODED_BYTES))

    @cached_property
    def tiling(self) -> Tiling:
        """Its size, and that of its tiles."""
        return Tiling.of(self.coding)

    @property
    def bands(self) -> int:
        """The number of values in a pixel."""
        return self.coding.number(SAMPLES, 1)

    def _decode(self, tile: Box) -> Array:
        segments = [self.segments[number] for number in self.tiling.numbers(tile)]
        with np.errstate(invalid="ignore"):
            fill = np.array(self.fill).astype(self.dtype)
        if not any(segments):
            return np.broadcast_to(fill, (*sides(tile), self.coding.number(SAMPLES, 1)))
        page = attach_segments(with_size(self.coding, sides(tile)), segments)
        pixels = np.atleast_3d(decode_page(page, self.order)[0])
        pixels[..., [plane for plane, segment in enumerate(segments) if not segment]] = fill
        return pixels

    def read(self, box: Box) -> Array:
        """(h, w, C)."""
        out = np.empty((*sides(box), self.coding.number(SAMPLES, 1)), self.dtype)
        for tile in self.tiling.tiles_over(box) if overlap(box, whole(self.tiling.size)) else ():
            shared = overlap(tile, box)
            assert shared
            first = self.tiling.numbers(tile)[0]
            pixels = self._decoded.get(first, partial(self._decode, tile))
            out[within(shared, box)] = pixels[within(shared, tile)]
        return out
