"""Apply a recipe together with those of its windows, each blended over what came before."""

from dataclasses import replace

import numpy as np

from ..inputs.photo import Photo
from ..inputs.retouching import Retouching
from ..numerics.compiling import serial_opencv
from ..numerics.resampling import look_up_grid
from ..stages import Inset, Relighting
from ..types import Array, Box, Progress, no_progress
from .tiles import Renderer


def _blend(photo: Photo, inset: Inset, out: Array, box: Box) -> None:
    """Mix one window's relit pixels into ``out``, which covers a box of the photo."""
    window = inset.place.box_in(photo.shape)
    own, target, positions = [], [], []
    for span, asked, side in zip(window, box, inset.weight.shape, strict=True):
        start, stop = max(span.start, asked.start), min(span.stop, asked.stop)
        if start >= stop:
            return
        own.append(slice(start - span.start, stop - span.start))
        target.append(slice(start - asked.start, stop - asked.start))
        middles = np.arange(own[-1].start, own[-1].stop, dtype=np.float32) + np.float32(0.5)
        positions.append(middles * np.float32(side / (span.stop - span.start)) - np.float32(0.5))
    renderer = Renderer(inset.place.filled(inset.photo, photo), inset.relighting)
    relit, below = renderer.render((own[0], own[1])), out[tuple(target)]
    weight = look_up_grid(inset.weight, *positions)
    differs = relit != below
    np.copyto(below, relit, where=differs & (weight >= 1)[..., None])
    rim = np.nonzero(differs & ((weight > 0) & (weight < 1))[..., None])
    with np.errstate(invalid="ignore"):
        mixed = below[rim] + (relit[rim].astype(float) - below[rim]) * weight[rim[:2]]
    mixed = mixed if out.dtype.kind == "f" else np.rint(mixed)
    usable = photo.encoding.usable(mixed)
    below[tuple(index[usable] for index in rim)] = mixed[usable]


def _composed(photo: Photo, relighting: Relighting, box: Box, progress: Progress) -> Array:
    count = len(relighting.insets) + 1
    out = Renderer(photo, replace(relighting, retouching=Retouching())).render(
        box, lambda step, share: progress(step, share / count)
    )
    for done, inset in enumerate(relighting.insets, 1):
        progress("Relighting", done / count)
        _blend(photo, inset, out, box)
    return out


@serial_opencv
def render_box(
    photo: Photo, relighting: Relighting, box: Box | None = None, progress: Progress = no_progress
) -> Array:
    """The (h, w, C) relit pixels of a box, or of the whole photo."""
    if not relighting.insets:
        return Renderer(photo, relighting).render(box, progress)
    whole = slice(0, photo.shape[0]), slice(0, photo.shape[1])
    box, retouching = box or whole, relighting.retouching.sized(photo.shape)
    if retouching.touch_up is not None and retouching.touch_up[box].any():
        # A touch-up matches its relit surroundings, which may lie beyond the box.
        relit = replace(photo, pixels=_composed(photo, relighting, whole, progress))
        brushed = Retouching(retouching.touch_up)
        alone = Relighting(np.s_[0:0, 0:0], relighting.scale[:0, :0], retouching=brushed)
        out = Renderer(relit, alone).render(box, progress)
    else:
        out = _composed(photo, relighting, box, progress)
    if retouching.restore is not None:
        kept = retouching.restore[box]
        out[kept] = photo.pixels[box][kept]
    return out


def render(photo: Photo, relighting: Relighting, *, progress: Progress = no_progress) -> Array:
    """The relit photo, in the shape, dtype and range of the original."""
    return photo.in_callers_layout(render_box(photo, relighting, progress=progress))
