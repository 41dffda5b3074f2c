"""Apply a relighting to the photo's own pixels, at full size, tile by tile."""

import numpy as np

from .compiling import in_parallel
from .morphology import grow
from .photo import Photo
from .relighting import Relighting
from .resampling import any_band, look_up
from .types import Array, Box, Progress, no_progress

TILE_SHAPE = (192, 512)  # pixels; small enough to stay in the processor's cache


def _tiles(photo: Photo, relighting: Relighting) -> list[Box]:
    """Full-size tiles that cover the relighting's box."""
    spans = []
    for span, full, small, step in zip(
        relighting.box, photo.shape, photo.valid.shape, TILE_SHAPE, strict=True
    ):
        first, last = span.start * full // small, -(-span.stop * full // small)
        spans.append([slice(at, min(at + step, last)) for at in range(first, last, step)])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _positions(photo: Photo, relighting: Relighting, tile: Box) -> tuple[Array, Array]:
    """Where a tile's pixels lie in the relighting's fields."""
    rows, columns = (
        ((np.arange(span.start, span.stop) + 0.5) * small / full - 0.5 - box.start)
        for span, box, full, small in zip(
            tile, relighting.box, photo.shape, photo.valid.shape, strict=True
        )
    )
    x, y = np.meshgrid(columns.astype(np.float32), rows.astype(np.float32))
    return y, x


def _store(photo: Photo, tile: Box, change: Array, out: Array) -> None:
    """Add a change in light to a tile. Where it is zero, the pixel keeps every bit."""
    encoding, count = photo.encoding, change.shape[2]
    stored = photo.pixels[tile][..., :count]
    exact = np.result_type(stored.dtype, np.float32)
    values = stored.astype(exact)
    values += change * exact.type(photo.level)
    if stored.dtype.kind != "f":
        np.rint(values, out=values)
    white = encoding.white
    if stored.dtype.kind != "f":
        white = min(white, np.iinfo(stored.dtype).max, 2**62)
    if stored.dtype == np.uint8 and (encoding.black, white) == (0, 255):
        np.clip(values, 0, 255, out=values)
    else:
        np.clip(values, np.minimum(stored, encoding.black), np.maximum(stored, white), out=values)
    write = change != 0
    if encoding.nodata is not None:  # a relit pixel must not turn into no-data
        write &= values != encoding.nodata
    if encoding.nodata is not None or stored.dtype.kind == "f":
        write &= encoding.usable(stored)
    if photo.masked is not None:
        write &= ~photo.masked[tile][..., :count]
    np.copyto(out[tile][..., :count], values, casting="unsafe", where=write)


def _light(photo: Photo, tile: Box) -> Array:
    """A tile's bands in the working copy's units."""
    stored = photo.pixels[tile][..., : photo.bands.shape[2]]
    light = stored.astype(np.result_type(stored.dtype, np.float32))
    light -= photo.encoding.black
    light /= photo.level
    if photo.encoding.nodata is not None or stored.dtype.kind == "f":
        light[~photo.encoding.usable(stored)] = 0
    return light.astype(np.float32, copy=False)


def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """The relit photo, in the shape, dtype and range of the original."""
    out = np.array(photo.pixels, order="C")
    if relighting.scale.size == 0:
        return photo.in_callers_layout(out)
    loss = 1 - relighting.scale  # interpolates to exactly zero on lit ground
    active = grow(any_band((loss != 0) | (relighting.offset != 0)), 2)
    tiles = _tiles(photo, relighting)

    def relight_tile(index: int) -> None:
        progress("Relighting", index / len(tiles))
        tile = tiles[index]
        y, x = _positions(photo, relighting, tile)
        near = np.s_[
            max(int(y[0, 0]), 0) : int(y[-1, 0]) + 2, max(int(x[0, 0]), 0) : int(x[0, -1]) + 2
        ]
        if not active[near].any():
            return
        with np.errstate(over="ignore", invalid="ignore"):
            light = _light(photo, tile)
            lost, offset = look_up(loss, y, x), look_up(relighting.offset, y, x)
            _store(photo, tile, (light * lost + offset) / (1 - lost), out)

    in_parallel(relight_tile, range(len(tiles)))
    return photo.in_callers_layout(out)
