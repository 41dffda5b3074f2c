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

from ....core.numerics.boxes import (
    box_shape,
    intersect_boxes,
    relative_to_box,
    split_box,
    whole_box,
)
from ....core.types import Array, Box
from ..cache import ResultCache
from ..tags.directories import LONG, SHORT, STRIPS, TILES, Directory, Tag, Tree
from .coding import (
    BAND_BY_BAND,
    BITS,
    CODING_TAGS,
    COMPRESSION,
    FLOAT_PREDICTOR,
    INTEGER_PREDICTOR,
    NO_PREDICTOR,
    PLANAR,
    PREDICTOR,
    ROWS_PER_STRIP,
    SAMPLES,
    TILE_HEIGHT,
    TILE_WIDTH,
    Codec,
    Photometric,
    count_bands,
    decode_page,
)
from .layout import HEIGHT, PHOTOMETRIC, REDUCED, SUBFILE_TYPE, WIDTH, Layout, size_of
from .segments import Segments, attach_segments

DEFAULT_TILE_SIDE = 512  # pixels; used where no original file sets it
CACHE_BYTES = 48 << 20  # of decoded tiles, for each page


def coding_of(page: Directory) -> Directory:
    """Return only the tags that say how a page's segments are encoded, and not where they lie."""
    wanted = set(CODING_TAGS) - {*STRIPS, *TILES}
    return Directory({code: tag for code, tag in page.tags.items() if code in wanted})


def with_size(page: Directory, size: tuple[int, int]) -> Directory:
    """Return a page whose tags give another height and width."""
    height, width = size
    size_tags = {HEIGHT: Tag.of(LONG, [height]), WIDTH: Tag.of(LONG, [width])}
    return replace(page, tags=page.tags | size_tags)


