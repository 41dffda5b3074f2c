"""Render a relighting at full size, and blend the relit pixels of overlapping tiles."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..model.encoding import Encoding
from ..model.footprint import Footprint, remaining_weight
from ..model.marks import Marks
from ..model.photo import Photo
from ..model.retouching import resize_retouching
from ..model.stages import Inset, Relighting
from ..numerics.boxes import box_shape, intersect_boxes, relative_to_box, split_box, whole_box
from ..numerics.compiling import parallel_map, serial_opencv
from ..numerics.resampling import repeat_bands, sample_bilinear_grid
from ..rendering.tiles import Renderer
from ..types import Array, Box, Progress, no_progress

BLOCK_SHAPE = (768, 1280)  # The rows and columns that one thread blends at a time.

WeightedPixels = tuple[Box, Array, Array]
"""A box of a picture, its (rows, columns, C) relit pixels, and their (rows, columns) weight."""


def blend(original: Array, parts: Iterable[WeightedPixels], encoding: Encoding) -> Array:
    """Return ``original + sum(weight * (relit - original))`` over some relit parts.

    Parameters
    ----------
    original : (H, W, C) array
        The stored values before relighting.
    parts : iterable of (box, relit, weight)
        Each is relit from the original. Their weights add up to at most 1 at each pixel, so nothing
        is relit twice.
    encoding : Encoding
        It says which value is no-data.

    Returns
    -------
    (H, W, C) array of the original's dtype
        A value that no part changes comes back bit for bit. So does one that would become no-data.
    """
    is_float = original.dtype.kind == "f"
    float_dtype = np.result_type(original.dtype, np.float32)
    total = np.zeros(original.shape, float_dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for box, relit, weight in parts:
            change = np.subtract(relit, original[box], dtype=float_dtype)
            if is_float:
                change[~np.isfinite(change)] = 0
            change *= repeat_bands(weight, original.shape[2])
            total[box] += change
        is_changed = total != 0
        total += original
        blended = (total if is_float else np.rint(total)).astype(original.dtype)
    return np.where(is_changed & encoding.usable(blended), blended, original)


def crop_inset(inset: Inset, photo: Photo, footprint: Footprint, weight: Array) -> Inset:
    """Cut out the part of a coarse tile's relighting that lies on a finer tile.

    Parameters
    ----------
    inset : Inset
        The coarse tile. Its full-size pixels are not read.
    photo : Photo
        The finer tile.
    footprint : Footprint
        Where the finer tile lies in the whole picture.
    weight : (h, w) array
        The coarse tile's weight on the finer tile's working pixels.

    Returns
    -------
    Inset
        An inset that covers the whole finer tile, and keeps the coarse tile's resolution.
    """
    coarse = inset.relighting
    height, width = (
        np.maximum(np.rint(footprint.size / inset.footprint.zoom), 1).astype(int).tolist()
    )
    part = replace(footprint, shape=(height, width))
    rows = inset.footprint.positions(part.centres(0), 0)
    columns = inset.footprint.positions(part.centres(1), 1)

    def crop(values: Array) -> Array:
        padded = np.zeros((*inset.footprint.shape, *values.shape[2:]), np.float32)
        padded[coarse.box] = values
        return sample_bilinear_grid(padded, rows, columns)

    relighting = replace(
        coarse,
        box=whole_box(part.shape),
        scale=1 - crop(1 - coarse.scale),  # Unlike a scale of 1, a loss of 0 interpolates exactly.
        offset=None if coarse.offset is None else crop(coarse.offset),
        shade=None if coarse.shade is None else crop(coarse.shade),
    )
    bands = sample_bilinear_grid(inset.photo.bands, rows, columns)
    valid = sample_bilinear_grid(inset.photo.valid.astype(np.float32), rows, columns) > 0.5
    cropped = replace(photo, bands=bands, level=inset.photo.level, valid=valid)
    return Inset(Footprint.of(cropped), cropped, relighting, weight)


def _render_blended(photo: Photo, relighting: Relighting, box: Box, progress: Progress) -> Array:
    """Render a box from a relighting and its insets, without the retouching."""
    main_renderer = Renderer(photo, replace(relighting, retouching=Marks()))
    tiles = []
    for inset in relighting.insets:
        tile_box = inset.footprint.box_in(photo.shape)
        if intersect_boxes(tile_box, box):
            tile_photo = inset.footprint.with_pixels_from(inset.photo, photo)
            tiles.append((inset, tile_box, Renderer(tile_photo, inset.relighting)))
    out = np.empty((*box_shape(box), photo.pixels.shape[2]), photo.pixels.dtype)

    def render_block(block: Box) -> None:
        parts = []
        for inset, tile_box, renderer in tiles:
            shared = intersect_boxes(tile_box, block)
            if shared is None:
                continue
            weight = inset.footprint.sample(inset.weight, photo.shape, shared)
            if weight.any():
                relit = renderer.render(relative_to_box(shared, tile_box))
                parts.append((relative_to_box(shared, block), relit, weight))
        if not parts:
            out[relative_to_box(block, box)] = main_renderer.render(block)
            return
        # The main relighting has whatever weight the insets leave.
        main_weight = remaining_weight(
            box_shape(block), [(part, weight) for part, _, weight in parts]
        )
        if main_weight.any():
            parts.append((whole_box(main_weight.shape), main_renderer.render(block), main_weight))
        out[relative_to_box(block, box)] = blend(photo.pixels[block], parts, photo.encoding)

    # The blocks of one row run in parallel. Between rows, the callback may cancel.
    block_height, block_width = BLOCK_SHAPE
    for top in range(box[0].start, box[0].stop, block_height):
        progress("Relighting", (top - box[0].start) / len(out))
        rows = slice(top, min(top + block_height, box[0].stop))
        parallel_map(render_block, split_box((rows, box[1]), (photo.shape[0], block_width)))
    return out


@serial_opencv
def render_box(
    photo: Photo, relighting: Relighting, box: Box | None = None, progress: Progress = no_progress
) -> Array:
    """Apply a relighting, with its insets and its retouching, to a box of a photo's pixels.

    Parameters
    ----------
    photo : Photo
        The photo. Its pixels may be a reduced copy of those that the relighting was made for.
    relighting : Relighting
        What to apply.
    box : Box, optional
        The rows and columns to render. By default all.
    progress : callable
        Called with a label and the fraction done.

    Returns
    -------
    (rows, columns, C) array
        The relit pixels, in the photo's dtype and with the channels last.
    """
    if not relighting.insets:
        return Renderer(photo, relighting).render(box, progress)
    box = box or whole_box(photo.shape)
    retouching = resize_retouching(relighting.retouching, photo.shape)
    if retouching.touch_up is not None and retouching.touch_up[box].any():
        # A touch-up matches its relit surroundings, which may lie beyond the box. So the whole
        # photo is blended first, and an empty relighting then applies only the touch-up.
        blended = _render_blended(photo, relighting, whole_box(photo.shape), progress)
        touch_up_only = Relighting(
            np.s_[0:0, 0:0],
            relighting.scale[:0, :0],
            retouching=Marks(touch_up=retouching.touch_up),
        )
        out = Renderer(replace(photo, pixels=blended), touch_up_only).render(box, progress)
    else:
        out = _render_blended(photo, relighting, box, progress)
    if retouching.restore is not None:
        restore = retouching.restore[box]
        out[restore] = photo.pixels[box][restore]
    return out


def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """Apply a relighting to the photo's own full-size pixels.

    This is the last call when a method is run stage by stage. The relighting has the working size,
    and is interpolated. Near an edge that is sharper than a working pixel, the scale is measured
    again on the full-size pixels. Noise reduction and retouching also take place here, if the
    relighting asks for them.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`. It is not changed.
    relighting : Relighting
        The output of `relight`, `correct_colour`, `soften` or `calm_noise`.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.

    Returns
    -------
    array
        The relit photo, in the shape, dtype and range of the original. Alpha, missing values, bands
        that are not relit, and pixels away from the shadow come back bit for bit.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> image = np.full((60, 80), 200, np.uint8)
    >>> image[20:40, 30:60] = 80
    >>> lit, shadow = np.zeros((2, 60, 80), bool)
    >>> lit[10, 10:70] = True
    >>> shadow[30, 35:55] = True
    >>> photo = nd.prepare_photo(image)
    >>> strokes = nd.prepare_strokes(photo, lit, shadow)
    >>> detection = nd.detect_shadow(photo, strokes)
    >>> lines = nd.sample_boundary(photo, detection, nd.fuse_channels(photo, strokes))
    >>> strip = nd.unwrap_penumbra(photo, nd.reject_outliers(photo, lines))
    >>> sparse = nd.estimate_sparse_scale(photo, nd.align_strip(strip))
    >>> relit = nd.render(photo, nd.relight(nd.densify_scale(detection, sparse)))
    >>> relit.dtype.name, round(int(relit[30, 45]), -1)
    ('uint8', 200)
    """
    return photo.in_callers_layout(render_box(photo, relighting, progress=progress))
