"""The layers that the plugin adds for one photo. They are tracked as objects, never by name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Vectors

from .geometry import TRANSFORMS, Plane, transform_of
from .pictures import Picture
from .strokes_layer import label_colours

# From the bottom of the layer list to the top.
ORDER = (
    "fusion", "strip", "aligned strip", "sparse scale", "dense scale", "relit", "all frames",
    "preview", "result", "error", "mask", "sampling lines", "hints",
)  # fmt: skip
MASK_COLOUR = "#cc79a7"
STEP_KEY = "deshadow_step"


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Adding a layer selects it, which would take the brush out of the user's hand."""
    selected, active = set(viewer.layers.selection), viewer.layers.selection.active
    mode = getattr(active, "mode", None)
    yield
    if set(viewer.layers.selection) != selected:
        if active is not None and active in viewer.layers:
            viewer.layers.selection.active = active
            active.mode = mode
        else:
            viewer.layers.selection = {layer for layer in selected if layer in viewer.layers}


def _layer_data(picture: Picture, plane: Plane) -> Any:
    if picture.kind == "stack":
        return picture.data
    if picture.kind not in ("vectors", "points"):
        return plane.embed(picture.data, bands=picture.kind == "photo")
    data = np.zeros((*picture.data.shape[:-1], plane.layer.ndim))
    data[..., plane.axes] = picture.data
    return data


def _photo_style(photo: Image) -> dict[str, Any]:
    """Before and after can be compared only if they are shown alike."""
    names = ("contrast_limits", "gamma") if photo.rgb else ("contrast_limits", "gamma", "colormap")
    return {name: getattr(photo, name) for name in names}


def _new_layer(picture: Picture, data: Any, plane: Plane, **options: Any) -> Layer:
    options |= picture.style | {"name": f"{plane.layer.name} {picture.name}"}
    options["metadata"] = {STEP_KEY: picture.name}
    if picture.kind in ("photo", "stack"):
        return Image(data, rgb=plane.layer.rgb, **_photo_style(plane.layer), **options)
    if picture.kind == "field":
        return Image(data, rgb=picture.data.ndim == 3, **{"contrast_limits": (0, 1)} | options)
    if picture.kind == "labels":
        return Labels(data, colormap=label_colours(MASK_COLOUR), opacity=0.5, **options)
    if picture.kind == "points":
        return Points(data, **options)
    return Vectors(data, vector_style="line", opacity=1, **options)


class Outputs:
    """Adds each output layer once, and updates it in place after that."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layers: dict[str, Layer] = {}

    def get(self, name: str) -> Layer | None:
        """The layer, unless it was never added or has been deleted."""
        if name in self._layers and self._layers[name] not in self._viewer.layers:
            del self._layers[name]
        return self._layers.get(name)

    def remove(self, name: str) -> None:
        """Take a layer out of the viewer."""
        if (layer := self.get(name)) is not None:
            with keeping_selection(self._viewer):
                self._viewer.layers.remove(layer)

    def put(self, picture: Picture, plane: Plane) -> Layer:
        """Show a picture in its layer. A new layer starts hidden."""
        data, layer = _layer_data(picture, plane), self.get(picture.name)
        placement = plane.placement(picture.zoom, picture.corner, bands=picture.kind == "photo")
        if picture.kind == "stack":
            placement = transform_of(plane.layer)
        if layer is not None and np.ndim(layer.data) != data.ndim:
            self.remove(picture.name)
            layer = None
        if layer is None:
            layer = _new_layer(picture, data, plane, **placement)
            self._insert(picture.name, layer, plane.layer)
            return layer
        # napari does not slice a hidden layer, so its view would still index the old data.
        indexed = picture.kind in ("vectors", "points")
        if not layer.visible and (indexed or self._viewer.dims.ndisplay == 3):
            layer.visible = True
            self.put(picture, plane).visible = False
            return layer
        # New data empties a Labels layer's undo history.
        if picture.kind != "labels" or not np.array_equal(layer.data, data):
            layer.data = data
        for name in TRANSFORMS:
            current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
            if not np.allclose(current, placement[name], rtol=1e-9, atol=1e-12):
                setattr(layer, name, placement[name])
        for name, value in _photo_style(plane.layer).items() if picture.kind == "photo" else ():
            if getattr(layer, name) != value:
                setattr(layer, name, value)
        for name, value in picture.style.items() if len(data) else ():
            setattr(layer, name, value)
        return layer

    def _insert(self, name: str, layer: Layer, photo: Image) -> None:
        layers = self._viewer.layers
        below = [found for other in ORDER[: ORDER.index(name)] if (found := self.get(other))]
        with keeping_selection(self._viewer):
            place = max(map(layers.index, [photo, *below])) + 1
            layers.append(layer)
            layers.move(len(layers) - 1, place)
        layer.visible = False  # only now: napari cannot add a hidden colour image in 3D display
        self._layers[name] = layer

    def visible(self) -> list[str]:
        """The outputs on show."""
        return [name for name in ORDER if (layer := self.get(name)) is not None and layer.visible]

    def reveal(self, names: Iterable[str]) -> None:
        """Show these layers, and hide the other outputs."""
        for name in ORDER:
            layer = self.get(name)
            if layer is not None and layer.visible != (name in names):
                layer.visible = name in names