@dataclass(frozen=True, eq=False)
class Tiling:
    """How a page is cut into segments. Its ``len`` is the number of segments."""

    size: tuple[int, int]
    """The height and the width of the page."""
    tile: tuple[int, int]
    """The height and the width of one tile."""
    planes: int
    """The segments in each tile: one for each band if the page is stored band by band, else 1."""

    @classmethod
    def of(cls, page: Directory) -> "Tiling":
        """Return the tiling that a page's tags describe."""
        height, width = size_of(page)
        strip_height = min(page.number(ROWS_PER_STRIP) or height, height)
        tile = page.number(TILE_HEIGHT) or strip_height, page.number(TILE_WIDTH) or width
        planes = page.number(SAMPLES, 1) if page.number(PLANAR) == BAND_BY_BAND else 1
        return cls((height, width), tile, planes)

    @property
    def counts(self) -> tuple[int, int]:
        """The number of rows and of columns of tiles."""
        return -(-self.size[0] // self.tile[0]), -(-self.size[1] // self.tile[1])

    def __len__(self) -> int:
        return self.counts[0] * self.counts[1] * self.planes

    def tiles_over(self, box: Box) -> Iterator[Box]:
        """Yield the box of each tile that overlaps a box, cut off at the edge of the page."""
        spans = []
        for span, tile_side, page_side in zip(box, self.tile, self.size, strict=True):
            start = span.start // tile_side * tile_side
            stop = -(-span.stop // tile_side) * tile_side
            spans.append(slice(start, min(stop, page_side)))
        yield from split_box((spans[0], spans[1]), self.tile)

    def segment_numbers(self, tile: Box) -> range:
        """Return the numbers of a tile's segments. TIFF orders them by plane, row and column."""
        tile_rows, tile_columns = self.counts
        row = tile[0].start // self.tile[0]
        column = tile[1].start // self.tile[1]
        return range(row * tile_columns + column, len(self), tile_rows * tile_columns)


def new_layout(
    shapes: Sequence[tuple[int, ...]],
    dtype: np.dtype,
    alpha: bool,
    *,
    tile: tuple[int, int] = (DEFAULT_TILE_SIDE, DEFAULT_TILE_SIDE),
    bits: int | None = None,
    grey: bool = False,
) -> Layout:
    """Return a layout of Deflate-compressed tiles, for pixels that come from no TIFF.

    Parameters
    ----------
    shapes : sequence of tuple
        The (H, W) or (H, W, C) shape of the photo, and then that of each overview.
    dtype : numpy.dtype
    alpha : bool
        Whether the last band is alpha.
    tile : (int, int)
        The height and the width of a tile. Both must be multiples of 16.
    bits : int, optional
        The bit depth, if the values are to be packed.
    grey : bool
        If true, even three or more bands are not tagged as RGB.

    Returns
    -------
    Layout
        Its pages have the ids 0, 1 and so on. They have tags, but no segments.
    """
    bands = count_bands(shapes[0])
    colour_bands = bands - 1 if alpha else bands
    if dtype.kind == "f":
        predictor = FLOAT_PREDICTOR
    elif dtype.itemsize < 8:
        predictor = INTEGER_PREDICTOR
    else:
        predictor = NO_PREDICTOR
    values = {
        PHOTOMETRIC: Photometric.MINISBLACK if grey or colour_bands < 3 else Photometric.RGB,
        COMPRESSION: Codec.ADOBE_DEFLATE,
        PREDICTOR: predictor,
        SAMPLES: bands,
        TILE_HEIGHT: tile[0],
        TILE_WIDTH: tile[1],
    }
    if bits:
        values[BITS] = bits
    tags = {code: Tag.of(SHORT, [value]) for code, value in values.items()}

    pages = []
    for level, shape in enumerate(shapes):
        subfile_type = Tag.of(LONG, [REDUCED if level > 0 else 0])
        page = Directory(tags | {SUBFILE_TYPE: subfile_type}, offset=level)
        pages.append(with_size(page, (shape[0], shape[1])))
    overviews = {0: list(range(1, len(pages)))}
    return Layout(Tree(pages), frames=1, overviews=overviews, cloud_optimised=False)


@dataclass(frozen=True, eq=False)
class TiledPage:
    """Decodes any box of a page, and caches the latest tiles. Threads may share it."""

    coding: Directory
    """The page's tags, as `coding_of` gives them."""
    order: str
    """The byte order of the file."""
    segments: Segments
    dtype: np.dtype
    fill: float = 0
    """The value of the tiles that a sparse file leaves out."""
    _cache: ResultCache = field(default_factory=lambda: ResultCache(CACHE_BYTES))

    @cached_property
    def tiling(self) -> Tiling:
        """The size of the page and of its tiles."""
        return Tiling.of(self.coding)

    @property
    def bands(self) -> int:
        """The number of values in a pixel."""
        return self.coding.number(SAMPLES, 1)

    def _decode(self, tile: Box) -> Array:
        """Decode one tile, as a page of its own."""
        segments = [self.segments[number] for number in self.tiling.segment_numbers(tile)]
        with np.errstate(invalid="ignore"):  # The fill may be NaN, and the type an integer.
            fill = np.array(self.fill).astype(self.dtype)
        if not any(segments):
            return np.broadcast_to(fill, (*box_shape(tile), self.bands))
        page = attach_segments(with_size(self.coding, box_shape(tile)), segments)
        pixels = np.atleast_3d(decode_page(page, self.order)[0])
        omitted_planes = [plane for plane, segment in enumerate(segments) if not segment]
        pixels[..., omitted_planes] = fill
        return pixels

    def read(self, box: Box) -> Array:
        """Return the (h, w, C) stored values in a box of the page."""
        pixels = np.empty((*box_shape(box), self.bands), self.dtype)
        if intersect_boxes(box, whole_box(self.tiling.size)) is None:
            return pixels
        for tile in self.tiling.tiles_over(box):
            shared = intersect_boxes(tile, box)
            assert shared
            key = self.tiling.segment_numbers(tile)[0]
            decoded = self._cache.get(key, partial(self._decode, tile))
            pixels[relative_to_box(shared, box)] = decoded[relative_to_box(shared, tile)]
        return pixels
