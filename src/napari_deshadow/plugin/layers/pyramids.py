"""Convert between a survey's layer and a pyramid of lazy (H, W) or (H, W, C) levels.

A pyramid is a list of levels, finest first. If a file has too few overviews, the missing levels
are computed on demand, each by averaging blocks of 2 x 2 pixels of the level before.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.model.patches import read_box
from ...core.numerics.boxes import box_shape, relative_to_box, scale_box_up, split_box, whole_box
from ...core.types import Array, Box, Progress
from ...io.images.cache import ResultCache
from ...io.images.lazy import LazyArray
from .geometry import Plane

# A pyramid ends when its longer side has at most TOP_SIDE pixels, or when the shorter side of
# another level would have fewer than MIN_SIDE.
TOP_SIDE = 1024
MIN_SIDE = 64
TILE_SHAPE = (512, 512)  # The pixels of a level that are computed and cached together.
CACHE_BYTES = 96 << 20  # The size of each computed level's cache.


class _HalvedLevel(LazyArray):
    """A level with half the height and width of another. Its tiles are cached."""

    def __init__(self, finer: Any, nodata: float | None) -> None:
        self._finer = finer
        self._nodata = nodata
        self._cache = ResultCache(CACHE_BYTES)
        self.shape = (finer.shape[0] // 2, finer.shape[1] // 2, *finer.shape[2:])
        self.dtype = np.dtype(finer.dtype)

    def _compute_tile(self, tile: Box) -> Array:
        """Return a box of this level, as the means of the finer level's 2 x 2 blocks."""
        fine = read_box(self._finer, scale_box_up(tile, 2))
        values = np.ma.getdata(fine)
        offsets = list(np.ndindex(2, 2))
        mean = sum(values[y::2, x::2] * np.float32(0.25) for y, x in offsets)
        halved = np.asarray(mean if self.dtype.kind == "f" else np.rint(mean), self.dtype)
        if self._nodata is None and self.dtype.kind == "u" and not np.ma.is_masked(fine):
            return halved

        # A mean that includes a no-data value would look like a measurement. So a block with a
        # masked, negative, NaN or no-data value takes its top left pixel instead.
        may_be_nodata = np.ma.getmaskarray(fine) | ~(values >= 0) | (values == self._nodata)
        has_nodata = np.logical_or.reduce([may_be_nodata[y::2, x::2] for y, x in offsets])
        np.copyto(halved, values[::2, ::2], where=has_nodata)
        if np.ma.is_masked(fine):
            return np.ma.array(halved, mask=np.ma.getmaskarray(fine)[::2, ::2])
        return halved

    def _tile_around(self, part: Box) -> Box:
        """Return the box of the tile that contains a box."""
        spans = []
        for span, tile_side, level_side in zip(part, TILE_SHAPE, self.shape, strict=False):
            start = span.start // tile_side * tile_side
            spans.append(slice(start, min(start + tile_side, level_side)))
        return spans[0], spans[1]

    def _index(self, key: tuple[Any, ...]) -> Array:
        # Split the index of each axis into a contiguous span, and what to pick from that span.
        spans = []
        picks: list[slice | int] = []
        for side, index in zip(self.shape[:2], key, strict=False):
            positions = range(side)[index]
            if isinstance(positions, range):
                spans.append(slice(positions.start, max(positions.start, positions.stop)))
                picks.append(slice(None, None, positions.step))
            else:
                spans.append(slice(positions, positions + 1))
                picks.append(0)
        box = spans[0], spans[1]

        pixels = np.ma.zeros((*box_shape(box), *self.shape[2:]), self.dtype)
        if pixels.size:
            for part in split_box(box, TILE_SHAPE):
                tile = self._tile_around(part)
                corner = tile[0].start, tile[1].start
                tile_pixels = self._cache.get(corner, partial(self._compute_tile, tile))
                pixels[relative_to_box(part, box)] = tile_pixels[relative_to_box(part, tile)]
        array = pixels if np.ma.is_masked(pixels) else pixels.data
        return array[(*picks, *key[2:])]


