"""Apply a relighting to the photo's full-size pixels, tile by tile and on several threads."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.photo import Photo
from ..model.retouching import resize_retouching
from ..model.stages import Relighting
from ..numerics.boxes import ceil_divide, intersect_boxes, relative_to_box, whole_box
from ..numerics.compiling import parallel_map, run_concurrently, serial_opencv
from ..numerics.memory import release_freed_memory
from ..numerics.planes import as_interleaved
from ..numerics.resampling import bounding_box
from ..types import Array, Box, Progress, no_progress
from .gain import Gain
from .hard_edges import edge_guide
from .noise import noise_guide
from .pixel_conversion import store_change, store_light
from .relighter import Relighter
from .touch_up import TouchUpGain, touch_up_gains
from .touch_up_solver import TOUCH_UP

TILE_SHAPE = (384, 640)
"""The height and width of a tile, in pixels. Such a tile fits in the processor's cache."""
FLOAT_MARGIN = 1e-3
"""How far below white a float photo's relit values stop, as a share of its range."""
COPY_BYTES = 8 << 20
"""The number of bytes that one thread copies at a time."""


def _split_into_tiles(box: Box) -> list[Box]:
    """Return the tiles that cover a full-size box, row by row from the box's own corner."""
    rows, columns = box
    height, width = TILE_SHAPE
    return [
        (slice(top, min(top + height, rows.stop)), slice(left, min(left + width, columns.stop)))
        for top in range(rows.start, rows.stop, height)
        for left in range(columns.start, columns.stop, width)
    ]


def _full_size_box(photo: Photo, box: Box) -> Box:
    """Convert a box of the working copy to full-size pixels, rounded outwards."""

    def convert(axis: int) -> slice:
        full_size = photo.shape[axis]
        working_size = photo.valid.shape[axis]
        start = box[axis].start * full_size // working_size
        return slice(start, ceil_divide(box[axis].stop * full_size, working_size))

    return convert(0), convert(1)


def _for_each_tile(
    box: Box | None, work: Callable[[Box], None], progress: Callable[[float], object]
) -> None:
    """Call ``work`` on the tiles of a box in parallel. Only this thread reports progress."""
    if box is None:
        return
    tiles = _split_into_tiles(box)
    caller = threading.current_thread()

    def run_tile(index: int) -> None:
        if threading.current_thread() is caller:
            progress(index / len(tiles))
        # A float photo may hold NaN or huge values. Results that are not finite are never stored.
        with np.errstate(over="ignore", invalid="ignore"):
            work(tiles[index])

    parallel_map(run_tile, range(len(tiles)))


