"""Marks on a picture of any size, from which each tile draws its own part."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.boxes import pieces, sides, whole
from ..numerics.morphology import label_regions
from ..numerics.resampling import bounding_box, sample_bilinear_grid
from ..types import Array, Box
from .footprint import Footprint
from .strokes import same_aspect

HELD_PIXELS = 2**25  # larger marks are read piece by piece, as they are needed
PIECE = 2048  # pixels a side that are read at once


def fetch(array: Any, box: Box) -> Array:
    """Return a box of a lazy array, masked if that is."""
    part = array[box]
    if hasattr(part, "__dask_graph__"):  # the caller may itself be one of Dask's tasks
        part = part.compute(scheduler="synchronous")
    return np.asanyarray(part if isinstance(part, np.ndarray) else np.asarray(part))


@dataclass(frozen=True, eq=False)
class Patch:
    """Marks of any size, stretched over a box of the picture's full-size pixels."""

    pixels: Any
    """(h, w), possibly lazy. Whatever is not 0 is marked."""
    box: Box

    def __reduce__(self) -> tuple[Any, ...]:
        if not isinstance(self.pixels, np.ndarray):
            return Patch, (self.pixels, self.box)
        return _unpacked, (self.packed, self.pixels.shape, self.box)

    @cached_property
    def packed(self) -> bytes:
        """The marks in few bytes, as they travel with every task."""
        return zlib.compress(np.packbits(self.pixels != 0).tobytes())

    @property
    def zoom(self) -> Array:
        """The height and width of one of its pixels."""
        return np.divide(sides(self.box), self.pixels.shape[:2])

    def read(self, own: Box) -> Array:
        """Some of its own pixels, as booleans."""
        found = np.ma.filled(fetch(self.pixels, own), 0) != 0
        return np.asarray(found if found.ndim == 2 else found[..., :3].any(axis=2))

    def placed(self, own: Box) -> Box:
        """Where in the survey some of its own pixels lie."""
        rows, columns = (
            slice(span.start + part.start * zoom, span.start + part.stop * zoom)
            for span, part, zoom in zip(self.box, own, self.zoom, strict=True)
        )
        return rows, columns

    def parts(self, size: Sequence[int] = (PIECE, PIECE)) -> Iterator["Patch"]:
        """What is marked, in memory and without the blank around it."""
        for piece in pieces(whole(self.pixels.shape), size):
            if (marked := self.read(piece)).any():
                tight = bounding_box(marked, 1)
                yield Patch(marked[tight].copy(), Patch(marked, self.placed(piece)).placed(tight))

    def regions(self) -> Iterator[tuple[Array, Array]]:
        """Each connected mark's (N, 2) places in the survey, and its area there."""
        labels, areas = label_regions(marked := self.read(whole(self.pixels.shape)))
        points = np.argwhere(marked)[np.argsort(labels[marked], kind="stable")]
        corner = [span.start for span in self.box]
        for region in np.split(points, np.cumsum(areas[1:-1])):
            yield (region + 0.5) * self.zoom + corner, len(region) * self.zoom.prod()

    def draw(self, out: Array, place: Footprint, thin: bool) -> None:
        """Mark a place's working pixels. With ``thin``, no hairline is lost."""
        shape, steps = self.pixels.shape[:2], place.zoom / self.zoom
        middles = [
            (place.centres(axis) - self.box[axis].start) / self.zoom[axis] for axis in (0, 1)
        ]
        reach = np.where(steps > 1, steps / 2, 0)
        inside = [
            np.flatnonzero((at > -far) & (at < n + far))
            for at, n, far in zip(middles, shape, reach, strict=True)
        ]
        if not all(map(len, inside)):
            return
        rows, columns = (slice(at[0], at[-1] + 1) for at in inside)
        size = [max(int(PIECE / max(step, 1)), 1) for step in steps]
        for piece in pieces((rows, columns), size):
            y, x = (at[span] for at, span in zip(middles, piece, strict=True))
            out[piece] |= self._pooled(y, x, steps, thin) if steps.min() > 1 else self._smooth(y, x)

    def _smooth(self, *middles: Array) -> Array:
        rows, columns = (slice(max(int(at[0]) - 1, 0), int(at[-1]) + 2) for at in middles)
        if not (marked := self.read((rows, columns))).any():
            return np.zeros([len(at) for at in middles], bool)
        y, x = (at - 0.5 - span.start for at, span in zip(middles, (rows, columns), strict=True))
        return sample_bilinear_grid(marked.astype(np.float32), y, x) >= 0.5

    def _pooled(self, y: Array, x: Array, steps: Array, thin: bool) -> Array:
        edges = [
            np.rint(np.append(at - step / 2, at[-1] + step / 2)).astype(int).clip(0, n)
            for at, step, n in zip((y, x), steps, self.pixels.shape, strict=False)
        ]
        own = slice(edges[0][0], edges[0][-1]), slice(edges[1][0], edges[1][-1])
        if min(sides(own)) <= 0 or not (counts := self.read(own)).any():
            return np.zeros((len(y), len(x)), bool)
        counts = np.pad(counts, (0, 1))
        for axis, at in enumerate(edges):
            counts = np.add.reduceat(counts, at[:-1] - at[0], axis, np.int32)
        cells = np.outer(*map(np.diff, edges))
        return np.asarray((2 * counts > (0 if thin else cells)) & (cells > 0))


