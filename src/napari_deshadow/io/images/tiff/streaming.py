"""Write a tiled TIFF whose pixels never meet in memory.

New tiles come in any order, and wait in a nameless file beside the result. Once all are there,
the overviews are computed from them, and everything is set into the original's layout.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ....core.numerics.boxes import sides, whole, within
from ....core.numerics.compiling import parallel_map
from ....core.types import Array, Box, Progress
from ..metadata import Metadata
from ..provenance import with_record
from ..tags.directories import ASCII, SHORT, STRIPS, TILES, Directory, Tag, Tree
from ..tags.exif import DESCRIPTION
from ..writing import commit
from . import tags
from .coding import TILE_HEIGHT, TILE_WIDTH, encode_page, has_same_coding, packed_bits
from .layout import Layout, replace_pages, size_of
from .masks import mask_page
from .overviews import downsample_box
from .pages import for_new_file, lost_compression, replace_pixels
from .segments import FileSegments, LazySegments, Segments, attach_segments, segment_lengths
from .spool import Spool, SpooledSegments
from .tiled import TiledTiff
from .tiles import NEW_TILE, TiledPage, Tiling, coding_of
from .writing import write_tiff

BATCH = 32  # tiles of an overview between two reports of progress
MAX_UNTILED = 2**22  # pixels; a larger overview in strips gets tiles

EncodedTiles = dict[tuple[int, int], bytes]
"""Coded tiles, by their page's name and their number in it."""


@dataclass(frozen=True, eq=False)
class TileEncoder:
    """Codes the photo's tiles. Small enough to send with each task."""

    codings: dict[int, Directory]
    """Of the one page, or of a page for each band."""
    order: str
    skips_unchanged: bool
    """Tiles that have not changed are copied from the original, and need no coding."""
    is_capped: bool = False

    @property
    def tiling(self) -> Tiling:
        """The photo's size, and that of its tiles."""
        return Tiling.of(next(iter(self.codings.values())))

    def segments(self, pixels: Array, changed: Array, box: Box) -> EncodedTiles:
        """Code an (h, w, C) box of whole tiles, of which an (h, w) mask says what has changed."""
        if self.is_capped:
            pixels = np.where(changed[..., None], np.minimum(pixels, pixels[..., -1:]), pixels)
        found: EncodedTiles = {}
        parts = np.split(pixels, len(self.codings), axis=2)
        for (name, coding), bands in zip(self.codings.items(), parts, strict=True):
            for tile in Tiling.of(coding).tiles_over(box):
                if not self.skips_unchanged or changed[within(tile, box)].any():
                    found |= _coded(bands[within(tile, box)], name, coding, self.order, tile)
        return found


