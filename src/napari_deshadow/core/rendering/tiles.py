"""Apply a relighting to the photo's own pixels, at full size, tile by tile."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from ..inputs.photo import Photo
from ..numerics.compiling import in_parallel, serial_opencv
from ..numerics.morphology import grow
from ..numerics.resampling import any_band, band_mean, bounding_box, look_up_grid
from ..stages import Relighting
from ..types import Array, Box, Progress, no_progress
from .evening import FLOOR, Evening, evenings
from .noise import noise_guide
from .sharpening import edge_guide

TILE_SHAPE = (256, 384)  # pixels; small enough to stay in the processor's cache


def _tiles(box: Box) -> list[Box]:
    """Tiles that cover a full-size box."""
    spans = [
        [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
        for span, step in zip(box, TILE_SHAPE, strict=True)
    ]
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _full_size(photo: Photo, box: Box) -> Box:
    """The photo's pixels that a box of the working copy covers."""
    rows, columns = (
        slice(span.start * full // small, -(-span.stop * full // small))
        for span, full, small in zip(box, photo.shape, photo.valid.shape, strict=True)
    )
    return rows, columns


def _with_margin(tile: Box, shape: tuple[int, int], margin: int, grid: int) -> tuple[Box, Box]:
    """A tile widened for its filters, to start on a grid; and the tile's place in that."""
    wide = [
        slice(max(s.start - margin, 0) // grid * grid, min(s.stop + margin, n))
        for s, n in zip(tile, shape, strict=True)
    ]
    inner = [slice(s.start - w.start, s.stop - w.start) for s, w in zip(tile, wide, strict=True)]
    return (wide[0], wide[1]), (inner[0], inner[1])


def _positions(photo: Photo, relighting: Relighting, tile: Box) -> list[Array]:
    """Where a tile's rows and its columns lie in the relighting's fields."""
    return [
        ((np.arange(span.start, span.stop) + 0.5) * small / full - 0.5 - box.start).astype(
            np.float32
        )
        for span, box, full, small in zip(
            tile, relighting.box, photo.shape, photo.valid.shape, strict=True
        )
    ]


def _store(photo: Photo, tile: Box, change: Array, out: Array) -> None:
    """Write a tile with a change in light over ``out``, its copy. With none, it keeps every bit."""
    encoding, count = photo.encoding, change.shape[2]
    stored, target = photo.pixels[tile][..., :count], out[..., :count]
    exact = np.result_type(stored.dtype, np.float32)
    values = change * exact.type(photo.level)
    values += stored
    black, white = encoding.black, encoding.white
    if stored.dtype.kind != "f":
        limits = np.iinfo(stored.dtype)
        black, white = max(black, limits.min), min(white, limits.max, 2**62)
    plain = encoding.nodata is None and photo.masked is None
    if stored.dtype == np.uint8 and (black, white) == (0, 255) and plain:
        flat = cv2.max(values.reshape(len(values), -1), 0)
        rounded = cv2.convertScaleAbs(flat).reshape(values.shape)  # rounds, and stops at 255
        np.copyto(target, rounded, where=change != 0)
        return
    if stored.dtype.kind != "f":
        np.rint(values, out=values)
    np.clip(
        values,
        np.minimum(stored, exact.type(black)),
        np.maximum(stored, exact.type(white)),
        out=values,
    )
    write = (change != 0) & encoding.usable(stored) & encoding.usable(values)
    if photo.masked is not None:
        write &= ~photo.masked[tile][..., :count]
    np.copyto(target, values, casting="unsafe", where=write)


class _Relighter:
    """Works out the change in light on any full-size tile."""

    def __init__(self, photo: Photo, relighting: Relighting) -> None:
        self._photo, self._relighting = photo, relighting
        self._loss, offset = 1 - relighting.scale, relighting.offset  # it interpolates to exact 0
        changed = self._loss != 0 if offset is None else (self._loss != 0) | (offset != 0)
        self._active = grow(any_band(changed), 1)
        self._edges = edge_guide(photo, relighting)
        self._noise = noise_guide(photo, relighting)

    def _plain(self, tile: Box, sharpen: bool) -> tuple[Array, Array, Array]:
        """A tile's light, the change that relights it, and the share of the light that it lost."""
        relighting, (y, x) = self._relighting, _positions(self._photo, self._relighting, tile)
        light, lost = self._photo.light(tile), look_up_grid(self._loss, y, x)
        if sharpen and self._edges:
            self._edges.sharpen(lost, light, y, x)
        change = light + np.float32(relighting.floor)
        change *= lost
        if relighting.offset is not None:
            change += look_up_grid(relighting.offset, y, x)
        change /= 1 - lost
        return light, change, lost

    def change(self, tile: Box) -> Array | None:
        """(h, w, B), or None if the tile is lit throughout."""
        photo, relighting, edges, noise = self._photo, self._relighting, self._edges, self._noise
        positions = _positions(photo, relighting, tile)
        near = tuple(slice(max(int(at[0]), 0), max(int(at[-1]) + 2, 0)) for at in positions)
        if not self._active[near].any():
            return None
        sharpen = bool(edges and edges.active[near].any())
        margin = (noise.margin if noise else 0) + (edges.margin if edges and sharpen else 0)
        wide, inner = _with_margin(tile, photo.shape, margin, noise.grid if noise else 1)
        light, change, lost = self._plain(wide, sharpen)
        if noise:
            light += change
            (y, x), shade = _positions(photo, relighting, wide), relighting.shade
            lost = band_mean(lost) if shade is None else look_up_grid(shade, y, x)
            change -= noise.noise(light, 1 / (1 - lost), y, x)
        return change[inner]


def _for_tiles(box: Box, work: Callable[[Box], None], progress: Callable[[float], object]) -> None:
    tiles, caller = _tiles(box), threading.current_thread()

    def one(index: int) -> None:
        if threading.current_thread() is caller:
            progress(index / len(tiles))
        with np.errstate(over="ignore", invalid="ignore"):
            work(tiles[index])

    in_parallel(one, range(len(tiles)))


def _shared(first: Box, second: Box) -> Box:
    rows, columns = (
        slice(max(a.start, b.start), max(min(a.stop, b.stop), a.start, b.start))
        for a, b in zip(first, second, strict=True)
    )
    return rows, columns


def _within(part: Box, whole: Box) -> Box:
    """Where a part lies in an array that holds only ``whole``."""
    rows, columns = (
        slice(p.start - w.start, p.stop - w.start) for p, w in zip(part, whole, strict=True)
    )
    return rows, columns


class Renderer:
    """Applies one recipe to any box of one photo. Boxes drawn apart meet with no seam.

    What the boxes share is measured once. Any number of threads may draw at a time.
    """

    @serial_opencv
    def __init__(self, photo: Photo, relighting: Relighting) -> None:
        self._photo, self._retouching = photo, relighting.retouching.sized(photo.shape)
        self._relighter = _Relighter(photo, relighting) if relighting.scale.size else None
        self._shaded = _full_size(photo, relighting.box)
        self._strokes: list[Evening] | None = None

    def _relight(self, out: Array, box: Box, progress: Progress = no_progress) -> None:
        def relight(tile: Box) -> None:
            if self._relighter and (change := self._relighter.change(tile)) is not None:
                _store(self._photo, tile, change, out[_within(tile, box)])

        if self._relighter:
            _for_tiles(_shared(self._shaded, box), relight, partial(progress, "Relighting"))

    def _relit_light(self, box: Box) -> Array:
        photo = self._photo
        self._relight(pixels := np.array(photo.pixels[box], order="C"), box)
        masked = None if photo.masked is None else photo.masked[box]
        return replace(photo, pixels=pixels, masked=masked).light(...)

    def _touch_up(self, brushed: Array, out: Array, box: Box, progress: Progress) -> None:
        """Relight the brushed pixels again, from the photo's own, with the gain that evens them."""
        photo, relighter = self._photo, self._relighter
        if not brushed[box].any():
            return
        if (strokes := self._strokes) is None:
            strokes = []
            for stroke in evenings(photo, brushed, self._relit_light):
                progress("Touching up", 1.0)
                strokes.append(stroke)
            self._strokes = strokes

        def even(tile: Box) -> None:
            if not brushed[tile].any():
                return
            gains = [gain for stroke in strokes if (gain := stroke.over(tile)) is not None]
            if not gains:
                return
            light, change = photo.light(tile), relighter.change(tile) if relighter else None
            change = np.zeros_like(light) if change is None else change
            change += (light + change + np.float32(FLOOR)) * np.expm1(sum(gains))
            evened = np.array(photo.pixels[tile], order="C")
            _store(photo, tile, change, evened)
            np.copyto(out[_within(tile, box)], evened, where=brushed[tile][..., None])

        area = _shared(bounding_box(brushed), box)
        _for_tiles(area, even, lambda _: progress("Touching up", 1.0))

    @serial_opencv
    def draw(self, out: Array, box: Box | None = None, progress: Progress = no_progress) -> None:
        """Write the pixels that change within a box over ``out``, and leave its others alone.

        ``out`` is (h, w, C), of the box's size and the photo's dtype. It may be a view, but not
        of the photo's own pixels. The box is the whole photo by default.
        """
        photo, retouching = self._photo, self._retouching
        box = box or (slice(0, photo.shape[0]), slice(0, photo.shape[1]))
        self._relight(out, box, progress)
        if retouching.touch_up is not None:
            self._touch_up(retouching.touch_up, out, box, progress)
        if retouching.restore is not None:
            part = _shared(bounding_box(retouching.restore), box)
            kept = retouching.restore[part][..., None]
            np.copyto(out[_within(part, box)], photo.pixels[part], where=kept)

    def render(self, box: Box | None = None, progress: Progress = no_progress) -> Array:
        """The (h, w, C) relit pixels of a box, or of the whole photo."""
        out = np.array(self._photo.pixels[box or ...], order="C")
        self.draw(out, box, progress)
        return out


def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """The relit photo, in the shape, dtype and range of the original."""
    return photo.in_callers_layout(Renderer(photo, relighting).render(progress=progress))