class BandsFirst(LazyArray):
    """An (H, W, C) level seen as (C, H, W), so that napari puts the bands on a slider."""

    def __init__(self, level: Any) -> None:
        self.level = level
        self.shape = (level.shape[2], *level.shape[:2])
        self.dtype = level.dtype

    def _index(self, key: tuple[Any, ...]) -> Array:
        pixels = self.level[(*key[1:], key[0])]
        return np.moveaxis(pixels, -1, 0) if isinstance(key[0], slice) else pixels


class _FrameOfLevel(LazyArray):
    """One frame of a level that has frame axes or a band axis, seen as (H, W) or (H, W, C).

    It can be indexed only by a box of rows and columns.
    """

    def __init__(self, level: Any, plane: Plane) -> None:
        self._level = level
        self._plane = plane
        self.dtype = level.dtype
        not_bands = (*plane.axes, *plane.frame_axes)
        band_axes = [axis for axis in range(len(level.shape)) if axis not in not_bands]
        self.shape = tuple(level.shape[axis] for axis in (*plane.axes, *band_axes))

    def _index(self, key: tuple[Any, ...]) -> Array:
        index: Any = list(self._plane.selector)
        for axis, span in zip(self._plane.axes, key, strict=False):
            index[axis] = span
        pixels = read_box(self._level, tuple(index))
        return np.moveaxis(pixels, self._plane.channel_axis, -1) if pixels.ndim == 3 else pixels


def complete_pyramid(levels: Sequence[Any], nodata: float | None = None) -> list[Any]:
    """Add lazy levels to a pyramid, until the last one fits on a screen.

    Parameters
    ----------
    levels : sequence of (H, W) or (H, W, C) array_like
        The existing levels, finest first. Nothing is read from them.
    nodata : float, optional
        The value of missing pixels, which is kept out of the means.

    Returns
    -------
    list of array_like
        The existing levels, and then the new ones.
    """
    levels = list(levels)
    while True:
        size = levels[-1].shape[:2]
        if max(size) <= TOP_SIDE or min(size) < 2 * MIN_SIDE:
            return levels
        levels.append(_HalvedLevel(levels[-1], nodata))


def stored_levels(levels: Sequence[Any]) -> list[Any]:
    """Return a pyramid without the levels that `complete_pyramid` has added."""
    return [level for level in levels if not isinstance(level, _HalvedLevel)]


def precompute_overview(levels: Sequence[Any], progress: Progress) -> None:
    """Compute the finest added level that fits in its cache, and so make the coarser ones quick.

    Call it in a worker. Otherwise napari's first draw reads the whole file on the GUI thread.
    """
    for level in levels:
        if not isinstance(level, _HalvedLevel):
            continue
        if level.size * level.dtype.itemsize < CACHE_BYTES * 0.9:
            tiles = split_box(whole_box(level.shape), TILE_SHAPE)
            for number, tile in enumerate(tiles):
                progress("Making an overview", number / len(tiles))
                level[tile]  # Reading a tile caches it.
            return


def level_of(data: Any, plane: Plane) -> Any:
    """Return a plane's frame of one level of its layer, as a lazy (H, W) or (H, W, C) array."""
    if len(plane.index) == 2:
        return data
    if isinstance(data, BandsFirst) and plane.band_axis == 0:
        return data.level
    return _FrameOfLevel(data, plane)


def levels_of(plane: Plane) -> list[Any]:
    """Return a plane's frame as a pyramid, without any level that has fewer frames or bands."""

    def frames_and_bands(level: Any) -> Any:
        return np.delete(level.shape, plane.axes).tolist()

    levels = plane.levels
    expected = frames_and_bands(levels[0])
    return [level_of(level, plane) for level in levels if frames_and_bands(level) == expected]
