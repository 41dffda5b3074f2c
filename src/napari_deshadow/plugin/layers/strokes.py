"""Make the Labels layers on which the user draws, and convert between their data and marks.

Each such layer has a role. The "strokes" layer holds the lit and the shadow strokes. The "retouch"
layer holds the touch-up and restore brushes. The "given mask" layer holds a mask from saved work.
"""

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap

from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.types import Array, Frame
from .geometry import Plane, full_resolution
from .tags import ROLE_KEY

# The labels of the strokes layer. Their colours are Okabe and Ito's orange and blue, which people
# with any kind of colour blindness can tell apart.
LIT = 1
SHADOW = 2
STROKE_COLOURS = {LIT: "#e69f00", SHADOW: "#0072b2"}

# The labels of the retouch layer, in green and yellow.
TOUCH_UP = 1
RESTORE = 2
RETOUCH_COLOURS = {TOUCH_UP: "#009e73", RESTORE: "#f0e442"}

# Widths of the brushes, as shares of the layer's longer side.
STROKE_BRUSH_SHARE = 1 / 70
RETOUCH_BRUSH_SHARE = 1 / 35
MAX_BRUSH_SHARE = 1 / 8
NAPARI_MAX_BRUSH_SIZE = 40  # Where napari's own slider ends at first, in pixels.


def label_colormap(*colours: str) -> CyclicLabelColormap:
    """Return a colormap that gives labels 1, 2 and so on these colours."""
    # A DirectLabelColormap would fit better, but on its first use napari 0.9 freezes while Numba
    # compiles: https://github.com/napari/napari/issues/3852
    return CyclicLabelColormap(colors=["transparent", *colours])


def strokes_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """Return the keywords of `Labels` for a strokes layer."""
    return {
        "name": f"{photo_name} strokes",
        "colormap": label_colormap(*STROKE_COLOURS.values()),
        "opacity": 0.7,
        "metadata": {ROLE_KEY: "strokes", **metadata},
    }


def retouch_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """Return the keywords of `Labels` for a retouch layer."""
    return {
        "name": f"{photo_name} retouch",
        "colormap": label_colormap(*RETOUCH_COLOURS.values()),
        "opacity": 0.5,
        "metadata": {ROLE_KEY: "retouch", **metadata},
    }


def given_mask_options(photo_name: str, **metadata: str) -> dict[str, Any]:
    """Return the keywords of `Labels` for the layer that holds a mask from saved work."""
    return {
        "name": f"{photo_name} given mask",
        "visible": False,
        "metadata": {**metadata, ROLE_KEY: "given mask"},
    }


OPTIONS_BY_ROLE = {
    "given mask": given_mask_options,
    "retouch": retouch_options,
    "strokes": strokes_options,
}
"""The roles are in the order of their layers, from the bottom of the layer list to the top."""


def as_labels(lit: Array, shadow: Array) -> Array:
    """Return boolean strokes as the uint8 data of a strokes layer. Lit wins where they overlap."""
    return np.where(lit, np.uint8(LIT), shadow * np.uint8(SHADOW))


def split_labels(labels: Array) -> tuple[Array, Array]:
    """Return the boolean areas of labels 1 and 2, of a strokes layer or a retouch layer.

    The colormap repeats, so the user sees 3 as 1, and 4 as 2. Higher labels count as they look.
    """
    if labels.max() > SHADOW:
        labels = np.where(labels > 0, (labels - 1) % len(STROKE_COLOURS) + 1, 0)
    return labels == LIT, labels == SHADOW


def middle_band(count: int) -> int:
    """Return the band on which napari's slider starts, out of ``count`` bands."""
    return (count - 1) // 2


