"""Write a tiled TIFF that is never in memory as a whole.

Workers encode tiles with a `TileEncoder`. A `TileWriter` takes them in any order, and keeps them in
a temporary file beside the result. When all have arrived, it computes the overviews from them, and
writes everything in the layout of the original.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from ....core.numerics.boxes import box_shape, relative_to_box, whole_box
from ....core.numerics.compiling import parallel_map
from ....core.types import Array, Box, Progress
from ..metadata import Metadata
from ..provenance import embed_record
from ..tags.directories import SHORT, STRIPS, TILES, Directory, Tag, Tree
from ..writing import write_with_sidecars
from . import tags
from .coding import (
    TILE_HEIGHT,
    TILE_MULTIPLE,
    TILE_WIDTH,
    encode_page,
    has_same_coding,
    packed_bits,
)
from .layout import Layout, replace_pages, size_of
from .masks import mask_page
from .overviews import downsample_box
from .pages import for_new_file, lost_compression, replace_pixels
from .segments import FileSegments, LazySegments, Segments, attach_segments, segment_lengths
from .spool import Spool, SpooledSegments
from .tiled import TiledTiff
from .tiles import DEFAULT_TILE_SIDE, TiledPage, Tiling, coding_of
from .writing import write_tiff

TILES_PER_REPORT = 32  # tiles of an overview that are computed between two reports of progress
MAX_UNTILED_PIXELS = 2**22  # An overview in strips is computed whole, so a larger one gets tiles.

EncodedTiles = dict[tuple[int, int], bytes]
"""Segments, by the id of their page and their number in it."""


def _squeeze_band(pixels: Array) -> Array:
    """Return (h, w, 1) pixels as (h, w), and any others as they are."""
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _encode_tile(
    pixels: Array, page_id: int, coding: Directory, order: str, tile: Box
) -> EncodedTiles:
    """Encode the (h, w, C) pixels of one tile of a page."""
    if bits := packed_bits(coding, pixels.dtype):
        # A larger value would make `encode_page` store this tile in another depth than the rest.
        pixels = np.minimum(pixels, 2**bits - 1)
    segments = encode_page(_squeeze_band(pixels), coding, order).segments
    numbers = Tiling.of(coding).segment_numbers(tile)
    return {(page_id, number): bytes(data) for number, data in zip(numbers, segments, strict=True)}


def _can_copy_tiles(original: Directory, coding: Directory) -> bool:
    """Tell whether the segments of an original page are valid on a page with another coding."""
    has_same_planes = Tiling.of(coding).planes == Tiling.of(original).planes
    return has_same_planes and has_same_coding(coding, coding_of(original))


@dataclass(frozen=True, eq=False)
class TileEncoder:
    """Encodes the tiles of a photo. It is small enough to send to a worker with each task."""

    codings: dict[int, Directory]
    """The coding tags of the photo's page, or of one page for each band, by the page's id."""
    order: str
    """The byte order of the file."""
    skips_unchanged: bool
    """Whether the writer has the unchanged tiles already, so that they need no encoding."""
    is_capped: bool = False
    """Whether the colours are premultiplied, so that none may exceed its alpha."""

    @property
    def tiling(self) -> Tiling:
        """The size of the photo and of its tiles."""
        return Tiling.of(next(iter(self.codings.values())))

    def encode(self, pixels: Array, changed: Array, box: Box) -> EncodedTiles:
        """Encode the tiles in a box.

        Parameters
        ----------
        pixels : (h, w, C) array
        changed : (h, w) boolean array
            The pixels that differ from the original.
        box : (slice, slice)
            Where the pixels lie in the photo. It must consist of whole tiles.

        Returns
        -------
        dict
            The segments, for `TileWriter.put`.
        """
        if self.is_capped:
            pixels = np.where(changed[..., None], np.minimum(pixels, pixels[..., -1:]), pixels)
        encoded: EncodedTiles = {}
        bands_of_each_page = np.split(pixels, len(self.codings), axis=2)
        for (page_id, coding), bands in zip(self.codings.items(), bands_of_each_page, strict=True):
            for tile in Tiling.of(coding).tiles_over(box):
                part = relative_to_box(tile, box)
                if not self.skips_unchanged or changed[part].any():
                    encoded |= _encode_tile(bands[part], page_id, coding, self.order, tile)
        return encoded


class _ReportingSegments(LazySegments):
    """Segments that report the length of each as it is read, for the progress bar."""

    def __init__(self, segments: Segments, report: Callable[[int], None]) -> None:
        self._segments = segments
        self._report = report
        self.lengths = segment_lengths(segments)

    def __getitem__(self, number: int) -> bytes | memoryview:
        data = self._segments[number]
        self._report(len(data))
        return data


class _Counter:
    """Adds up the work that is done, and reports it as a share of the total."""

    def __init__(self, label: str, total: int, progress: Progress) -> None:
        self._label = label
        self._total = max(total, 1)
        self._progress = progress
        self._done = 0

    def add(self, amount: int) -> None:
        self._done += amount
        self._progress(self._label, self._done / self._total)


class TileWriter:
    """Collects the encoded tiles of a photo, and then writes its file.

    Pass what its ``encoder`` returns to `put`, and then call `finish`. Until then, no file appears
    in the folder. Always call `close`.

    Parameters
    ----------
    path : Path
        The file to write.
    origin : TiledTiff or Layout
        The file whose tags, masks and other pages are kept, or a layout from `new_layout`.
    metadata : Metadata
        The metadata of the result.
    blank : (1, 1, C) array
        One pixel. It gives the type and the bands, and the value for `fill_missing_tiles`.
    from_origin : bool
        Whether the pixels were read from ``origin``, so that its unchanged tiles can be copied.
    """

    def __init__(
        self,
        path: Path,
        origin: TiledTiff | Layout,
        metadata: Metadata,
        blank: Array,
        from_origin: bool,
    ) -> None:
        self._path = path
        self.metadata = metadata
        self._lost: list[str] = []
        self._file = origin if isinstance(origin, TiledTiff) else None
        self._layout = origin.layout if isinstance(origin, TiledTiff) else origin
        self._order = self._layout.tree.order
        originals = self._layout.pages
        page_ids = self._file.levels[0].pages if self._file else (0,)
        self._is_one_page = len(page_ids) == 1
        bands_per_page = blank.shape[2] // len(page_ids)
        self._blank = blank[..., :bands_per_page]

        # The tags of the pages that get new pixels. The overviews are added in `finish`.
        self._new_pages = {page_id: self._new_page(originals[page_id]) for page_id in page_ids}
        codings = {page_id: coding_of(page) for page_id, page in self._new_pages.items()}
        copies_tiles = from_origin and all(
            _can_copy_tiles(originals[page_id], codings[page_id]) for page_id in page_ids
        )
        is_capped = bool(self._file and self._file.capped and metadata.alpha)
        self.encoder = TileEncoder(codings, self._order, copies_tiles, is_capped)

        self._spool = Spool(path.parent)
        self._spooled: dict[int, SpooledSegments] = {}
        for page_id, coding in codings.items():
            unchanged = None
            if self._file and copies_tiles:
                unchanged = FileSegments(self._file.path, originals[page_id])
            self._spooled[page_id] = SpooledSegments(len(Tiling.of(coding)), self._spool, unchanged)

    def close(self) -> None:
        """Delete the temporary file."""
        self._spool.close()

    def put(self, tiles: EncodedTiles) -> None:
        """Store encoded tiles. Threads may call this at the same time, for different tiles."""
        for (page_id, number), data in tiles.items():
            self._spooled[page_id].put(number, data)

    def fill_missing_tiles(self) -> None:
        """Give the value of the blank pixel to every tile that has not been `put`."""
        ((page_id, coding),) = self.encoder.codings.items()
        blank_tile = np.tile(self._blank, (*self.encoder.tiling.tile, 1))
        (data,) = encode_page(_squeeze_band(blank_tile), coding, self._order).segments
        self._spooled[page_id].fill_missing(bytes(data))

    def finish(self, overwrite: bool, progress: Progress) -> None:
        """Compute the overviews, write the file and its sidecars, and warn of anything lost."""
        self._compute_overviews(progress)
        first_id = next(iter(self.encoder.codings))
        first = self._new_pages[first_id]
        if self._file and self._file.description and not self._is_one_page:
            first = tags.with_description(first, self._file.description)
        first = tags.with_metadata(first, embed_record(self.metadata))

        tree = replace_pages(self._layout.tree, self._new_pages | {first_id: first})
        tree = for_new_file(tree, self._path.name, self._lost)
        if self._file and self._file.needs_mask:
            mask = self._new_mask(self._file, tree.chain[0], progress)
            tree = replace(tree, chain=[*tree.chain, mask])
        write = partial(self._write, tree, progress)
        write_with_sidecars(self._path, write, self.metadata, self._lost, overwrite)

    def _new_page(self, original: Directory, pixels: Array | None = None) -> Directory:
        """Return the new tags of a page. Its segments are valid only if its pixels are given."""
        sample = _squeeze_band(self._blank if pixels is None else pixels)
        page = replace_pixels(
            original, sample, self._order, interleave=self._is_one_page, size=size_of(original)
        )
        page = tags.without_tags(page, *TILES, *STRIPS)
        self._lost += lost_compression(original, page)
        return tags.with_alpha(page, self.metadata)

    def _hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        return self._file.hidden(size, box) if self._file else None

    def _add_overview(self, page: Directory) -> None:
        """Make room for the segments of an overview."""
        # Photoshop's block may hold a thumbnail that still shows the shadow.
        self._new_pages[page.offset] = tags.without_tags(page, tags.PHOTOSHOP_TAG)
        self._spooled[page.offset] = SpooledSegments(len(Tiling.of(page)), self._spool)

    def _compute_overview(self, page_id: int, larger: TiledPage, counter: _Counter) -> None:
        """Compute one overview from a larger page, and put its segments in the spool."""
        original = self._layout.pages[page_id]
        size = size_of(original)

        def downsampled(box: Box) -> Array:
            return downsample_box(larger, size, box, self._hidden, self.metadata)

        if TILE_WIDTH not in original.tags and prod(size) <= MAX_UNTILED_PIXELS:
            page = self._new_page(original, downsampled(whole_box(size)))
            self._add_overview(page)
            self.put({(page_id, number): bytes(data) for number, data in enumerate(page.segments)})
            return

        # A page in strips, or with tiles of a size that TIFF does not allow, gets new tiles.
        if any(original.number(code, 1) % TILE_MULTIPLE for code in (TILE_HEIGHT, TILE_WIDTH)):
            side = Tag.of(SHORT, [DEFAULT_TILE_SIDE])
            original = tags.with_tags(original, {TILE_HEIGHT: side, TILE_WIDTH: side})
        page = self._new_page(original)
        self._add_overview(page)
        coding = coding_of(page)

        def compute_tile(tile: Box) -> None:
            self.put(_encode_tile(downsampled(tile), page_id, coding, self._order, tile))

        tiles = list(Tiling.of(coding).tiles_over(whole_box(size)))
        for start in range(0, len(tiles), TILES_PER_REPORT):
            batch = tiles[start : start + TILES_PER_REPORT]
            parallel_map(compute_tile, batch)
            counter.add(sum(prod(box_shape(tile)) for tile in batch))

    def _compute_overviews(self, progress: Progress) -> None:
        """Compute each overview from the next larger one, starting from the relit photo."""
        layout = self._layout
        areas = {page_id: prod(size_of(page)) for page_id, page in layout.pages.items()}
        pyramids = {page_id: layout.overviews.get(page_id, []) for page_id in self.encoder.codings}
        total = sum(areas[page_id] for overviews in pyramids.values() for page_id in overviews)
        counter = _Counter("Overviews", total, progress)
        fill = self._file.fill if self._file else 0
        for photo_id, overviews in pyramids.items():
            larger_id = photo_id
            for page_id in sorted(overviews, key=areas.__getitem__, reverse=True):
                coding = coding_of(self._new_pages[larger_id])
                segments = self._spooled[larger_id]
                larger = TiledPage(coding, self._order, segments, self._blank.dtype, fill)
                self._compute_overview(page_id, larger, counter)
                larger_id = page_id

    def _new_mask(self, file: TiledTiff, photo: Directory, progress: Progress) -> Directory:
        """Return a mask page for the pixels that a raster hides."""
        size = size_of(photo)

        def hidden_in(box: Box) -> Array:
            progress("Masking", box[0].start / size[0])
            return np.asarray(file.hidden(size, box))

        return mask_page(photo, hidden_in)

    def _segments_for(self, page: Directory) -> Segments:
        """Return the segments of a page: new ones, the original's, or a new mask's own."""
        if page.offset in self._spooled:
            return self._spooled[page.offset]
        if self._file and page.offset in self._layout.pages:
            return FileSegments(self._file.path, self._layout.pages[page.offset])
        return list(page.segments)

    def _write(self, tree: Tree, progress: Progress, file: IO[bytes]) -> None:
        segments = {page.offset: self._segments_for(page) for page in tree.pages()}
        total = sum(int(segment_lengths(of_page).sum()) for of_page in segments.values())
        counter = _Counter("Writing", total, progress)
        pages = {}
        for page in tree.pages():
            reporting = _ReportingSegments(segments[page.offset], counter.add)
            pages[page.offset] = attach_segments(page, reporting)
        cloud_optimised = self._layout.cloud_optimised and self._is_one_page
        write_tiff(file, replace_pages(tree, pages), cloud_optimised)
