"""Hide the differences between the versions of napari, from 0.6 on."""

from contextlib import AbstractContextManager, nullcontext
from inspect import signature
from typing import Any

import numpy as np
from napari.layers import Layer

from .canvas import canvas_of

FILLED_SHARE = 0.95  # The share of the canvas that the layers fill, as in napari's fit_to_view.


def camera_of(viewer: Any) -> Any:
    """Return the camera, which is ``viewer.camera`` before napari 0.9."""
    return getattr(viewer, "scene", viewer).camera


def is_grid_enabled(viewer: Any) -> bool:
    """Tell whether the layers are shown side by side. Before napari 0.9, see ``viewer.grid``."""
    return bool(getattr(viewer, "canvas", viewer).grid.enabled)


def batched_update(viewer: Any) -> AbstractContextManager[Any]:
    """Return a context in which changes to the layer list update the canvas only once.

    In napari 0.6, which lacks this (https://github.com/napari/napari/pull/8479), it does nothing.
    """
    return getattr(viewer.layers, "batched_update", nullcontext)()


def zoom_to_layers(viewer: Any, layers: list[Layer]) -> None:
    """Move the camera so that some layers fill the canvas.

    In napari 0.6, ``fit_to_view`` always fits all layers. In 0.9 it takes a list of layers
    (https://github.com/napari/napari/pull/6120), but raises an `IndexError` if they have fewer axes
    than the viewer, as a photo has while a stack is open too. In both cases the camera is set here.
    """
    dims = viewer.dims
    has_all_axes = any(layer.ndim == dims.ndim for layer in layers)
    if has_all_axes and "layers" in signature(viewer.fit_to_view).parameters:
        viewer.fit_to_view(layers=layers)
        return

    # The view of all layers stays wherever the calculation below does not apply.
    viewer.fit_to_view()
    canvas = canvas_of(viewer)
    if dims.ndisplay == 3 or is_grid_enabled(viewer) or canvas is None:
        return
    # napari aligns layers by their last axes, so the displayed axes are counted from the end.
    displayed = [axis - dims.ndim for axis in dims.displayed]
    if min(displayed) < -min(layer.ndim for layer in layers):
        return  # One of the layers lacks a displayed axis.

    corners = np.vstack([layer.extent.world[:, displayed] for layer in layers])
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    # An extent runs between the centres of the outer pixels, so one pixel is added.
    world_size = high - low + layers[0].extent.step[displayed]
    canvas_size = np.array([canvas.native.height(), canvas.native.width()])
    camera = camera_of(viewer)
    camera.center = tuple((low + high) / 2)
    camera.zoom = FILLED_SHARE * float(np.min(canvas_size / world_size))
