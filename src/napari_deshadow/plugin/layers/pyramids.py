"""A survey's layer as a pyramid of lazy (H, W) or (H, W, C) levels, and back."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.model.patches import fetch
from ...core.numerics.boxes import enlarged, pieces, sides, whole, within
from ...core.types import Array, Box, Progress
from ...io.images.cache import Memo
from ...io.images.lazy import LazyArray
from .geometry import Plane

TOP_SIDE = 1024  # pixels along the longer side, at which a pyramid ends
MIN_SIDE = 64  # pixels along the shorter
TILE_SHAPE = (512, 512)
CACHE_BYTES = 96 << 20  # of each level that is made here


class _HalvedLevel(LazyArray):
    """The level that follows another. It keeps what it has worked out."""

    def __init__(self, finer: Any, nodata: float | None) -> None:
        self._finer, self._nodata, self._kept = finer, nodata, Memo(CACHE_BYTES)
        self.shape = (finer.shape[0] // 2, finer.shape[1] // 2, *finer.shape[2:])
        self.dtype = np.dtype(finer.dtype)

    def _halve(self, piece: Box) -> Array:
        found = fetch(self._finer, enlarged(piece, 2))
        values, corners = np.ma.getdata(found), list(np.ndindex(2, 2))
        mean = sum(values[y::2, x::2] * np.float32(0.25) for y, x in corners)
        small = np.asarray(mean if self.dtype.kind == "f" else np.rint(mean), self.dtype)
        if self._nodata is None and self.dtype.kind == "u" and not np.ma.is_masked(found):
            return small
        # A mean with what may be no-data would pass for a measurement.
        odd = np.ma.getmaskarray(found) | ~(values >= 0) | (values == self._nodata)
        mixed = np.logical_or.reduce([odd[y::2, x::2] for y, x in corners])
        np.copyto(small, values[::2, ::2], where=mixed)
        return np.ma.array(small, mask=found.mask[::2, ::2]) if np.ma.is_masked(found) else small  # type: ignore[attr-defined]

    def _index(self, key: tuple[Any, ...]) -> Array:
        picks = [range(side)[it] for side, it in zip(self.shape[:2], key, strict=False)]
        spans = [it if isinstance(it, range) else range(it, it + 1) for it in picks]
        rows, columns = (slice(it.start, max(it.start, it.stop)) for it in spans)
        out = np.ma.zeros((*sides(box := (rows, columns)), *self.shape[2:]), self.dtype)
        for part in pieces(box, TILE_SHAPE) if out.size else ():
            corner = [
                span.start // side * side for span, side in zip(part, TILE_SHAPE, strict=True)
            ]
            down, across = (
                slice(at, min(at + side, end))
                for at, side, end in zip(corner, TILE_SHAPE, self.shape, strict=False)
            )
            found = self._kept.get(tuple(corner), partial(self._halve, (down, across)))
            out[within(part, box)] = found[within(part, (down, across))]
        steps = (slice(None, None, it.step) if isinstance(it, range) else 0 for it in picks)
        return (out if np.ma.is_masked(out) else out.data)[(*steps, *key[2:])]


class BandsFirst(LazyArray):
    """A level as napari shows bands: on a slider."""

    def __init__(self, level: Any) -> None:
        self.level, self.shape, self.dtype = level, (level.shape[2], *level.shape[:2]), level.dtype

    def _index(self, key: tuple[Any, ...]) -> Array:
        found = self.level[(*key[1:], key[0])]
        return np.moveaxis(found, -1, 0) if isinstance(key[0], slice) else found


class _FrameOfLevel(LazyArray):
    """One photo of a level that has frames, or its bands on a slider. It is read box by box."""

    def __init__(self, level: Any, plane: Plane) -> None:
        self._level, self._plane, self.dtype = level, plane, level.dtype
        others = [a for a in range(len(level.shape)) if a not in (*plane.axes, *plane.frame_axes)]
        self.shape = tuple(level.shape[axis] for axis in (*plane.axes, *others))

    def _index(self, key: tuple[Any, ...]) -> Array:
        spans = dict(zip(self._plane.axes, key, strict=False))
        index: Any = tuple(spans.get(a, at) for a, at in enumerate(self._plane.selector))
        found = fetch(self._level, index)
        return np.moveaxis(found, self._plane.channel_axis, -1) if found.ndim == 3 else found


def complete_pyramid(levels: Sequence[Any], nodata: float | None = None) -> list[Any]:
    """A pyramid that goes on until one level fits a screen."""
    levels = list(levels)
    while max(sizes := levels[-1].shape[:2]) > TOP_SIDE and min(sizes) >= 2 * MIN_SIDE:
        levels.append(_HalvedLevel(levels[-1], nodata))
    return levels


def stored_levels(levels: Sequence[Any]) -> list[Any]:
    """A pyramid without the levels that `complete_pyramid` has added."""
    return [level for level in levels if not isinstance(level, _HalvedLevel)]


def precompute_overview(levels: Sequence[Any], progress: Progress) -> None:
    """Work out the levels that a file lacks, or napari would on the GUI thread."""
    for level in levels:
        if (
            isinstance(level, _HalvedLevel)
            and level.size * level.dtype.itemsize < CACHE_BYTES * 0.9
        ):
            for done, piece in enumerate(parts := pieces(whole(level.shape), TILE_SHAPE)):
                progress("Making an overview", done / len(parts))
                level[piece]
            return


def level_of(data: Any, plane: Plane) -> Any:
    """One photo in one level of its layer's data, with the channels last. Nothing is read."""
    if len(plane.index) == 2:
        return data
    if isinstance(data, BandsFirst) and plane.band_axis == 0:
        return data.level
    return _FrameOfLevel(data, plane)


def levels_of(plane: Plane) -> list[Any]:
    """That for each of the layer's levels, but those that have fewer frames or bands."""
    levels = plane.levels
    counts = [np.delete(level.shape, plane.axes).tolist() for level in levels]
    return [level_of(it, plane) for it, own in zip(levels, counts, strict=True) if own == counts[0]]
