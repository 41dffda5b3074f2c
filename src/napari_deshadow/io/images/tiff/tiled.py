"""Open a tiled TIFF, or a raster that GDAL reads in its place, without reading its pixels."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....core.errors import DeshadowError
from ....core.numerics.boxes import pieces, whole
from ....core.types import Array, Box
from ...atomic import PathLike
from ..lazy import LazyArray
from ..maps.meaning import ask_gdal, hidden_by_values, with_map
from ..maps.raster import Raster
from ..metadata import Metadata, masked
from ..reading import identify, opened
from ..sidecars import MASK, find_sidecars
from ..tags.directories import TILES, Directory, read_tree
from .coding import BITS, SAMPLES, Codec, Photometric
from .layout import Layout, is_mask, size_of
from .reading import Contents, extra_samples_of, read_alpha
from .segments import FileSegments
from .series import Series
from .tags import ALPHA, NODATA_TAG, PREMULTIPLIED, read_tags
from .tiles import TiledPage, Tiling, coding_of, new_layout

MAX_TILE_SIDE = 4096  # pixels, of a square with the same area
PIECE, SAMPLE_SIDE = 2048, 256  # pixels


class NotStreamable(DeshadowError):
    """A file may be sound, but can only be read whole."""


@dataclass(frozen=True, eq=False)
class Level(LazyArray):
    """The photo or one of its overviews, as a lazy array that takes slices. Bands come last."""

    file: "TiledTiff"
    pages: tuple[int, ...]
    """One page, or one for each band."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _level, (self.file.path, self.file.channel_axis, self.file.levels.index(self))

    @cached_property
    def _pages(self) -> list["TiledPage | _RasterPage"]:
        return [self.file.page(name) for name in self.pages]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """(H, W), or (H, W, C)."""
        bands = sum(page.coding.number(SAMPLES, 1) for page in self._pages)
        return self._pages[0].tiling.size + (bands,) * (bands > 1)

    @property
    def dtype(self) -> np.dtype:
        """The values' type."""
        return self.file.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile."""
        return self._pages[0].tiling.tile + self.shape[2:]

    def stored(self, box: Box) -> Array:
        """(h, w, C): a box, with nothing masked."""
        with opened(self.file.path):
            parts = [page.read(box) for page in self._pages]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _read(self, box: Box) -> Array:
        pixels = self.stored(box)
        if (band := self.file.inner_alpha) is not None:
            pixels = masked(
                pixels, (np.arange(pixels.shape[2]) == band) | (pixels[..., [band]] <= 0)
            )
        pixels = masked(pixels, hidden_by_values(pixels, self.file.metadata))
        with opened(self.file.path):
            hidden = self.file.hidden(self._pages[0].tiling.size, box)
        return masked(pixels, None if hidden is None else hidden[..., None])

    def _index(self, key: tuple[Any, ...]) -> Array:
        picks = [range(side)[it] for side, it in zip(self.shape[:2], key, strict=False)]
        rows, columns = (it if isinstance(it, range) else range(it, it + 1) for it in picks)
        if rows.step == columns.step == 1:
            pixels = self._read((_span(rows), _span(columns)))
        else:
            pixels = self._picked(rows, columns)
        last = key[2] if self.ndim == 3 else 0
        return pixels[(*(slice(None) if isinstance(it, range) else 0 for it in picks), last)]

    def _picked(self, rows: range, columns: range) -> Array:
        out = np.ma.zeros((len(rows), len(columns), (*self.shape, 1)[2]), self.dtype)
        for part in pieces(
            whole(out.shape), [max(PIECE // abs(it.step), 1) for it in (rows, columns)]
        ):
            down, across = rows[part[0]], columns[part[1]]
            out[part] = self._read((_span(down), _span(across)))[:: down.step, :: across.step]
        return out if np.ma.is_masked(out) else np.asarray(out)


def _span(picks: range) -> slice:
    return slice(min(picks[0], picks[-1]), max(picks[0], picks[-1]) + 1) if picks else slice(0, 0)


def _streaming_obstacle(series: Series, layout: Layout, metadata: Metadata) -> Iterator[str]:
    page, pages = series.first, series.pages_for(series.selector(0))
    if not pages or any(TILES[0] not in layout.pages[name].tags for name in pages):
        yield "it is not tiled"
    elif (
        page.tilelength * page.tilewidth > MAX_TILE_SIDE**2
        or (page.tilelength | page.tilewidth) % 16
    ):
        yield f"its tiles must be multiples of 16 pixels, and at most {MAX_TILE_SIDE} a side"
    if layout.frames > 1:
        yield f"it has {layout.frames} frames"
    sizes = [side for axis, side in enumerate(series.shape) if axis != series.band_axis][-2:]
    if sizes != [page.imagelength, page.imagewidth] or (len(pages) > 1 < page.samplesperpixel):
        yield "its pages are not its bands"
    colours = page.photometric in (Photometric.MINISBLACK, Photometric.RGB) or (
        page.photometric == Photometric.YCBCR and page.compression == Codec.JPEG
    )
    if not colours or page.dtype is None or page.dtype.kind not in "uif":
        yield "its values are neither grey levels, RGB nor bands"
    if metadata.orientation != 1:
        yield "it is stored turned"


class TiledTiff:
    """A file of one photo: its tags, and its levels from the largest on."""

    has_tiles = True
    """Whether a result can copy the tiles that do not change."""
    needs_mask = False
    """Whether `hidden` tells more than a result would copy, so that it needs a new mask."""

    def __init__(self, path: Path, channel_axis: int | None) -> None:
        self.path, self.channel_axis = path, channel_axis
        with opened(path) as file:
            if (tree := identify(file, path)[1]) is None:
                raise NotStreamable(f"{path} cannot be streamed: it is not a TIFF or a VRT.")
            end = file.seek(0, 2)
            file.seek(0)
            with tifffile.TiffFile(file) as tiff:
                contents = Contents(file, tiff, tree, path, channel_axis, None)
                series, self.layout = contents.series[0], contents.layout
                first = self.layout.pages.get(series.first.offset, tree.chain[0])
                metadata = read_tags(first, tree.order, path)
                if obstacle := next(_streaming_obstacle(series, self.layout, metadata), None):
                    raise NotStreamable(f"{path} cannot be streamed: {obstacle}.")
                pages, self.description = series.pages_for(series.selector(0)), series.description()
                roles = extra_samples_of(series.first) if len(pages) == 1 else ()
                self.dtype = np.dtype(series.first.dtype).newbyteorder("=")
            for page in self.layout.pages.values():
                stored = FileSegments(path, page)
                if (stored.offsets + stored.lengths.astype(np.uint64) > end)[
                    stored.lengths > 0
                ].any():
                    raise EOFError("the pixel data runs past the end of the file")
            if any(
                len(FileSegments(path, it).offsets) < len(Tiling.of(it))
                for it in map(self.layout.pages.get, pages)
                if it
            ):
                raise EOFError("it lacks some tiles")
        unknown = np.nan if NODATA_TAG in first.tags else 0
        self.fill = unknown if metadata.nodata is None else metadata.nodata
        self.levels = [Level(self, pages), *self._overviews(pages)]
        self._masks = self._find_masks()
        extras = (*metadata.extras, *contents.parts(pages, False))
        metadata = replace(
            metadata, extras=extras, format="TIFF", name=path.name, size=size_of(first)
        )
        metadata, bands = self._with_alpha(metadata, roles), (*self.levels[0].shape, 1)[2]
        self.metadata = with_map(metadata, path, bands, ask_gdal(metadata, path))

    def _overviews(self, pages: tuple[int, ...]) -> list[Level]:
        layout, first = self.layout, self.layout.pages[pages[0]]
        found = [
            Level(self, names)
            for names in zip(*(layout.overviews.get(name, ()) for name in pages), strict=False)
            if TILES[0] in (page := layout.pages[names[0]]).tags
            and all(page.number(code, 1) == first.number(code, 1) for code in (BITS, SAMPLES))
        ]
        return sorted(found, key=lambda level: -level.shape[0])

    def _find_masks(self) -> dict[tuple[int, int], list[TiledPage]]:
        found = [
            (self.path, self.layout.tree.order, it)
            for it in self.layout.pages.values()
            if is_mask(it)
        ]
        if beside := find_sidecars(self.path).get(MASK):
            with opened(beside) as file:
                tree = read_tree(file)
            if size_of(tree.chain[0]) != self.levels[0].shape[:2]:
                raise DeshadowError(f"{beside} is not of the size of {self.path.name}. Remove it.")
            found += [(beside, tree.order, page) for page in tree.chain]
        masks: dict[tuple[int, int], list[TiledPage]] = {}
        for path, order, page in found:
            mask = TiledPage(coding_of(page), order, FileSegments(path, page), np.dtype(bool))
            masks.setdefault(size_of(page), []).append(mask)
        return masks

    def _with_alpha(self, metadata: Metadata, roles: tuple[int, ...]) -> Metadata:
        """Decide on a patch from the middle what a whole photo's bands would decide."""
        level, self.inner_alpha, self.is_capped = self.levels[0], None, False
        if not {ALPHA, PREMULTIPLIED} & set(roles):
            return replace(metadata, alpha=False)
        rows, columns = (slice(n // 2, min(n // 2 + SAMPLE_SIDE, n)) for n in level.shape[:2])
        sample = level.stored((rows, columns))
        with suppress(DeshadowError):  # the middle is no-data
            metadata, self.is_capped, missing = read_alpha(sample, roles, metadata)
            if missing is not None:
                self.inner_alpha = int(missing.all(axis=(0, 1)).argmax())
        return metadata

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell a run what the file says about its bands."""
        return self.metadata.options

    def page(self, name: int) -> "TiledPage | _RasterPage":
        """A page that holds the photo's bands."""
        page: Directory = self.layout.pages[name]
        stored = FileSegments(self.path, page)
        return TiledPage(coding_of(page), self.layout.tree.order, stored, self.dtype, self.fill)

    def hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        """(h, w): what the masks hide in a box of the level that has a size."""
        found = [~mask.read(box).all(axis=2) for mask in self._masks.get(size, ())]
        return np.logical_or.reduce(found) if found else None


@dataclass(frozen=True, eq=False)
class _RasterPage:
    """As much of a `TiledPage` as a `Level` asks for."""

    coding: Directory
    tiling: Tiling
    read: Callable[[Box], Array]


class TiledRaster(TiledTiff):
    """A raster that GDAL reads, such as a VRT, in the layout of the TIFF that it will become."""

    has_tiles = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channel_axis = self.description = self.inner_alpha = None
        with opened(path):
            self._raster = raster = Raster(path)
            self.metadata = metadata = raster.metadata()
        self.dtype = raster.dtype
        self.fill = 0
        self.is_capped = False
        self.needs_mask = raster.has_mask
        shape = (*raster.info.size, raster.bands)
        self.layout = new_layout([shape], self.dtype, bool(metadata.alpha), bits=metadata.depth)
        self.levels = [Level(self, (0,))]

    def page(self, name: int) -> _RasterPage:
        """The one page, which holds all bands."""
        page = self.layout.pages[name]
        return _RasterPage(page, Tiling.of(page), self._raster.read)

    def hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        """(h, w): what the raster's mask hides in a box."""
        return self._raster.hidden(box) if self.needs_mask else None


@lru_cache(maxsize=2)
def _opened(path: Path, channel_axis: int | None, *stamp: int) -> TiledTiff:
    return open_tiff(path, channel_axis=channel_axis)


def _level(path: Path, channel_axis: int | None, number: int) -> Level:
    """On a worker, many tasks share one open file."""
    with opened(path):
        status = path.stat()
    return _opened(path, channel_axis, status.st_size, status.st_mtime_ns).levels[number]


def open_tiff(path: PathLike, *, channel_axis: int | None = None) -> TiledTiff:
    """Open a tiled TIFF or a VRT lazily. If a file cannot be streamed, the error says why."""
    with opened(path := Path(path).absolute()) as file:
        kind, _ = identify(file, path)
    return TiledRaster(path) if kind == "GDAL" else TiledTiff(path, channel_axis)
