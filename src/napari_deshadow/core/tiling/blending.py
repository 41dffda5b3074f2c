"""Blend the relit pixels of overlapping tiles."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..model.encoding import Encoding
from ..model.footprint import Footprint, remainder
from ..model.marks import Marks
from ..model.photo import Photo
from ..model.retouching import resize_retouching
from ..model.stages import Inset, Relighting
from ..numerics.boxes import overlap, pieces, sides, whole, within
from ..numerics.compiling import parallel_map, serial_opencv
from ..numerics.resampling import per_band, sample_bilinear_grid
from ..rendering.tiles import Renderer
from ..types import Array, Box, Progress, no_progress

BLOCK = (768, 1280)  # pixels that are blended at a time

WeightedPixels = tuple[Box, Array, Array]
"""A box of a picture, its (h, w, C) relit pixels, and their (h, w) weight."""


def blend(original: Array, layers: Iterable[WeightedPixels], encoding: Encoding) -> Array:
    """Return ``original + sum(weight * (relit - original))``, in the original's type.

    The weights add up to at most 1, so nothing is relit twice. A value that no layer changes
    comes back bit for bit, and none becomes the no-data value.
    """
    exact = np.result_type(original.dtype, np.float32)
    total = np.zeros(original.shape, exact)
    with np.errstate(invalid="ignore", over="ignore"):
        for box, relit, weight in layers:
            change = np.subtract(relit, original[box], dtype=exact)
            if original.dtype.kind == "f":
                change[~np.isfinite(change)] = 0
            change *= per_band(weight, original.shape[2])
            total[box] += change
        is_changed = total != 0
        total += original
        mixed = (total if original.dtype.kind == "f" else np.rint(total)).astype(original.dtype)
    return np.where(is_changed & encoding.usable(mixed), mixed, original)


def crop_inset(inset: Inset, photo: Photo, place: Footprint, weight: Array) -> Inset:
    """Return the part of a coarse tile's recipe that lies on a finer tile, as that tile's inset.

    Parameters
    ----------
    inset : Inset
        The coarse tile's. Its pixels are not needed.
    photo, place : Photo and Place
        The finer tile, and where it lies.
    weight : array
        The inset's weight on the finer tile's working pixels.
    """
    rows, columns = np.maximum(np.rint(place.size / inset.place.zoom), 1).astype(int).tolist()
    part = replace(place, shape=(rows, columns))
    positions = [inset.place.positions(part.centres(axis), axis) for axis in (0, 1)]
    old = inset.relighting

    def cropped(field: Array) -> Array:
        full = np.zeros((*inset.place.shape, *field.shape[2:]), np.float32)
        full[old.box] = field
        return sample_bilinear_grid(full, *positions)

    relighting = replace(
        old,
        box=whole(part.shape),
        scale=1 - cropped(1 - old.scale),  # Unlike a scale of 1, a loss of 0 interpolates exactly.
        offset=None if old.offset is None else cropped(old.offset),
        shade=None if old.shade is None else cropped(old.shade),
    )
    bands = sample_bilinear_grid(inset.photo.bands, *positions)
    valid = sample_bilinear_grid(inset.photo.valid.astype(np.float32), *positions) > 0.5
    own = replace(photo, bands=bands, level=inset.photo.level, valid=valid)
    return Inset(Footprint.of(own), own, relighting, weight)


def _with_insets(photo: Photo, relighting: Relighting, box: Box, progress: Progress) -> Array:
    """Render a box. The recipe itself has whatever weight its insets leave."""
    own = Renderer(photo, replace(relighting, retouching=Marks()))
    insets = [it for it in relighting.insets if overlap(it.place.box_in(photo.shape), box)]
    renderers = [
        Renderer(it.place.with_pixels_from(it.photo, photo), it.relighting) for it in insets
    ]
    out = np.empty((*sides(box), photo.pixels.shape[2]), photo.pixels.dtype)

    def draw_block(block: Box) -> None:
        layers = []
        for inset, renderer in zip(insets, renderers, strict=True):
            tile = inset.place.box_in(photo.shape)
            if part := overlap(tile, block):
                weight = inset.place.sample(inset.weight, photo.shape, part)
                if weight.any():
                    layers.append(
                        (within(part, block), renderer.render(within(part, tile)), weight)
                    )
        if not layers:
            out[within(block, box)] = own.render(block)
            return
        left = remainder(sides(block), [(part, weight) for part, _, weight in layers])
        if left.any():
            layers.append((whole(left.shape), own.render(block), left))
        out[within(block, box)] = blend(photo.pixels[block], layers, photo.encoding)

    for top in range(box[0].start, box[0].stop, BLOCK[0]):
        progress("Relighting", (top - box[0].start) / len(out))
        rows = slice(top, min(top + BLOCK[0], box[0].stop))
        parallel_map(draw_block, pieces((rows, box[1]), (photo.shape[0], BLOCK[1])))
    return out


@serial_opencv
def render_box(
    photo: Photo, relighting: Relighting, box: Box | None = None, progress: Progress = no_progress
) -> Array:
    """The (h, w, C) relit pixels of a box, or of the whole photo."""
    if not relighting.insets:
        return Renderer(photo, relighting).render(box, progress)
    box = box or whole(photo.shape)
    retouching = resize_retouching(relighting.retouching, photo.shape)
    if retouching.touch_up is not None and retouching.touch_up[box].any():
        # A touch-up matches its relit surroundings, which may lie beyond the box.
        relit = replace(photo, pixels=_with_insets(photo, relighting, whole(photo.shape), progress))
        brushed = Marks(touch_up=retouching.touch_up)
        alone = Relighting(np.s_[0:0, 0:0], relighting.scale[:0, :0], retouching=brushed)
        out = Renderer(relit, alone).render(box, progress)
    else:
        out = _with_insets(photo, relighting, box, progress)
    if retouching.restore is not None:
        kept = retouching.restore[box]
        out[kept] = photo.pixels[box][kept]
    return out


def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """The relit photo, in the shape, dtype and range of the original."""
    return photo.in_callers_layout(render_box(photo, relighting, progress=progress))
