"""Open a tiled TIFF, or a raster that GDAL reads, as lazy arrays that decode only what is indexed.

`tiles` decodes the tiles, and says why tifffile's zarr interface is not used for that.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....core.errors import DeshadowError
from ....core.numerics.boxes import split_box, whole_box
from ....core.types import Array, Box
from ...atomic import PathLike
from ..lazy import LazyArray
from ..maps.meaning import hidden_by_values, read_map_info, with_map_info
from ..maps.raster import Raster
from ..metadata import Metadata, masked
from ..reading import identify_format, open_for_decoding
from ..sidecars import MASK, find_sidecars
from ..tags.directories import TILES, Tree, read_tree
from .coding import BITS, SAMPLES, TILE_MULTIPLE, Codec, Photometric, count_bands
from .layout import Layout, is_mask, size_of
from .reading import Contents, extra_samples_of, read_alpha
from .segments import FileSegments
from .series import Series
from .tags import ALPHA, NODATA_TAG, PREMULTIPLIED, read_tags
from .tiles import TiledPage, Tiling, coding_of, new_layout

MAX_TILE_SIDE = 4096  # pixels; a tile may have at most the area of a square with this side
PIECE_SIDE = 2048  # pixels along each side that are read at once, for a slice with a step
SAMPLE_SIDE = 256  # pixels along each side of the patch that decides whether a band is alpha


class NotStreamable(DeshadowError):
    """A file cannot be read tile by tile, though it may be fine to read whole."""


@dataclass(frozen=True, eq=False)
class Level(LazyArray):
    """The photo or one of its overviews, as a lazy array with its bands last.

    It takes integers and slices, and gives a masked array if the file hides pixels. It is pickled
    as its file's path, so it is cheap to send to a Dask worker that can read that file.
    """

    file: "TiledTiff"
    pages: tuple[int, ...]
    """The id of its page, or those of one page for each band."""

    def __reduce__(self) -> tuple[Any, ...]:
        file = self.file
        return _reopen_level, (file.path, file.channel_axis, file.levels.index(self))

    @cached_property
    def _pages(self) -> list["TiledPage | _RasterPage"]:
        return [self.file.page(page_id) for page_id in self.pages]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """(H, W) for one band, and otherwise (H, W, C)."""
        size = self._pages[0].tiling.size
        bands = sum(page.bands for page in self._pages)
        return (*size, bands) if bands > 1 else size

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.file.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile."""
        return self._pages[0].tiling.tile + self.shape[2:]

    def stored(self, box: Box) -> Array:
        """Return the (h, w, C) values in a box, with nothing masked."""
        with open_for_decoding(
            self.file.path
        ):  # This turns any codec's error into one that names the file.
            parts = [page.read(box) for page in self._pages]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _read(self, box: Box) -> Array:
        """Return the (h, w, C) values in a box, masked by inner alpha, no-data rules and masks."""
        pixels = self.stored(box)
        alpha_band = self.file.inner_alpha
        if alpha_band is not None:
            is_alpha = np.arange(pixels.shape[2]) == alpha_band
            pixels = masked(pixels, is_alpha | (pixels[..., [alpha_band]] <= 0))
        pixels = masked(pixels, hidden_by_values(pixels, self.file.metadata))
        with open_for_decoding(self.file.path):
            hidden = self.file.hidden(self._pages[0].tiling.size, box)
        return pixels if hidden is None else masked(pixels, hidden[..., None])

    def _index(self, key: tuple[Any, ...]) -> Array:
        # An integer is read as a range of one, and its axis is dropped afterwards.
        ranges = []
        afterwards: list[Any] = []
        for side, index in zip(self.shape[:2], key, strict=False):
            selected = range(side)[index]
            if isinstance(selected, range):
                ranges.append(selected)
                afterwards.append(slice(None))
            else:
                ranges.append(range(selected, selected + 1))
                afterwards.append(0)
        afterwards.append(key[2] if self.ndim == 3 else 0)

        rows, columns = ranges
        if rows.step == columns.step == 1:
            pixels = self._read((_span(rows), _span(columns)))
        else:
            pixels = self._read_with_steps(rows, columns)
        return pixels[tuple(afterwards)]

    def _read_with_steps(self, rows: range, columns: range) -> Array:
        """Read every n-th pixel piece by piece, since the box around them may not fit in memory."""
        pixels = np.ma.zeros((len(rows), len(columns), count_bands(self.shape)), self.dtype)
        piece_size = [max(PIECE_SIDE // abs(step), 1) for step in (rows.step, columns.step)]
        for piece in split_box(whole_box(pixels.shape), piece_size):
            box = _span(rows[piece[0]]), _span(columns[piece[1]])
            pixels[piece] = self._read(box)[:: rows.step, :: columns.step]
        return pixels if np.ma.is_masked(pixels) else np.asarray(pixels)


def _span(indices: range) -> slice:
    """Return the shortest rising slice without a step that covers a range."""
    if not indices:
        return slice(0, 0)
    return slice(min(indices[0], indices[-1]), max(indices[0], indices[-1]) + 1)


def _streaming_obstacle(series: Series, layout: Layout, metadata: Metadata) -> str | None:
    """Return the reason why a TIFF cannot be streamed, or None if it can."""
    page = series.keyframe
    page_ids = series.pages_for(series.selector(0))
    if not page_ids or any(TILES[0] not in layout.pages[page_id].tags for page_id in page_ids):
        return "it is not tiled"
    has_odd_tiles = page.tilelength % TILE_MULTIPLE or page.tilewidth % TILE_MULTIPLE
    if has_odd_tiles or page.tilelength * page.tilewidth > MAX_TILE_SIDE**2:
        return f"its tiles must be multiples of 16 pixels, and at most {MAX_TILE_SIDE} a side"
    if layout.frames > 1:
        return f"it has {layout.frames} frames"

    frame_size = [side for axis, side in enumerate(series.shape) if axis != series.band_axis][-2:]
    has_bands_on_two_axes = len(page_ids) > 1 and page.samplesperpixel > 1
    if frame_size != [page.imagelength, page.imagewidth] or has_bands_on_two_axes:
        return "its pages are not its bands"

    is_decoded_as_rgb = page.photometric == Photometric.YCBCR and page.compression == Codec.JPEG
    is_intensity = page.photometric in (Photometric.MINISBLACK, Photometric.RGB)
    if (
        not (is_intensity or is_decoded_as_rgb)
        or page.dtype is None
        or page.dtype.kind not in "uif"
    ):
        return "its values are neither grey levels, RGB nor bands"
    if metadata.orientation != 1:
        return "it is stored turned"
    return None


def _check_complete(path: Path, file_size: int, layout: Layout, photo: tuple[int, ...]) -> None:
    """Raise `EOFError` if any page is cut short, or if the ``photo``'s pages lack tiles."""
    for page in layout.pages.values():
        segments = FileSegments(path, page)
        ends = segments.offsets + segments.lengths.astype(np.uint64)
        if (ends > file_size)[segments.lengths > 0].any():
            raise EOFError("the pixel data runs past the end of the file")
    for page_id in photo:
        page = layout.pages[page_id]
        if len(FileSegments(path, page).offsets) < len(Tiling.of(page)):
            raise EOFError("it lacks some tiles")


class TiledTiff:
    """A tiled TIFF that holds one photo. `open_tiff` makes one.

    Attributes
    ----------
    path : Path
        The file.
    levels : list of Level
        The photo and then its tiled overviews, from the largest to the smallest, as lazy arrays.
    dtype : numpy.dtype
        The type of the values, in the machine's byte order.
    metadata : Metadata
        The photo's tags and sidecars.
    channel_axis : int or None
        The band axis, if the user has named it.
    layout : Layout
        The file's pages, without their segments.
    description : str or None
        A new ImageDescription that names the band axis, if the file does not name it.
    fill : float
        The value of the tiles that a sparse file leaves out.
    inner_alpha : int or None
        The index of an alpha band that is not the last band.
    capped : bool
        Whether the colours are premultiplied, so that none may exceed its alpha.
    """

    has_tiles = True
    """Whether a result can copy the encoded tiles that do not change."""
    needs_mask = False
    """Whether a result needs a new mask page, because there is none to copy for `hidden`."""

    def __init__(self, path: Path, channel_axis: int | None) -> None:
        self.path = path
        self.channel_axis = channel_axis
        self.inner_alpha: int | None = None
        self.capped = False
        with open_for_decoding(path) as file:
            _, tree = identify_format(file, path)
            if tree is None:
                raise NotStreamable(f"{path} cannot be streamed: it is not a TIFF or a VRT.")
            file_size = file.seek(0, 2)
            file.seek(0)
            with tifffile.TiffFile(file) as tiff:
                contents = Contents(file, tiff, tree, path, channel_axis, None)
                series = contents.series[0]
                self.layout = contents.layout
                first_page = self.layout.pages.get(series.keyframe.offset, tree.chain[0])
                metadata = read_tags(first_page, tree.order, path)
                if obstacle := _streaming_obstacle(series, self.layout, metadata):
                    raise NotStreamable(f"{path} cannot be streamed: {obstacle}.")
                pages = series.pages_for(series.selector(0))
                extra_samples = extra_samples_of(series.keyframe) if len(pages) == 1 else ()
                self.description = series.description()
                self.dtype = np.dtype(series.keyframe.dtype).newbyteorder("=")
            _check_complete(path, file_size, self.layout, pages)

        self.fill: float = 0
        if metadata.nodata is not None:
            self.fill = metadata.nodata
        elif NODATA_TAG in first_page.tags:  # The metadata leaves out a no-data value of NaN.
            self.fill = np.nan
        self.levels = [Level(self, pages), *self._overview_levels(pages)]
        self._masks = self._open_masks()

        extras = (*metadata.extras, *contents.extras(pages, is_stack=False))
        metadata = replace(
            metadata, extras=extras, format="TIFF", name=path.name, size=size_of(first_page)
        )
        metadata = self._detect_alpha(metadata, extra_samples)
        bands = count_bands(self.levels[0].shape)
        self.metadata = with_map_info(metadata, path, bands, read_map_info(metadata, path))

    def _overview_levels(self, pages: tuple[int, ...]) -> list[Level]:
        """Return the overviews that are tiled and have the photo's bands, the largest first."""
        layout = self.layout
        photo = layout.pages[pages[0]]
        overviews_of_each_page = [layout.overviews.get(page_id, ()) for page_id in pages]
        levels = []
        for page_ids in zip(*overviews_of_each_page, strict=False):
            page = layout.pages[page_ids[0]]
            matches = all(page.number(code, 1) == photo.number(code, 1) for code in (BITS, SAMPLES))
            if matches and TILES[0] in page.tags:
                levels.append(Level(self, page_ids))
        return sorted(levels, key=lambda level: -level.shape[0])

    def _open_masks(self) -> dict[tuple[int, int], list[TiledPage]]:
        """Return the masks in the file and in its .msk sidecar, by their height and width."""
        mask_pages = [page for page in self.layout.pages.values() if is_mask(page)]
        trees = {self.path: Tree(mask_pages, self.layout.tree.order)}
        if sidecar := find_sidecars(self.path).get(MASK):
            with open_for_decoding(sidecar) as file:
                trees[sidecar] = read_tree(file)
            if size_of(trees[sidecar].chain[0]) != self.levels[0].shape[:2]:
                raise DeshadowError(f"{sidecar} is not of the size of {self.path.name}. Remove it.")

        masks: dict[tuple[int, int], list[TiledPage]] = {}
        for path, tree in trees.items():
            for page in tree.chain:
                segments = FileSegments(path, page)
                mask = TiledPage(coding_of(page), tree.order, segments, np.dtype(bool))
                masks.setdefault(size_of(page), []).append(mask)
        return masks

    def _detect_alpha(self, metadata: Metadata, extra_samples: tuple[int, ...]) -> Metadata:
        """Run `read_alpha` on a patch from the middle, and set `capped` and `inner_alpha`."""
        if ALPHA not in extra_samples and PREMULTIPLIED not in extra_samples:
            return replace(metadata, alpha=False)
        level = self.levels[0]
        height, width = level.shape[:2]
        rows = slice(height // 2, min(height // 2 + SAMPLE_SIDE, height))
        columns = slice(width // 2, min(width // 2 + SAMPLE_SIDE, width))
        sample = level.stored((rows, columns))
        with suppress(DeshadowError):  # The patch may be all no-data, and then decides nothing.
            metadata, self.capped, missing = read_alpha(sample, extra_samples, metadata)
            if missing is not None:
                # The alpha band is the one that is masked everywhere.
                self.inner_alpha = int(missing.all(axis=(0, 1)).argmax())
        return metadata

    @property
    def options(self) -> dict[str, Any]:
        """What the file says about its bands, as keywords for `learn_survey`."""
        return self.metadata.options

    def page(self, name: int) -> "TiledPage | _RasterPage":
        """Return a reader for the page whose id is ``name``."""
        page = self.layout.pages[name]
        segments = FileSegments(self.path, page)
        return TiledPage(coding_of(page), self.layout.tree.order, segments, self.dtype, self.fill)

    def hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        """Return the (h, w) masked pixels in a box of the level of some size, if it has a mask."""
        hidden = [~mask.read(box).all(axis=2) for mask in self._masks.get(size, ())]
        return np.logical_or.reduce(hidden) if hidden else None


@dataclass(frozen=True, eq=False)
class _RasterPage:
    """Stands in for a `TiledPage` when GDAL reads the pixels."""

    bands: int
    tiling: Tiling
    read: Callable[[Box], Array]


class TiledRaster(TiledTiff):
    """A raster that GDAL reads, such as a VRT, with the layout of the TIFF that it will become."""

    has_tiles = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channel_axis = None
        self.description = None
        self.inner_alpha = None
        self.capped = False
        self.fill = 0
        with open_for_decoding(path):
            raster = Raster(path)
            metadata = raster.metadata()
        self._raster = raster
        self.metadata = metadata
        self.dtype = raster.dtype
        self.needs_mask = raster.has_mask
        shape = (*raster.info.size, raster.bands)
        self.layout = new_layout([shape], self.dtype, bool(metadata.alpha), bits=metadata.depth)
        self.levels = [Level(self, (0,))]

    def page(self, name: int) -> _RasterPage:
        """Return a reader for the only page, which holds all bands."""
        page = self.layout.pages[name]
        return _RasterPage(page.number(SAMPLES, 1), Tiling.of(page), self._raster.read)

    def hidden(self, size: tuple[int, int], box: Box) -> Array | None:
        """Return the (h, w) masked pixels in a box, if the raster has a mask."""
        return self._raster.hidden(box) if self.needs_mask else None


@lru_cache(maxsize=2)
def _open_cached(path: Path, channel_axis: int | None, size: int, modified: int) -> TiledTiff:
    """Open a file once. Its size and time are in the key, so a changed file is opened again."""
    return open_tiff(path, channel_axis=channel_axis)


def _reopen_level(path: Path, channel_axis: int | None, number: int) -> Level:
    """Unpickle a `Level`. All tasks on a worker share one `TiledTiff`, and so its decoded tiles."""
    with open_for_decoding(path):
        status = path.stat()
    return _open_cached(path, channel_axis, status.st_size, status.st_mtime_ns).levels[number]


def open_tiff(path: PathLike, *, channel_axis: int | None = None) -> TiledTiff:
    """Open a tiled TIFF or a VRT mosaic without reading it into memory.

    Parameters
    ----------
    path : str or Path
        A tiled TIFF that holds one upright photo in grey levels, RGB or bands. With the ``geo``
        extra, it may also be a VRT or another map that GDAL reads.
    channel_axis : int, optional
        The axis of the stored array that holds the bands, if the file does not say.

    Returns
    -------
    TiledTiff
        Its ``levels`` are lazy (H, W) or (H, W, C) arrays: the photo, and then its overviews. Its
        ``options`` are what the file says about the bands. `learn_survey` takes both. There is
        nothing to close.

    Raises
    ------
    DeshadowError
        If the file is damaged, or cannot be streamed. The message says why.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "ortho.tif"
    ...     tifffile.imwrite(path, np.zeros((300, 400, 3), np.uint8), tile=(128, 128))
    ...     photo = open_tiff(path).levels[0]
    ...     photo.shape, photo[:10, :20].shape
    ((300, 400, 3), (10, 20, 3))
    """
    path = Path(path).absolute()
    with open_for_decoding(path) as file:
        file_format, _ = identify_format(file, path)
    return TiledRaster(path) if file_format == "GDAL" else TiledTiff(path, channel_axis)
