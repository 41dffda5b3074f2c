"""Apply a relighting to the photo's own pixels, at full size, tile by tile."""

import threading

import cv2
import numpy as np

from ..inputs.photo import Photo
from ..numerics.compiling import in_parallel, serial_opencv
from ..numerics.morphology import grow
from ..numerics.resampling import any_band, look_up_grid
from ..stages import Relighting
from ..types import Array, Box, Progress, no_progress
from .noise import MARGIN, damp_colour_noise
from .sharpening import edge_guide

TILE_SHAPE = (256, 384)  # pixels; small enough to stay in the processor's cache


def _tiles(photo: Photo, relighting: Relighting) -> list[Box]:
    """Full-size tiles that cover the relighting's box."""
    spans = []
    for span, full, small, step in zip(
        relighting.box, photo.shape, photo.valid.shape, TILE_SHAPE, strict=True
    ):
        first, last = span.start * full // small, -(-span.stop * full // small)
        spans.append([slice(at, min(at + step, last)) for at in range(first, last, step)])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _with_margin(tile: Box, shape: tuple[int, int], margin: int) -> tuple[Box, Box]:
    """A tile widened for its filters, and the tile's place in that."""
    wide = [
        slice(max(s.start - margin, 0), min(s.stop + margin, n))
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
    """Add a change in light to a tile. Where it is zero, the pixel keeps every bit."""
    encoding, count = photo.encoding, change.shape[2]
    stored, target = photo.pixels[tile][..., :count], out[tile][..., :count]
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
        target[...] = cv2.convertScaleAbs(flat).reshape(values.shape)  # rounds, and stops at 255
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


@serial_opencv
def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """The relit photo, in the shape, dtype and range of the original."""
    out = np.array(photo.pixels, order="C")
    if relighting.scale.size == 0:
        return photo.in_callers_layout(out)
    loss, offset = 1 - relighting.scale, relighting.offset  # the loss interpolates to exact zeros
    active = grow(any_band(loss != 0 if offset is None else (loss != 0) | (offset != 0)), 1)
    guide, tiles = edge_guide(photo, relighting), _tiles(photo, relighting)
    calm = relighting.noise_level > 0 and loss.shape[2] > 1
    margin = MARGIN * calm + (int(3 * guide.sigma) + 2 if guide else 0)
    caller = threading.current_thread()

    def relight_tile(index: int) -> None:
        if threading.current_thread() is caller:
            progress("Relighting", index / len(tiles))
        rows, columns = _positions(photo, relighting, tiles[index])
        near = tuple(slice(max(int(at[0]), 0), int(at[-1]) + 2) for at in (rows, columns))
        if not active[near].any():
            return
        wide, inner = _with_margin(tiles[index], photo.shape, margin)
        y, x = _positions(photo, relighting, wide)
        with np.errstate(over="ignore", invalid="ignore"):
            light, lost = photo.light(wide), look_up_grid(loss, y, x)
            if guide and guide.active[near].any():
                guide.sharpen(lost, light, y, x)
            change = light + np.float32(relighting.floor)
            change *= lost
            if offset is not None:
                change += look_up_grid(offset, y, x)
            change /= 1 - lost
            if calm:
                damp_colour_noise(change, light, lost, relighting.noise_level)
            _store(photo, tiles[index], change[inner], out)

    in_parallel(relight_tile, range(len(tiles)))
    return photo.in_callers_layout(out)
