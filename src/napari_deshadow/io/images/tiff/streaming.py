"""Write a tiled TIFF whose pixels never meet in memory.

New tiles come in any order, and wait in a nameless file beside the result. Once all are there,
the overviews are computed from them, and everything is set into the original's layout.
"""

import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ....core.numerics.boxes import pieces, sides, whole, within
from ....core.numerics.compiling import parallel_map
from ....core.numerics.resampling import resize
from ....core.types import Array, Box, Progress
from ..metadata import Metadata
from ..provenance import with_record
from ..tags.directories import ASCII, LONG, SHORT, STRIPS, TILES, Directory, Tag, Tree, write_tree
from ..tags.exif import DESCRIPTION
from ..writing import commit
from . import tags
from .coding import PLANAR, SAMPLES, TILE_HEIGHT, TILE_WIDTH, encode_page, packed_bits, same_coding
from .cog import write_in_cloud_order
from .layout import Layout, change_pages, size_of
from .masks import mask_page
from .tiled import TiledTiff
from .tiles import NEW_TILE, Stored, TiledPage, Tiling, coding_of, sized
from .writing import CLASSIC_LIMIT, encoded, lost_compression, moved, reduced

PIECE = 1024  # pixels a side that are reduced at once
BATCH = 32  # tiles of an overview between two reports of progress
MAX_UNTILED = 2**22  # pixels; a larger overview in strips gets tiles

Segments = dict[tuple[int, int], bytes]
"""Coded tiles, by their page's name and their number in it."""


@dataclass(frozen=True, eq=False)
class Coder:
    """Codes the photo's tiles. Small enough to send with each task."""

    codings: dict[int, Directory]
    """Of the one page, or of a page for each band."""
    order: str
    keeps: bool
    """Tiles that have not changed are copied from the original, and need no coding."""
    capped: bool = False

    @property
    def tiling(self) -> Tiling:
        """The photo's size, and that of its tiles."""
        return Tiling.of(next(iter(self.codings.values())))

    def segments(self, pixels: Array, changed: Array, box: Box) -> Segments:
        """Code an (h, w, C) box of whole tiles, of which an (h, w) mask says what has changed."""
        if self.capped:
            pixels = np.where(changed[..., None], np.minimum(pixels, pixels[..., -1:]), pixels)
        found: Segments = {}
        parts = np.split(pixels, len(self.codings), axis=2)
        for (name, coding), bands in zip(self.codings.items(), parts, strict=True):
            for tile in Tiling.of(coding).touching(box):
                if not self.keeps or changed[within(tile, box)].any():
                    found |= _coded(bands[within(tile, box)], name, coding, self.order, tile)
        return found


def _plain(pixels: Array) -> Array:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _coded(pixels: Array, name: int, coding: Directory, order: str, tile: Box) -> Segments:
    if bits := packed_bits(coding, pixels.dtype):  # every tile must be packed alike
        pixels = np.minimum(pixels, 2**bits - 1)
    segments = encode_page(_plain(pixels), coding, order).segments
    numbers = Tiling.of(coding).numbers(tile)
    return {(name, n): bytes(it) for n, it in zip(numbers, segments, strict=True)}