def _plain(pixels: Array) -> Array:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _coded(pixels: Array, name: int, coding: Directory, order: str, tile: Box) -> EncodedTiles:
    if bits := packed_bits(coding, pixels.dtype):  # every tile must be packed alike
        pixels = np.minimum(pixels, 2**bits - 1)
    segments = encode_page(_plain(pixels), coding, order).segments
    numbers = Tiling.of(coding).numbers(tile)
    return {(name, n): bytes(it) for n, it in zip(numbers, segments, strict=True)}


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
    """Takes the photo's coded tiles, and then writes the file. Until then nothing has a name."""

    def __init__(
        self,
        path: Path,
        origin: TiledTiff | Layout,
        metadata: Metadata,
        blank: Array,
        from_origin: bool,
    ) -> None:
        """``blank`` is one (1, 1, C) pixel; ``from_origin`` if unchanged pixels are the file's."""
        self._path, self.metadata, self._lost = path, metadata, list[str]()
        self._file = origin if isinstance(origin, TiledTiff) else None
        self._layout = layout = origin.layout if isinstance(origin, TiledTiff) else origin
        names = self._file.levels[0].pages if self._file else (0,)
        self._blank, self._order = blank[..., : blank.shape[2] // len(names)], layout.tree.order
        self._alone = len(names) == 1
        self._renewed = {name: self._described(layout.pages[name]) for name in names}
        codings = {name: coding_of(page) for name, page in self._renewed.items()}
        skips_unchanged = from_origin and all(
            _alike(it, layout.pages[name]) for name, it in codings.items()
        )
        is_capped = bool(self._file and self._file.is_capped and metadata.alpha)
        self.encoder = TileEncoder(codings, self._order, skips_unchanged, is_capped)
        self._spool = Spool(path.parent)
        self._spooled = {}
        for name, page in self._renewed.items():
            old = (
                FileSegments(self._file.path, layout.pages[name])
                if self._file and skips_unchanged
                else None
            )
            self._spooled[name] = SpooledSegments(len(Tiling.of(page)), self._spool, old)

    def close(self) -> None:
        """Free the tiles that wait."""
        self._spool.close()

    def _described(self, old: Directory, pixels: Array | None = None) -> Directory:
        """A page's new tags; with pixels, its segments too."""
        pixels = _plain(self._blank if pixels is None else pixels)
        page = replace_pixels(old, pixels, self._order, interleave=self._alone, size=size_of(old))
        page = tags.without_tags(page, *TILES, *STRIPS)
        self._lost += lost_compression(old, page)
        return tags.with_alpha(page, self.metadata)

    def put(self, segments: EncodedTiles) -> None:
        """Take some tiles from the `encoder`."""
        for (name, number), data in segments.items():
            self._spooled[name].put(number, data)

    def _hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        return self._file.hidden(size, box) if self._file else None

    def _shrunk(self, larger: TiledPage, size: tuple[int, int], box: Box) -> Array:
        return downsample_box(larger, size, box, self._hidden, self.metadata)

    def _overview(self, name: int, larger: TiledPage, tell: Callable[[int], object]) -> None:
        like = self._layout.pages[name]
        size = size_of(like)
        if TILE_WIDTH not in like.tags and size[0] * size[1] <= MAX_UNTILED:
            page = self._described(like, self._shrunk(larger, size, whole(size)))
            self._renewed[name] = tags.without_tags(page, tags.PHOTOSHOP_TAG)
            self._spooled[name] = SpooledSegments(len(Tiling.of(page)), self._spool)
            self.put({(name, n): bytes(it) for n, it in enumerate(page.segments)})
            return
        if any(like.number(code, 1) % 16 for code in (TILE_HEIGHT, TILE_WIDTH)):
            like = tags.with_tags(
                like, dict.fromkeys((TILE_HEIGHT, TILE_WIDTH), Tag.of(SHORT, [NEW_TILE]))
            )
        self._renewed[name] = tags.without_tags(self._described(like), tags.PHOTOSHOP_TAG)
        coding = coding_of(self._renewed[name])
        self._spooled[name] = SpooledSegments(len(Tiling.of(coding)), self._spool)

        def one(tile: Box) -> None:
            self.put(_coded(self._shrunk(larger, size, tile), name, coding, self._order, tile))

        tiles = list(Tiling.of(coding).tiles_over(whole(size)))
        for first in range(0, len(tiles), BATCH):
            parallel_map(one, tiles[first : first + BATCH])
            tell(sum(int(np.prod(sides(tile))) for tile in tiles[first : first + BATCH]))

    def _overviews(self, progress: Progress) -> None:
        """Each is computed from the one before, so that none shows the shadow."""
        areas = {name: int(np.prod(size_of(page))) for name, page in self._layout.pages.items()}
        overviews = {name: self._layout.overviews.get(name, []) for name in self.encoder.codings}
        total = sum(areas[it] for its in overviews.values() for it in its)
        tell = _Counter("Overviews", total, progress).add
        fill = self._file.fill if self._file else 0
        for larger, names in overviews.items():
            for name in sorted(names, key=areas.__getitem__, reverse=True):
                coding = coding_of(self._renewed[larger])
                page = TiledPage(
                    coding, self._order, self._spooled[larger], self._blank.dtype, fill
                )
                self._overview(name, page, tell)
                larger = name

    def _write(self, tree: Tree, progress: Progress, file: IO[bytes]) -> None:
        segments: dict[int, Segments] = {}
        for page in tree.pages():
            if page.offset in self._spooled:
                segments[page.offset] = self._spooled[page.offset]
            elif self._file and page.offset in self._layout.pages:
                segments[page.offset] = FileSegments(
                    self._file.path, self._layout.pages[page.offset]
                )
            else:  # a new mask
                segments[page.offset] = list(page.segments)
        total = sum(int(segment_lengths(its).sum()) for its in segments.values())
        counter = _Counter("Writing", total, progress)
        pages = {
            page.offset: attach_segments(
                page, _ReportingSegments(segments[page.offset], counter.add)
            )
            for page in tree.pages()
        }
        write_tiff(file, replace_pages(tree, pages), self._layout.cloud_optimised and self._alone)

    def _new_mask(self, file: TiledTiff, photo: Directory, progress: Progress) -> Directory:
        size = size_of(photo)

        def hidden(box: Box) -> Array:
            progress("Masking", box[0].start / size[0])
            return np.asarray(file.hidden(size, box))

        return mask_page(photo, hidden)

    def fill_missing_tiles(self) -> None:
        """Give every tile that has not come the value of the blank pixel."""
        ((name, coding),) = self.encoder.codings.items()
        tile, page = Tiling.of(coding).tile, self._spooled[name]
        blank = np.broadcast_to(self._blank, (*tile, self._blank.shape[2]))
        (data,) = encode_page(_plain(np.array(blank)), coding, self._order).segments
        page.fill_missing(bytes(data))

    def finish(self, overwrite: bool, progress: Progress) -> None:
        """Write the file and its sidecars, and warn of what it lacks."""
        self._overviews(progress)
        first = self._renewed[name := next(iter(self.encoder.codings))]
        if self._file and self._file.description and not self._alone:
            first = tags.with_tags(first, {DESCRIPTION: Tag.of(ASCII, self._file.description)})
        changed = self._renewed | {name: tags.with_metadata(first, with_record(self.metadata))}
        tree = for_new_file(replace_pages(self._layout.tree, changed), self._path.name, self._lost)
        if self._file and self._file.needs_mask:
            tree = replace(
                tree, chain=[*tree.chain, self._new_mask(self._file, tree.chain[0], progress)]
            )
        content = partial(self._write, tree, progress)
        commit(self._path, content, self.metadata, self._lost, overwrite)


def _alike(new: Directory, old: Directory) -> bool:
    planes = Tiling.of(new).planes == Tiling.of(old).planes
    return planes and has_same_coding(new, coding_of(old))