def marks_to_layer_data(
    frames: dict[Frame, Marks[Array]], shape: tuple[int, ...], band_axis: int | None
) -> dict[str, Array]:
    """Return the data of the Labels layers that show saved marks.

    Parameters
    ----------
    frames : dict
        The marks of each marked frame.
    shape : tuple of int
        The shape of the photo's layer, without an RGB axis.
    band_axis : int or None
        The axis of ``shape`` that holds the bands. The marks are put on its middle band.

    Returns
    -------
    dict of str to uint8 array
        The data for each role that has marks. Marks of another height and width than the photo
        keep their size, so that the user can at least see them.

    Raises
    ------
    DeshadowError
        If the marks of two frames differ in size.
    """
    by_role: dict[str, dict[Frame, Array]] = {role: {} for role in OPTIONS_BY_ROLE}
    for frame, marks in frames.items():
        if marks.lit is not None and marks.shadow is not None:
            by_role["strokes"][frame] = as_labels(marks.lit, marks.shadow)
        if marks.mask is not None:
            by_role["given mask"][frame] = marks.mask
        if retouching := marks.retouching().areas:
            restore = retouching.get("restore", False)
            touch_up_labels = retouching.get("touch_up", False) * np.uint8(TOUCH_UP)
            by_role["retouch"][frame] = np.where(restore, np.uint8(RESTORE), touch_up_labels)
    return {
        role: _stack_frames(labels, shape, band_axis) for role, labels in by_role.items() if labels
    }


def _stack_frames(
    labels_by_frame: dict[Frame, Array], shape: tuple[int, ...], band_axis: int | None
) -> Array:
    """Put the (H, W) labels of several frames into one array with the axes of the photo's layer."""
    sizes = {labels.shape for labels in labels_by_frame.values()}
    if len(sizes) > 1:
        raise DeshadowError("The saved work is damaged: its frames differ in size.")
    photo_axes = [axis for axis in range(len(shape)) if axis != band_axis][-2:]
    sides = dict(zip(photo_axes, sizes.pop(), strict=True))
    data = np.zeros([sides.get(axis, side) for axis, side in enumerate(shape)], np.uint8)
    band = data
    if band_axis is not None:
        band = np.moveaxis(data, band_axis, 0)[middle_band(shape[band_axis])]
    for frame, labels in labels_by_frame.items():
        band[frame] = labels
    return data


def empty_marks_data(plane: Plane) -> Array:
    """Return the data of an empty layer of marks, with the axes of the photo's layer."""
    shape = list(full_resolution(plane.layer).shape[: plane.layer.ndim])
    for axis, side in zip(plane.axes, plane.marks_shape, strict=True):
        shape[axis] = side
    return np.zeros(shape, np.uint8)


def new_marks_layer(plane: Plane, role: str, data: Array | None = None) -> Labels:
    """Return a layer of marks that lies exactly on a photo. Without ``data``, it is empty."""
    if data is None:
        data = empty_marks_data(plane)
    options = OPTIONS_BY_ROLE[role](plane.layer.name)
    layer = Labels(data, **options, **plane.marks_transform(data.shape))
    set_default_brush_size(layer)
    return layer


def set_default_brush_size(layer: Labels) -> None:
    """Give a layer a brush that suits its size and its role."""
    is_retouch = layer.metadata.get(ROLE_KEY) == "retouch"
    share = RETOUCH_BRUSH_SHARE if is_retouch else STROKE_BRUSH_SHARE
    layer.brush_size = max(round(max(layer.data.shape[-2:]) * share), 2)


def max_brush_size(layer: Labels) -> int:
    """Return the size, in the layer's pixels, at which a slider for its brush should end."""
    largest = round(max(layer.data.shape[-2:]) * MAX_BRUSH_SHARE)
    return max(largest, NAPARI_MAX_BRUSH_SIZE, int(layer.brush_size))


def extend_brush_slider(layer: Labels) -> None:
    """Make napari's own slider reach the largest brush that suits a layer."""
    # In napari 0.9 the slider ends at 40 pixels, or at the largest size that has been set from
    # code: https://github.com/napari/napari/issues/6644
    size = layer.brush_size
    layer.brush_size = max_brush_size(layer)
    layer.brush_size = size