class _Page:
    """A page's segments: new ones in the spool, and the rest in the original."""

    def __init__(
        self, count: int, old: Stored | None, spooled: Callable[[int, int], bytes]
    ) -> None:
        self.offsets, self._old, self._spooled = np.full(count, -1, np.int64), old, spooled
        self.lengths = (
            np.zeros(count, np.int64) if old is None else old.lengths[:count].astype(np.int64)
        )

    def __call__(self, number: int) -> bytes:
        if self.offsets[number] < 0:
            assert self._old
            return self._old(number)
        return self._spooled(int(self.offsets[number]), int(self.lengths[number]))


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
        self._alone, self._lock = len(names) == 1, threading.Lock()
        self._renewed = {name: self._described(layout.pages[name]) for name in names}
        codings = {name: coding_of(page) for name, page in self._renewed.items()}
        keeps = from_origin and all(_alike(it, layout.pages[name]) for name, it in codings.items())
        capped = bool(self._file and self._file.capped and metadata.alpha)
        self.coder = Coder(codings, self._order, keeps, capped)
        self._pages = {name: self._page(name, keeps) for name in names}
        self._spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115 - see close

    def close(self) -> None:
        """Free the tiles that wait."""
        self._spool.close()

    def _described(self, old: Directory, pixels: Array | None = None) -> Directory:
        """A page's new tags; with pixels, its segments too."""
        like, shape = old, size_of(old) + _plain(self._blank).shape[2:]
        if self._alone and like.number(PLANAR) == 2:
            like = tags.interleaved(like)
        page = encoded(_plain(self._blank if pixels is None else pixels), like, self._order, False)
        page = tags.without(sized(page, size_of(old)), *TILES, *STRIPS)
        if DESCRIPTION in old.tags:
            page = tags.adding(page, {DESCRIPTION: old.tags[DESCRIPTION]})
        if any(page.number(code, 1) != old.number(code, 1) for code in (PLANAR, SAMPLES)):
            page = tags.reshaped(page, shape, "YXS"[: len(shape)])
        self._lost += lost_compression(old, page)
        return tags.with_alpha(page, self.metadata)

    def _page(self, name: int, keeps: bool) -> _Page:
        old = Stored(self._file.path, self._layout.pages[name]) if self._file and keeps else None
        return _Page(len(Tiling.of(self._renewed[name])), old, self._spooled)

    def _spooled(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._spool.seek(offset)
            return self._spool.read(length)

    def put(self, segments: Segments) -> None:
        """Take some tiles from the `coder`."""
        with self._lock:
            for (name, number), data in segments.items():
                page = self._pages[name]
                page.offsets[number], page.lengths[number] = self._spool.seek(0, 2), len(data)
                self._spool.write(data)

    def _shrunk(self, larger: TiledPage, size: tuple[int, int], box: Box) -> Array:
        """A box of an overview of some size, from a larger one."""
        out = np.empty((*sides(box), self._blank.shape[2]), self._blank.dtype)
        zoom, nodata = np.divide(larger.tiling.size, size), self.metadata.nodata
        for part in pieces(box, [max(int(PIECE / by), 1) for by in zoom]):
            rows, columns = (
                slice(start := int(span.start * by), max(min(round(span.stop * by), n), start + 1))
                for span, by, n in zip(part, zoom, larger.tiling.size, strict=True)
            )
            pixels = larger.read((rows, columns))
            hidden = self._file.hidden(larger.tiling.size, (rows, columns)) if self._file else None
            if (rule := self.metadata.nodata_rule) and self._alone:
                missing = np.asarray(rule.matches(pixels).any(axis=2))
                hidden = missing if hidden is None else hidden | missing
            whole_data = (hidden is None or not hidden.any()) and (
                nodata is None or nodata not in pixels
            )
            if whole_data and pixels.dtype in (np.uint8, np.uint16):
                out[within(part, box)] = resize(pixels, sides(part))
            else:
                valid = None if hidden is None else ~hidden
                out[within(part, box)] = reduced(pixels, sides(part), valid, nodata)
        return out

    def _overview(self, name: int, larger: TiledPage, tell: Callable[[int], object]) -> None:
        like = self._layout.pages[name]
        size = size_of(like)
        if TILE_WIDTH not in like.tags and size[0] * size[1] <= MAX_UNTILED:
            page = self._described(like, self._shrunk(larger, size, whole(size)))
            self._renewed[name] = tags.without(page, tags.PHOTOSHOP_TAG)
            self._pages[name] = self._page(name, False)
            self.put({(name, n): bytes(it) for n, it in enumerate(page.segments)})
            return
        if any(like.number(code, 1) % 16 for code in (TILE_HEIGHT, TILE_WIDTH)):
            like = tags.adding(
                like, dict.fromkeys((TILE_HEIGHT, TILE_WIDTH), Tag.of(SHORT, [NEW_TILE]))
            )
        self._renewed[name] = tags.without(self._described(like), tags.PHOTOSHOP_TAG)
        self._pages[name], coding = self._page(name, False), coding_of(self._renewed[name])

        def one(tile: Box) -> None:
            self.put(_coded(self._shrunk(larger, size, tile), name, coding, self._order, tile))

        tiles = list(Tiling.of(coding).touching(whole(size)))
        for first in range(0, len(tiles), BATCH):
            parallel_map(one, tiles[first : first + BATCH])
            tell(sum(int(np.prod(sides(tile))) for tile in tiles[first : first + BATCH]))

    def _overviews(self, progress: Progress) -> None:
        """Each is computed from the one before, so that none shows the shadow."""
        areas = {name: int(np.prod(size_of(page))) for name, page in self._layout.pages.items()}
        copies = {name: self._layout.copies.get(name, []) for name in self.coder.codings}
        total, done = sum(areas[it] for its in copies.values() for it in its), 0

        def tell(pixels: int) -> None:
            nonlocal done
            progress("Overviews", (done := done + pixels) / total)

        fill = self._file.fill if self._file else 0
        for larger, names in copies.items():
            for name in sorted(names, key=areas.__getitem__, reverse=True):
                coding = coding_of(self._renewed[larger])
                page = TiledPage(coding, self._order, self._pages[larger], self._blank.dtype, fill)
                self._overview(name, page, tell)
                larger = name

    def _write(self, tree: Tree, progress: Progress, file: IO[bytes]) -> None:
        pages, done = {page.offset: self._pages[page.offset] for page in tree.pages()}, 0
        total = sum(int(page.lengths.sum()) for page in pages.values())
        count = sum(len(page.lengths) for page in pages.values())
        tree = replace(tree, big=tree.big or total + 24 * count > CLASSIC_LIMIT)

        def segment(name: int, number: int) -> bytes:
            nonlocal done
            done += len(data := pages[name](number))
            progress("Writing", done / max(total, 1))
            return data

        def segments(name: int) -> Iterator[bytes]:
            return map(partial(segment, name), range(len(pages[name].lengths)))

        def marked(page: Directory) -> Directory:  # a tag's presence tells tiles from strips
            return (
                tags.adding(page, {TILES[0]: Tag.of(LONG, [0])})
                if TILE_WIDTH in page.tags
                else page
            )

        changed = {
            it.offset: replace(marked(it), segments=segments(it.offset)) for it in tree.pages()
        }
        tree = change_pages(tree, changed)
        if self._layout.cloud_optimised and self._alone:
            lengths = {name: page.lengths for name, page in pages.items()}
            write_in_cloud_order(file, tree, lengths, segment)
        else:
            write_tree(file, tree)

    def _new_mask(self, file: TiledTiff, photo: Directory, progress: Progress) -> Directory:
        size = size_of(photo)

        def hidden(box: Box) -> Array:
            progress("Masking", box[0].start / size[0])
            return np.asarray(file.hidden(size, box))

        mask = mask_page(photo, hidden)
        self._pages[mask.offset] = _Page(len(Tiling.of(mask)), None, self._spooled)
        self.put({(mask.offset, n): bytes(it) for n, it in enumerate(mask.segments)})
        return mask

    def fill_the_rest(self) -> None:
        """Give every tile that has not come the value of the blank pixel."""
        ((name, coding),) = self.coder.codings.items()
        tile, page = Tiling.of(coding).tile, self._pages[name]
        blank = np.broadcast_to(self._blank, (*tile, self._blank.shape[2]))
        (data,) = encode_page(_plain(np.array(blank)), coding, self._order).segments
        rest = page.offsets < 0
        page.offsets[rest], page.lengths[rest] = self._spool.seek(0, 2), len(data)
        self._spool.write(data)

    def finish(self, overwrite: bool, progress: Progress) -> None:
        """Write the file and its sidecars, and warn of what it lacks."""
        self._overviews(progress)
        first = self._renewed[name := next(iter(self.coder.codings))]
        if self._file and self._file.description and not self._alone:
            first = tags.adding(first, {DESCRIPTION: Tag.of(ASCII, self._file.description)})
        changed = self._renewed | {name: tags.with_metadata(first, with_record(self.metadata))}
        for name, page in self._layout.pages.items():
            if name not in changed and self._file:
                old = Stored(self._file.path, page)
                self._pages[name] = _Page(len(old.lengths), old, self._spooled)
        tree = moved(change_pages(self._layout.tree, changed), self._path.name, self._lost)
        if self._file and self._file.needs_mask:
            tree = replace(
                tree, chain=[*tree.chain, self._new_mask(self._file, tree.chain[0], progress)]
            )
        content = partial(self._write, tree, progress)
        commit(self._path, content, self.metadata, self._lost, overwrite)


def _alike(new: Directory, old: Directory) -> bool:
    planes = Tiling.of(new).planes == Tiling.of(old).planes
    return planes and same_coding(new, coding_of(old))
