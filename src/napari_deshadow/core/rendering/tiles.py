"""Apply a relighting to the photo's own pixels, at full size, tile by tile."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.photo import Photo
from ..model.retouching import resize_retouching
from ..model.stages import Relighting
from ..numerics.boxes import within
from ..numerics.compiling import parallel_map, run_concurrently, serial_opencv
from ..numerics.memory import release_freed_memory
from ..numerics.planes import as_interleaved
from ..numerics.resampling import bounding_box
from ..types import Array, Box, Progress, no_progress
from .edge_upsampling import edge_guide
from .gain import Gain
from .noise import noise_guide
from .pixel_conversion import store_change, store_light
from .relighter import Relighter
from .touch_up import FLOOR, TouchUpGain, touch_up_gains

TILE_SHAPE = (384, 640)  # pixels; small enough to stay in the processor's cache
FLOAT_MARGIN = 1e-3  # of the range
COPY_BYTES = 8 << 20  # for one thread to copy at a time


def _split_into_tiles(box: Box) -> list[Box]:
    """Tiles that cover a full-size box."""
    spans = [
        [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
        for span, step in zip(box, TILE_SHAPE, strict=True)
    ]
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _full_size_box(photo: Photo, box: Box) -> Box:
    """The photo's pixels that a box of the working copy covers."""
    rows, columns = (
        slice(span.start * full // small, -(-span.stop * full // small))
        for span, full, small in zip(box, photo.shape, photo.valid.shape, strict=True)
    )
    return rows, columns


def _for_each_tile(
    box: Box, work: Callable[[Box], None], progress: Callable[[float], object]
) -> None:
    tiles, caller = _split_into_tiles(box), threading.current_thread()

    def one(index: int) -> None:
        if threading.current_thread() is caller:
            progress(index / len(tiles))
        with np.errstate(over="ignore", invalid="ignore"):
            work(tiles[index])

    parallel_map(one, range(len(tiles)))


def _intersection(first: Box, second: Box) -> Box:
    rows, columns = (
        slice(max(a.start, b.start), max(min(a.stop, b.stop), a.start, b.start))
        for a, b in zip(first, second, strict=True)
    )
    return rows, columns


def _parallel_copy(pixels: Array) -> Array:
    release_freed_memory(pixels.nbytes)
    out = np.empty(pixels.shape, pixels.dtype)
    step = max(COPY_BYTES * len(out) // max(out.nbytes, 1), 1)
    strips = [slice(at, at + step) for at in range(0, len(out), step)]
    parallel_map(lambda strip: np.copyto(out[strip], pixels[strip]), strips)
    return out


def _make_relighter(photo: Photo, relighting: Relighting, plain: bool) -> Relighter:
    gain = Gain(photo, relighting)
    if plain:
        return Relighter(photo, gain, None, None)
    noise = partial(noise_guide, photo, gain, relighting.noise_reduction)
    if photo.shape == photo.valid.shape:  # no edge is sharper than the working copy's
        return Relighter(photo, gain, noise(), None)
    return Relighter(photo, gain, *run_concurrently(noise, partial(edge_guide, photo, relighting)))


def _with_lower_white(photo: Photo) -> Photo:
    """Return the photo with a range that ends just below white, so that no new value clips.

    The shoulder alone does not ensure that, since noise is reduced after it.
    """
    encoding = photo.encoding
    is_float = photo.pixels.dtype.kind == "f"
    margin = (encoding.white - encoding.black) * FLOAT_MARGIN if is_float else 1
    return replace(photo, encoding=replace(encoding, white=encoding.white - margin))


class Renderer:
    """Applies one recipe to any box of one photo. Boxes drawn apart meet with no seam.

    What the boxes share is measured once. Any number of threads may draw at a time. A
    ``plain`` one neither sharpens edges nor reduces noise.
    """

    @serial_opencv
    def __init__(self, photo: Photo, relighting: Relighting, plain: bool = False) -> None:
        self._photo, self._retouching = photo, resize_retouching(relighting.retouching, photo.shape)
        self._relighter = (
            _make_relighter(photo, relighting, plain) if relighting.scale.size else None
        )
        self._stored = _with_lower_white(photo) if relighting.shoulder else photo
        self._shaded = _full_size_box(photo, relighting.box)
        self._strokes: list[TouchUpGain] | None = None

    def _relight(self, out: Array, box: Box, progress: Progress = no_progress) -> None:
        def relight(tile: Box) -> None:
            if self._relighter and (part := self._relighter.changed_box(tile)):
                light, inner = self._relighter.relight(part)
                store_light(self._stored, part, light, inner, out[within(part, box)])

        if self._relighter:
            _for_each_tile(
                _intersection(self._shaded, box), relight, partial(progress, "Relighting")
            )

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
            for stroke in touch_up_gains(photo, brushed, self._relit_light):
                progress("Touching up", 1.0)
                strokes.append(stroke)
            self._strokes = strokes

        def even(tile: Box) -> None:
            if not brushed[tile].any():
                return
            gains = [gain for stroke in strokes if (gain := stroke.on_tile(tile)) is not None]
            if not gains:
                return
            light = photo.light(tile)
            change = np.zeros_like(light)
            if relighter and (part := relighter.changed_box(tile)):
                (relit, inner), own = relighter.relight(part), within(part, tile)
                change[own] = as_interleaved(relit[:, *inner]) - light[own]
            change += (light + change + np.float32(FLOOR)) * np.expm1(sum(gains))
            evened = np.array(photo.pixels[tile], order="C")
            store_change(photo, tile, change, evened)
            np.copyto(out[within(tile, box)], evened, where=brushed[tile][..., None])

        area = _intersection(bounding_box(brushed), box)
        _for_each_tile(area, even, lambda _: progress("Touching up", 1.0))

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
            part = _intersection(bounding_box(retouching.restore), box)
            kept = retouching.restore[part][..., None]
            np.copyto(out[within(part, box)], photo.pixels[part], where=kept)

    def render(self, box: Box | None = None, progress: Progress = no_progress) -> Array:
        """The (h, w, C) relit pixels of a box, or of the whole photo."""
        out = _parallel_copy(self._photo.pixels[box or ...])
        self.draw(out, box, progress)
        return out