def _parallel_copy(pixels: Array) -> Array:
    """Return a C-contiguous copy of an array, made on several threads."""
    release_freed_memory(pixels.nbytes)
    out = np.empty(pixels.shape, pixels.dtype)
    height = max(COPY_BYTES * len(out) // max(out.nbytes, 1), 1)
    strips = [slice(top, top + height) for top in range(0, len(out), height)]
    parallel_map(lambda strip: np.copyto(out[strip], pixels[strip]), strips)
    return out


def _make_relighter(photo: Photo, relighting: Relighting, plain: bool) -> Relighter:
    """Measure the photo's noise and its hard edges, unless ``plain``, and return a relighter."""
    gain = Gain(photo, relighting)
    if plain:
        return Relighter(photo, gain, None, None)
    measure_noise = partial(noise_guide, photo, gain, relighting.noise_reduction)
    if photo.shape == photo.valid.shape:
        # The working copy has the full size, so there is no edge to upsample.
        return Relighter(photo, gain, measure_noise(), None)
    noise, edges = run_concurrently(measure_noise, partial(edge_guide, photo, relighting))
    return Relighter(photo, gain, noise, edges)


def _with_lower_white(photo: Photo) -> Photo:
    """Return the photo with a range that ends just below white, so that no new value clips.

    The shoulder alone does not ensure that, since noise is reduced after it.
    """
    encoding = photo.encoding
    is_float = photo.pixels.dtype.kind == "f"
    margin = (encoding.white - encoding.black) * FLOAT_MARGIN if is_float else 1
    return replace(photo, encoding=replace(encoding, white=encoding.white - margin))


class Renderer:
    """Applies one relighting to any box of one photo.

    The noise and the hard edges are measured once, for the whole photo, so boxes that are drawn
    separately meet without a seam. Several threads may draw at the same time.

    Parameters
    ----------
    photo : Photo
        The photo to relight.
    relighting : Relighting
        The relighting and its retouching. Its ``insets`` are not drawn: `render` blends those.
    plain : bool
        Whether to skip edge upsampling and noise reduction, as for a quick preview.
    """

    @serial_opencv
    def __init__(self, photo: Photo, relighting: Relighting, plain: bool = False) -> None:
        self._photo = photo
        self._retouching = resize_retouching(relighting.retouching, photo.shape)
        has_shadow = relighting.scale.size > 0
        self._relighter = _make_relighter(photo, relighting, plain) if has_shadow else None
        self._photo_for_storing = _with_lower_white(photo) if relighting.shoulder else photo
        self._shadow_box = _full_size_box(photo, relighting.box)
        self._touch_up_gains: list[TouchUpGain] | None = None

    def _relight(self, out: Array, box: Box, progress: Progress = no_progress) -> None:
        """Write the relit pixels of a box over ``out``, without the retouching."""
        relighter = self._relighter
        if relighter is None:
            return

        def relight_tile(tile: Box) -> None:
            changed = relighter.changed_box(tile)
            if changed is not None:
                light, inner = relighter.relight(changed)
                target = out[relative_to_box(changed, box)]
                store_light(self._photo_for_storing, changed, light, inner, target)

        area = intersect_boxes(self._shadow_box, box)
        _for_each_tile(area, relight_tile, partial(progress, "Relighting"))

    def _relit_light(self, box: Box) -> Array:
        """Return the (h, w, B) light of a box as it is after relighting, but before retouching."""
        photo = self._photo
        pixels = np.array(photo.pixels[box], order="C")
        self._relight(pixels, box)
        masked = None if photo.masked is None else photo.masked[box]
        return replace(photo, pixels=pixels, masked=masked).light(...)

    def _solve_touch_ups(self, brushed: Array, progress: Progress) -> list[TouchUpGain]:
        """Return the gain of each touch-up stroke. They are solved on the first call."""
        if self._touch_up_gains is None:
            # Other threads must never see a partial list, so it is stored only when it is complete.
            strokes = []
            for stroke in touch_up_gains(self._photo, brushed, self._relit_light):
                progress("Touching up", 1.0)
                strokes.append(stroke)
            self._touch_up_gains = strokes
        return self._touch_up_gains

    def _touch_up(self, brushed: Array, out: Array, box: Box, progress: Progress) -> None:
        """Write the brushed pixels of a box over ``out``, relit and touched up.

        They are computed again from the photo, so that they are rounded and clipped only once.
        """
        if not brushed[box].any():
            return
        photo = self._photo
        relighter = self._relighter
        strokes = self._solve_touch_ups(brushed, progress)

        def touch_up_tile(tile: Box) -> None:
            if not brushed[tile].any():
                return
            log_gains = [
                stroke.on_tile(tile) for stroke in strokes if intersect_boxes(stroke.box, tile)
            ]
            if not log_gains:
                return
            light = photo.light(tile)
            change = np.zeros_like(light)
            changed = relighter.changed_box(tile) if relighter else None
            if relighter and changed:
                relit, inner = relighter.relight(changed)
                part = relative_to_box(changed, tile)
                change[part] = as_interleaved(relit[:, *inner]) - light[part]
            # new + floor = (relit + floor) * exp(log gain)
            floor = np.float32(TOUCH_UP.intensity_floor)
            change += (light + change + floor) * np.expm1(sum(log_gains))
            touched_up = np.array(photo.pixels[tile], order="C")
            store_change(photo, tile, change, touched_up)
            np.copyto(out[relative_to_box(tile, box)], touched_up, where=brushed[tile][..., None])

        area = intersect_boxes(bounding_box(brushed), box)
        _for_each_tile(area, touch_up_tile, lambda _: progress("Touching up", 1.0))

    def _restore(self, brushed: Array, out: Array, box: Box) -> None:
        """Write the photo's original values over ``out``, at the brushed pixels of a box."""
        area = intersect_boxes(bounding_box(brushed), box)
        if area is not None:
            original = self._photo.pixels[area]
            np.copyto(out[relative_to_box(area, box)], original, where=brushed[area][..., None])

    @serial_opencv
    def draw(self, out: Array, box: Box | None = None, progress: Progress = no_progress) -> None:
        """Write the pixels of a box that change over ``out``, and leave its other pixels alone.

        Parameters
        ----------
        out : (h, w, C) array
            The destination, of the box's size and the photo's dtype. It may be a view, but not of
            the photo's own pixels.
        box : Box, optional
            The full-size pixels to draw. The default is the whole photo.
        progress : callable, optional
            It is called with a label and the share that is done. Raise from it to cancel.
        """
        box = box or whole_box(self._photo.shape)
        self._relight(out, box, progress)
        if self._retouching.touch_up is not None:
            self._touch_up(self._retouching.touch_up, out, box, progress)
        if self._retouching.restore is not None:
            self._restore(self._retouching.restore, out, box)

    def render(self, box: Box | None = None, progress: Progress = no_progress) -> Array:
        """Return the relit pixels of a box as a new (h, w, C) array. See `draw` for the options."""
        out = _parallel_copy(self._photo.pixels[box or ...])
        self.draw(out, box, progress)
        return out