def _unpacked(packed: bytes, shape: tuple[int, int], box: Box) -> Patch:
    bits = np.frombuffer(zlib.decompress(packed), np.uint8)
    return Patch(np.unpackbits(bits, count=shape[0] * shape[1]).view(bool).reshape(shape), box)


Patches = tuple[Patch, ...]


def as_patches(given: Any, name: str, shape: tuple[int, int], lazy: bool = False) -> Patches:
    """Check marks: a patch, several, or an array of any size that lies over the whole survey."""
    if given is None:
        return ()
    several = isinstance(given, list | tuple) and all(isinstance(it, Patch) for it in given)
    found: list[Patch] = []
    for patch in given if several else [given]:
        pixels = patch.pixels if isinstance(patch, Patch) else patch
        pixels = pixels if hasattr(pixels, "shape") else np.asarray(pixels)
        if len(pixels.shape) != 2 or 0 in pixels.shape or np.dtype(pixels.dtype).kind not in "buif":
            raise DeshadowError(
                f"The {name} must be a boolean (H, W) array, not {pixels.dtype} of shape "
                f"{pixels.shape}."
            )
        if not isinstance(patch, Patch) and not same_aspect(pixels.shape, shape):
            raise DeshadowError(
                f"The size of the {name}, {pixels.shape[1]} x {pixels.shape[0]}, does not match "
                f"the shape of the survey, {shape[1]} x {shape[0]}."
            )
        patch = Patch(pixels, patch.box if isinstance(patch, Patch) else whole(shape))
        if min(sides(patch.box)) <= 0:
            raise DeshadowError(f"The box of the {name} is empty.")
        if pixels.shape[0] * pixels.shape[1] <= HELD_PIXELS:
            found += patch.parts(pixels.shape)
        else:
            found += [patch] if lazy else patch.parts()
    return tuple(found)


def draw(patches: Patches | None, place: Footprint, *, thin: bool = False) -> Array:
    """Return the (h, w) working pixels of a place that some patches mark."""
    out = np.zeros(place.shape, bool)
    for patch in patches or ():
        patch.draw(out, place, thin)
    return out


def scale_down(patches: Patches, zoom: Sequence[float]) -> Patches:
    """Place patches on a pyramid level whose pixels are ``zoom`` times as tall and as wide."""
    moved = []
    for patch in patches:
        rows, columns = patch.box
        box = (
            slice(rows.start / zoom[0], rows.stop / zoom[0]),
            slice(columns.start / zoom[1], columns.stop / zoom[1]),
        )
        moved.append(Patch(patch.pixels, box))
    return tuple(moved)
