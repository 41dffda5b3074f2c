"""The Labels layers on which the user draws."""

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap

from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.types import Array, Frame
from .geometry import Plane, full_resolution
from .tags import ROLE_KEY

LIT, SHADOW = 1, 2
# Orange and blue of Okabe and Ito, which stay apart under every kind of colour blindness.
COLOURS = {LIT: "#e69f00", SHADOW: "#0072b2"}
TOUCH_UP, RESTORE = 1, 2
RETOUCH_COLOURS = {TOUCH_UP: "#009e73", RESTORE: "#f0e442"}
BRUSH_SHARE, RETOUCH_SHARE = 1 / 70, 1 / 35  # of the photo's longer side
LARGEST_BRUSH_SHARE = 1 / 8
NAPARIS_LARGEST_BRUSH = 40  # pixels


def label_colormap(*colours: str) -> CyclicLabelColormap:
    """Colours for labels 1, 2 and so on. napari's direct colormap would freeze it to compile."""
    return CyclicLabelColormap(colors=["transparent", *colours])


def strokes_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """The keywords that make a Labels layer a strokes layer."""
    style = {"colormap": label_colormap(*COLOURS.values()), "opacity": 0.7}
    return style | {"name": f"{photo_name} strokes", "metadata": {ROLE_KEY: "strokes", **metadata}}


def retouch_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """The keywords of the layer that the touch-up and restore brushes paint on."""
    style = {"colormap": label_colormap(*RETOUCH_COLOURS.values()), "opacity": 0.5}
    return style | {"name": f"{photo_name} retouch", "metadata": {ROLE_KEY: "retouch", **metadata}}


def given_mask_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """The keywords of the layer that holds a mask from saved work."""
    metadata[ROLE_KEY] = "given mask"
    return {"name": f"{photo_name} given mask", "visible": False, "metadata": metadata}


OPTIONS_BY_ROLE = {
    "given mask": given_mask_options,
    "retouch": retouch_options,
    "strokes": strokes_options,
}
"""By role, from the bottom of the layer list to the top."""


def as_labels(lit: Array, shadow: Array) -> Array:
    """Two boolean arrays as the data of a strokes layer."""
    return np.where(lit, np.uint8(LIT), shadow * np.uint8(SHADOW))


def split_labels(labels: Array) -> tuple[Array, Array]:
    """Labels 1 and 2. Higher labels count as the colour that they show in."""
    if labels.max() > SHADOW:
        labels = np.where(labels > 0, (labels - 1) % len(COLOURS) + 1, 0)
    return labels == LIT, labels == SHADOW


def middle_band(count: int) -> int:
    """The band that napari's slider starts on."""
    return (count - 1) // 2


def marks_to_layer_data(
    frames: dict[Frame, Marks[Array]], shape: tuple[int, ...], band_axis: int | None
) -> dict[str, Array]:
    """By role, the data of the Labels layers that show saved marks on a layer of some shape."""
    pictures: dict[str, dict[Frame, Array]] = {role: {} for role in OPTIONS_BY_ROLE}
    for frame, frame_marks in frames.items():
        if frame_marks.lit is not None and frame_marks.shadow is not None:
            pictures["strokes"][frame] = as_labels(frame_marks.lit, frame_marks.shadow)
        if frame_marks.mask is not None:
            pictures["given mask"][frame] = frame_marks.mask
        if brushed := frame_marks.retouching().areas:
            kept = brushed.get("restore", False)
            evened = brushed.get("touch_up", False) * np.uint8(TOUCH_UP)
            pictures["retouch"][frame] = np.where(kept, np.uint8(RESTORE), evened)
    return {
        role: _stack_frames(found, shape, band_axis) for role, found in pictures.items() if found
    }


def _stack_frames(
    pictures: dict[Frame, Array], shape: tuple[int, ...], band_axis: int | None
) -> Array:
    """Marks of another size than the photo's keep theirs, so that they can at least be seen."""
    axes = [axis for axis in range(len(shape)) if axis != band_axis][-2:]
    sizes = {picture.shape for picture in pictures.values()}
    if len(sizes) > 1:
        raise DeshadowError("The saved work is damaged: its frames differ in size.")
    sides = dict(zip(axes, sizes.pop(), strict=True))
    view = data = np.zeros([sides.get(axis, side) for axis, side in enumerate(shape)], np.uint8)
    if band_axis is not None:
        view = np.moveaxis(data, band_axis, 0)[middle_band(shape[band_axis])]
    for frame, picture in pictures.items():
        view[frame] = picture
    return data


def empty_marks_data(plane: Plane) -> Array:
    """The data of an empty layer of marks."""
    sides = dict(enumerate(full_resolution(plane.layer).shape[: plane.layer.ndim]))
    sides |= zip(plane.axes, plane.marks_shape, strict=True)
    return np.zeros(list(sides.values()), np.uint8)


def new_marks_layer(plane: Plane, role: str, data: Array | None = None) -> Labels:
    """A layer for marks that lies exactly on a photo."""
    data = empty_marks_data(plane) if data is None else data
    layer = Labels(
        data, **OPTIONS_BY_ROLE[role](plane.layer.name), **plane.marks_transform(data.shape)
    )
    set_default_brush_size(layer)
    return layer


def set_default_brush_size(layer: Labels) -> None:
    """Size the brush to the photo."""
    share = RETOUCH_SHARE if layer.metadata.get(ROLE_KEY) == "retouch" else BRUSH_SHARE
    layer.brush_size = max(round(max(layer.data.shape[-2:]) * share), 2)


def largest_brush(layer: Labels) -> int:
    """Where a slider of the brush's size should end."""
    largest = round(max(layer.data.shape[-2:]) * LARGEST_BRUSH_SHARE)
    return max(largest, NAPARIS_LARGEST_BRUSH, int(layer.brush_size))


def extend_brush_slider(layer: Labels) -> None:
    """napari's own slider ends at 40 pixels, or at the largest size that it has been shown."""
    size = layer.brush_size
    layer.brush_size = largest_brush(layer)
    layer.brush_size = size
