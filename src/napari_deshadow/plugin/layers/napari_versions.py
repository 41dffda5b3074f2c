"""What napari's releases, from 0.6 on, do in different ways."""

from contextlib import AbstractContextManager, nullcontext
from inspect import signature
from typing import Any

import numpy as np
from napari.layers import Layer

from .canvas import canvas_of

FILLED_SHARE = 0.95  # of the canvas, as when napari frames the layers itself


def camera_of(viewer: Any) -> Any:
    """The camera, which older releases keep on the viewer itself."""
    return getattr(viewer, "scene", viewer).camera


def is_grid_enabled(viewer: Any) -> bool:
    """Whether the layers are shown side by side."""
    return bool(getattr(viewer, "canvas", viewer).grid.enabled)


def batched_update(viewer: Any) -> AbstractContextManager[Any]:
    """Put off the canvas's work until several changes to the layer list are made, if it can."""
    return getattr(viewer.layers, "batched_update", nullcontext)()


def zoom_to_layers(viewer: Any, layers: list[Layer]) -> None:
    """Fill the canvas with some layers.

    Older releases can only frame all of them. Newer ones raise an `IndexError` if the layers have
    fewer axes than the viewer, as a photo has while a stack is open too.
    """
    has_all_axes = any(layer.ndim == viewer.dims.ndim for layer in layers)
    if has_all_axes and "layers" in signature(viewer.fit_to_view).parameters:
        viewer.fit_to_view(layers=layers)
        return
    viewer.fit_to_view()
    if (
        viewer.dims.ndisplay == 3
        or is_grid_enabled(viewer)
        or (canvas := canvas_of(viewer)) is None
    ):
        return
    shown, camera = [axis - viewer.dims.ndim for axis in viewer.dims.displayed], camera_of(viewer)
    if min(shown) < -min(layer.ndim for layer in layers):  # one lacks an axis that is on show
        return
    corners = np.vstack([layer.extent.world[:, shown] for layer in layers])
    low, high = corners.min(axis=0), corners.max(axis=0)
    room = np.array([canvas.native.height(), canvas.native.width()])
    camera.center = tuple((low + high) / 2)
    camera.zoom = FILLED_SHARE * float(np.min(room / (high - low + layers[0].extent.step[shown])))
