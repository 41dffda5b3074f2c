"""The layers that the plugin adds for one photo. They are tracked as objects, never by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Vectors

from .appearance import AppearanceLinks, OutputByPhotoLayer, display_settings
from .geometry import Plane, set_transform, transform_of
from .napari_versions import zoom_to_layers
from .pictures import Picture, is_large
from .strokes import label_colormap
from .tags import PART_KEY, STEP_KEY
from .visibility import insert_above, keeping_selection, remove_layers, set_visible
from .writers import put_our_writer_first

RESULTS = ("all frames", "preview", "result")
PHOTO_LIKE_KINDS = ("photo", "stack")  # kinds of picture
STRIPS = ("strip", "aligned strip")
STEPS = ("relit", "matte", "dense scale", "sparse scale", *STRIPS, "fusion", "sampling lines")
# From the bottom of the layer list to the top: a step that is switched on shows over the result.
LAYER_ORDER = (*RESULTS, "error", *STEPS[:-1], "mask", STEPS[-1], "hints")
MASK_COLOUR = "#cc79a7"
MASK_BRUSH_SHARE = 1 / 35  # of the mask's longer side


def _layer_data(picture: Picture, plane: Plane) -> Any:
    if picture.kind == "stack":
        return picture.data
    if picture.kind not in ("vectors", "points"):
        return plane.add_layer_axes(picture.data, bands=picture.kind == "photo")
    data = np.zeros((*picture.data.shape[:-1], plane.layer.ndim))
    data[..., plane.axes] = picture.data
    return data


def _new_layer(picture: Picture, data: Any, photo: Image, **options: Any) -> Layer:
    options |= picture.style | {"name": f"{photo.name} {picture.name}"}
    options["metadata"] = {STEP_KEY: picture.name}
    if picture.kind in PHOTO_LIKE_KINDS:
        return Image(data, rgb=photo.rgb, **display_settings(photo), **options)
    if picture.kind == "field":
        return Image(data, rgb=picture.data.ndim == 3, **{"contrast_limits": (0, 1)} | options)
    if picture.kind == "labels":
        mask = Labels(data, colormap=label_colormap(MASK_COLOUR), opacity=0.5, **options)
        mask.brush_size = max(round(max(picture.data.shape) * MASK_BRUSH_SHARE), 2)
        return mask
    if picture.kind == "points":
        return Points(data, **options)
    return Vectors(data, vector_style="line", opacity=1, **options)


def _is_same_view(first: Any, second: Any) -> bool:
    return isinstance(first, np.ndarray) and first.__array_interface__ == second.__array_interface__


def _update_layer(
    layer: Layer, picture: Picture, data: Any, placement: dict[str, Any], plane: Plane
) -> None:
    # New data empties a Labels layer's undo history, and a large photo's takes long to upload.
    if picture.kind == "labels":
        changed = not np.array_equal(layer.data, data)
    else:
        changed = not (is_large(plane.shape) and _is_same_view(layer.data, data))
    if changed:
        layer.data = data
    set_transform(layer, placement)
    for name, value in picture.style.items() if len(data) else ():
        setattr(layer, name, value)


class Outputs:
    """Adds each output's layer once, and updates it in place after that.

    An output that looks like the photo has a layer for each of the photo's, which may be channels.
    """

    def __init__(self, viewer: Any) -> None:
        put_our_writer_first()
        self._viewer = viewer
        self._layers: dict[str, dict[Image | None, Layer]] = {}
        """By output, and by the layer of the photo that each stands in for, if any."""
        self._titles: dict[tuple[str, Image | None], str] = {}
        """What removed layers were called."""
        self._strip_places: dict[str, dict[bool, Any]] = {}
        """Each strip's translation, hidden and shown."""
        self._photo: Image | None = None
        self._appearance = AppearanceLinks(viewer.layers, self._like_the_photo)

    def _present(self, name: str) -> dict[Image | None, Layer]:
        own = self._layers.get(name, {})
        self._layers[name] = {key: it for key, it in own.items() if it in self._viewer.layers}
        return self._layers[name]

    def _like_the_photo(self) -> list[OutputByPhotoLayer]:
        return [own for name in (*RESULTS, "relit") if (own := self._present(name))]

    def get(self, name: str) -> Layer | None:
        """The layer, or that of the first channel; None if it was never added or is deleted."""
        return next(iter(self._present(name).values()), None)

    def layers(self, names: Iterable[str] = LAYER_ORDER) -> list[Layer]:
        """The layers of some outputs, as far as they are there."""
        return [layer for name in names for layer in self._present(name).values()]

    def remove(self, *names: str) -> None:
        """Take outputs out of the viewer."""
        for name in names:
            self._titles |= {(name, key): it.name for key, it in self._present(name).items()}
        remove_layers(self._viewer, self.layers(names))

    def reuse_layers(self, old: str, new: str) -> None:
        """Let one output's layers serve another, which is far quicker than adding them."""
        if self._present(old) and not self._present(new):
            self._layers[new] = self._layers.pop(old)
            for photo, layer in self._layers[new].items():
                layer.metadata[STEP_KEY] = new
                layer.name = self._titles.pop((new, photo), f"{photo and photo.name} {new}")

    def put(self, picture: Picture, plane: Plane, show: bool = False) -> Layer:
        """Put a picture in its layers, and give the first. Without ``show``, new ones hide."""
        data, name = _layer_data(picture, plane), picture.name
        self._photo = plane.layer
        parts: dict[Image | None, Any] = {None: data}
        if picture.kind in PHOTO_LIKE_KINDS and plane.channels:
            parts = {layer: data[..., band] for band, layer in enumerate(plane.layers)}
        elif picture.kind in PHOTO_LIKE_KINDS:
            parts = {plane.layer: data}
        own = self._present(name)
        if any(key not in parts or it.data.ndim != parts[key].ndim for key, it in own.items()):
            self.remove(name)
        layers = [self._put_part(picture, plane, key, part, show) for key, part in parts.items()]
        for layer in layers:
            layer.metadata[PART_KEY] = plane.is_survey or name == "preview"
        if plane.channels:
            self._appearance.update_blending()
        return layers[0]

    def _put_part(
        self, picture: Picture, plane: Plane, photo: Image | None, data: Any, show: bool
    ) -> Layer:
        layer = self._present(picture.name).get(photo)
        placement = plane.placement(picture.zoom, picture.corner, bands=picture.kind == "photo")
        if picture.kind == "stack":
            placement = transform_of(plane.layer)
        show = show or (layer is not None and layer.visible)
        if picture.name in STRIPS:
            # Home frames hidden layers too, so a hidden strip waits behind the photo.
            parked = plane.placement(picture.zoom)["translate"]
            self._strip_places[picture.name] = {False: parked, True: placement["translate"]}
            placement["translate"] = self._strip_places[picture.name][show]
        # napari does not slice a hidden layer, so its view would still index the old data.
        needs_view = picture.kind in ("vectors", "points") or self._viewer.dims.ndisplay == 3
        if layer is None:
            model = photo or plane.layer
            layer = _new_layer(picture, data, model, visible=show or needs_view, **placement)
            self._insert(picture.name, layer, photo, plane)
            if picture.kind == "vectors" and len(data):  # napari 0.6's controls have made it white
                layer.edge_color = picture.style["edge_color"]
        else:
            set_visible(layer, layer.visible or needs_view)
            _update_layer(layer, picture, data, placement, plane)
        set_visible(layer, show)
        return layer

    def _insert(self, name: str, layer: Layer, photo: Image | None, plane: Plane) -> None:
        below = self.layers(LAYER_ORDER[: LAYER_ORDER.index(name) + 1])
        layer.name = self._titles.pop((name, photo), layer.name)
        if photo is not None:
            self._appearance.link(photo, layer, is_channel=plane.channels is not None)
        with keeping_selection(self._viewer):
            # Listeners hear of the layer when it is in the list, and must know it by then.
            self._layers[name][photo] = layer
            insert_above(self._viewer, layer, [*plane.layers, *below])
        if name in STRIPS:
            layer.events.visible.connect(self._place_strips)

    def _place_strips(self, event: Any) -> None:
        for layer in self.layers(STRIPS):
            corner = self._strip_places[layer.metadata[STEP_KEY]][layer.visible]
            if not np.array_equal(layer.translate, corner):
                layer.translate = corner
        if event.source.visible:
            self.zoom_to_strips()

    def zoom_to_strips(self) -> None:
        """The strips lie below the photo, where the camera must be sent to see them."""
        shown = [layer for layer in self.layers(STRIPS) if layer.visible]
        if shown and self._viewer.dims.ndisplay == 2 and self._photo in self._viewer.layers:
            zoom_to_layers(self._viewer, [self._photo, *shown])

    def show_only(self, names: Iterable[str]) -> None:
        """Show these outputs, and hide the others."""
        wanted = self.layers(names)
        for layer in self.layers():
            set_visible(layer, layer in wanted)
        self.zoom_to_strips()
