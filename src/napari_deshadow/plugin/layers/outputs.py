"""The layers that the plugin adds for one photo. They are tracked as objects, never by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Vectors

from .geometry import Plane, place, transform_of
from .pictures import Picture, is_large
from .strokes import label_colours
from .tags import STEP_KEY
from .visibility import insert_above, keeping_selection, remove_layers, set_visible

RESULTS = ("all frames", "preview", "result")
STRIPS = ("strip", "aligned strip")
STEPS = ("relit", "matte", "dense scale", "sparse scale", *STRIPS, "fusion", "sampling lines")
# From the bottom of the layer list to the top: a step that is switched on shows over the result.
ORDER = (*RESULTS, "error", *STEPS[:-1], "mask", STEPS[-1], "hints")
MASK_COLOUR = "#cc79a7"
MASK_BRUSH_SHARE = 1 / 35  # of the mask's longer side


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
        mask = Labels(data, colormap=label_colours(MASK_COLOUR), opacity=0.5, **options)
        mask.brush_size = max(round(max(picture.data.shape) * MASK_BRUSH_SHARE), 2)
        return mask
    if picture.kind == "points":
        return Points(data, **options)
    return Vectors(data, vector_style="line", opacity=1, **options)


def _is_view_of_the_same(first: Any, second: Any) -> bool:
    return isinstance(first, np.ndarray) and first.__array_interface__ == second.__array_interface__


def _update(
    layer: Layer, picture: Picture, data: Any, placement: dict[str, Any], plane: Plane
) -> None:
    # New data empties a Labels layer's undo history, and a large photo's takes long to upload.
    if picture.kind == "labels":
        changed = not np.array_equal(layer.data, data)
    else:
        changed = not (is_large(plane.shape) and _is_view_of_the_same(layer.data, data))
    if changed:
        layer.data = data
    place(layer, placement)
    alike = _photo_style(plane.layer) if picture.kind in ("photo", "stack") else {}
    for name, value in alike.items():
        if getattr(layer, name) != value:
            setattr(layer, name, value)
    for name, value in picture.style.items() if len(data) else ():
        setattr(layer, name, value)


class Outputs:
    """Adds each output layer once, and updates it in place after that."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layers: dict[str, Layer] = {}
        self._titles: dict[str, str] = {}
        """What removed layers were called."""
        self._strip_places: dict[str, dict[bool, Any]] = {}
        """Each strip's translation, hidden and shown."""

    def get(self, name: str) -> Layer | None:
        """The layer, unless it was never added or has been deleted."""
        if name in self._layers and self._layers[name] not in self._viewer.layers:
            del self._layers[name]
        return self._layers.get(name)

    def layers(self, names: Iterable[str] = ORDER) -> list[Layer]:
        """Those of some layers that are there."""
        return [layer for name in names if (layer := self.get(name)) is not None]

    def remove(self, *names: str) -> None:
        """Take layers out of the viewer."""
        layers = self.layers(names)
        self._titles |= {layer.metadata[STEP_KEY]: layer.name for layer in layers}
        remove_layers(self._viewer, layers)

    def hand_over(self, old: str, new: str, photo: Image) -> None:
        """Let one output's layer serve another, which is far quicker than adding one."""
        if (layer := self.get(old)) is not None and self.get(new) is None:
            self._layers[new], layer.metadata[STEP_KEY] = self._layers.pop(old), new
            layer.name = self._titles.pop(new, f"{photo.name} {new}")

    def put(self, picture: Picture, plane: Plane, show: bool = False) -> Layer:
        """Put a picture in its layer. Without ``show``, a new layer starts hidden."""
        data, layer = _layer_data(picture, plane), self.get(picture.name)
        placement = plane.placement(picture.zoom, picture.corner, bands=picture.kind == "photo")
        if picture.kind == "stack":
            placement = transform_of(plane.layer)
        if layer is not None and np.ndim(layer.data) != data.ndim:
            self.remove(picture.name)
            layer = None
        show = show or (layer is not None and layer.visible)
        if picture.name in STRIPS:
            # Home frames hidden layers too, so a hidden strip waits behind the photo.
            parked = plane.placement(picture.zoom)["translate"]
            self._strip_places[picture.name] = {False: parked, True: placement["translate"]}
            placement["translate"] = self._strip_places[picture.name][show]
        # napari does not slice a hidden layer, so its view would still index the old data.
        needs_view = picture.kind in ("vectors", "points") or self._viewer.dims.ndisplay == 3
        if layer is None:
            layer = _new_layer(picture, data, plane, visible=show or needs_view, **placement)
            self._insert(picture.name, layer, plane.layer)
            if picture.kind == "vectors" and len(data):  # napari 0.6's controls have made it white
                layer.edge_color = picture.style["edge_color"]
        else:
            set_visible(layer, layer.visible or needs_view)
            _update(layer, picture, data, placement, plane)
        set_visible(layer, show)
        return layer

    def _insert(self, name: str, layer: Layer, photo: Image) -> None:
        below = self.layers(ORDER[: ORDER.index(name)])
        layer.name = self._titles.pop(name, layer.name)
        self._layers[name] = layer
        with keeping_selection(self._viewer):
            insert_above(self._viewer, layer, [photo, *below])
        if name in STRIPS:
            layer.events.visible.connect(self._place_strips)

    def _place_strips(self, _: Any) -> None:
        for layer in self.layers(STRIPS):
            corner = self._strip_places[layer.metadata[STEP_KEY]][layer.visible]
            if not np.array_equal(layer.translate, corner):
                layer.translate = corner

    def reveal(self, names: Iterable[str]) -> None:
        """Show these layers, and hide the other outputs."""
        wanted = self.layers(names)
        for layer in self.layers():
            set_visible(layer, layer in wanted)
