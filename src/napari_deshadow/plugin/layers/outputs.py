"""Add, update and remove the layers that show one photo's outputs.

The layers are tracked as objects, never by name, so the user may rename them.
"""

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

# The names of the outputs, in groups.
RESULTS = ("all frames", "preview", "result")
STRIPS = ("strip", "aligned strip")
STEPS = ("relit", "matte", "dense scale", "sparse scale", *STRIPS, "fusion", "sampling lines")
# From the bottom of the layer list to the top. A step that is switched on shows over the result.
LAYER_ORDER = (*RESULTS, "error", *STEPS[:-1], "mask", STEPS[-1], "hints")

PHOTO_LIKE_KINDS = ("photo", "stack")  # The kinds of `Picture` that are displayed as the photo is.
MASK_COLOUR = "#cc79a7"
MASK_BRUSH_SHARE = 1 / 35  # The width of the mask's brush, as a share of the mask's longer side.


def _layer_data(picture: Picture, plane: Plane) -> Any:
    """Return a picture's data with as many axes, or coordinates, as the photo's layer has."""
    if picture.kind == "stack":
        return picture.data
    if picture.kind not in ("vectors", "points"):
        return plane.add_layer_axes(picture.data, has_bands=picture.kind == "photo")
    data = np.zeros((*picture.data.shape[:-1], plane.layer.ndim))
    data[..., plane.axes] = picture.data
    return data


def _new_layer(picture: Picture, data: Any, photo: Image, **options: Any) -> Layer:
    """Create the type of layer that suits a picture's kind."""
    options |= picture.style
    options["name"] = f"{photo.name} {picture.name}"
    options["metadata"] = {STEP_KEY: picture.name}
    if picture.kind in PHOTO_LIKE_KINDS:
        return Image(data, rgb=photo.rgb, **display_settings(photo), **options)
    if picture.kind == "field":
        options.setdefault("contrast_limits", (0, 1))
        return Image(data, rgb=picture.data.ndim == 3, **options)
    if picture.kind == "labels":
        mask = Labels(data, colormap=label_colormap(MASK_COLOUR), opacity=0.5, **options)
        mask.brush_size = max(round(max(picture.data.shape) * MASK_BRUSH_SHARE), 2)
        return mask
    if picture.kind == "points":
        return Points(data, **options)
    return Vectors(data, vector_style="line", opacity=1, **options)


def _is_same_view(first: Any, second: Any) -> bool:
    """Tell whether two arrays have the same memory, shape and strides."""
    return isinstance(first, np.ndarray) and first.__array_interface__ == second.__array_interface__


def _update_layer(
    layer: Layer, picture: Picture, data: Any, transform: dict[str, Any], plane: Plane
) -> None:
    """Give an existing layer a picture's data, transform and style."""
    # Unchanged data is not assigned. In napari 0.9 that would empty a Labels layer's undo history,
    # and a large photo takes long to upload to the graphics card.
    if picture.kind == "labels":
        is_unchanged = np.array_equal(layer.data, data)
    else:
        is_unchanged = is_large(plane.shape) and _is_same_view(layer.data, data)
    if not is_unchanged:
        layer.data = data
    set_transform(layer, transform)
    if len(data):
        for name, value in picture.style.items():
            setattr(layer, name, value)


class Outputs:
    """The output layers of one photo. Each is added once, and updated in place after that.

    Most outputs have one layer. But if the photo has one layer for each channel, so has every
    output that looks like the photo.
    """

    def __init__(self, viewer: Any) -> None:
        put_our_writer_first()
        self._viewer = viewer
        self._layers: dict[str, dict[Image | None, Layer]] = {}
        """The layers by output name, and then by the photo's layer that each one corresponds to.
        The second key is None for an output that does not look like the photo."""
        self._removed_names: dict[tuple[str, Image | None], str] = {}
        """The names of removed layers, by the same two keys. A new layer takes the name over."""
        self._strip_translations: dict[str, dict[bool, Any]] = {}
        """Each strip's ``translate`` while it is hidden (False) and while it is visible (True)."""
        self._photo: Image | None = None
        self._appearance = AppearanceLinks(viewer.layers, self._photo_like_outputs)

    def _open_layers(self, name: str) -> dict[Image | None, Layer]:
        """Return one output's layers, after forgetting those that have left the viewer."""
        self._layers[name] = {
            photo: layer
            for photo, layer in self._layers.get(name, {}).items()
            if layer in self._viewer.layers
        }
        return self._layers[name]

    def _photo_like_outputs(self) -> list[OutputByPhotoLayer]:
        outputs = [self._open_layers(name) for name in (*RESULTS, "relit")]
        return [output for output in outputs if output]

    def get(self, name: str) -> Layer | None:
        """Return an output's layer, or that of its first channel, or None if it has no layer."""
        return next(iter(self._open_layers(name).values()), None)

    def layers(self, names: Iterable[str] = LAYER_ORDER) -> list[Layer]:
        """Return the layers that some outputs have in the viewer. The default is all outputs."""
        return [layer for name in names for layer in self._open_layers(name).values()]

    def remove(self, *names: str) -> None:
        """Remove the layers of some outputs from the viewer."""
        for name in names:
            for photo, layer in self._open_layers(name).items():
                self._removed_names[name, photo] = layer.name
        remove_layers(self._viewer, self.layers(names))

    def reuse_layers(self, old: str, new: str) -> None:
        """Give one output's layers to another that has none, which is far quicker than adding."""
        if self._open_layers(old) and not self._open_layers(new):
            self._layers[new] = self._layers.pop(old)
            for photo, layer in self._layers[new].items():
                layer.metadata[STEP_KEY] = new
                layer.name = self._removed_names.pop((new, photo), f"{photo and photo.name} {new}")

    def put(self, picture: Picture, plane: Plane, show: bool = False) -> Layer:
        """Put a picture into its layers, and add those if they do not exist yet.

        Parameters
        ----------
        picture : Picture
        plane : Plane
            The photo that the picture was made from.
        show : bool
            Whether to make the layers visible. If not, a new layer is hidden, and an existing one
            stays as it is.

        Returns
        -------
        Layer
            The picture's layer, or that of its first channel.
        """
        name = picture.name
        data = _layer_data(picture, plane)
        self._photo = plane.layer
        parts: dict[Image | None, Any]
        if picture.kind not in PHOTO_LIKE_KINDS:
            parts = {None: data}
        elif plane.channels:
            parts = {photo: data[..., band] for band, photo in enumerate(plane.layers)}
        else:
            parts = {plane.layer: data}

        # If the photo's channels or its number of axes have changed, the old layers do not fit.
        existing = self._open_layers(name).items()
        if any(key not in parts or layer.data.ndim != parts[key].ndim for key, layer in existing):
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
        """Update or add the one layer of an output that corresponds to the layer ``photo``."""
        layer = self._open_layers(picture.name).get(photo)
        show = show or (layer is not None and layer.visible)
        if picture.kind == "stack":
            transform = transform_of(plane.layer)
        else:
            has_bands = picture.kind == "photo"
            transform = plane.picture_transform(picture.zoom, picture.corner, has_bands)
        if picture.name in STRIPS:
            # The Home button of napari 0.9 fits hidden layers into the view too. So a strip lies
            # below the photo only while it is visible, and on the photo while it is hidden.
            on_photo = plane.picture_transform(picture.zoom)["translate"]
            self._strip_translations[picture.name] = {False: on_photo, True: transform["translate"]}
            transform["translate"] = self._strip_translations[picture.name][show]

        # napari 0.9 does not slice a hidden layer, so the slice would still index the old data,
        # and setting the colours would raise. Such a layer is visible while it is updated.
        needs_slice = picture.kind in ("vectors", "points") or self._viewer.dims.ndisplay == 3
        if layer is None:
            template = photo or plane.layer
            layer = _new_layer(picture, data, template, visible=show or needs_slice, **transform)
            self._insert(picture.name, layer, photo, plane)
            # The layer controls of napari 0.6 turn new vectors white.
            if picture.kind == "vectors" and len(data):
                layer.edge_color = picture.style["edge_color"]
        else:
            set_visible(layer, layer.visible or needs_slice)
            _update_layer(layer, picture, data, transform, plane)
        set_visible(layer, show)
        return layer

    def _insert(self, name: str, layer: Layer, photo: Image | None, plane: Plane) -> None:
        """Add a new layer to the viewer, at its place in `LAYER_ORDER`."""
        below = self.layers(LAYER_ORDER[: LAYER_ORDER.index(name) + 1])
        layer.name = self._removed_names.pop((name, photo), layer.name)
        if photo is not None:
            self._appearance.link(photo, layer, is_channel=plane.channels is not None)
        with keeping_selection(self._viewer):
            # The insertion calls listeners, which must already find the layer among the outputs.
            self._layers[name][photo] = layer
            insert_above(self._viewer, layer, [*plane.layers, *below])
        if name in STRIPS:
            layer.events.visible.connect(self._on_strip_visibility)

    def _on_strip_visibility(self, event: Any) -> None:
        for layer in self.layers(STRIPS):
            translation = self._strip_translations[layer.metadata[STEP_KEY]][layer.visible]
            if not np.array_equal(layer.translate, translation):
                layer.translate = translation
        if event.source.visible:
            self.zoom_to_strips()

    def zoom_to_strips(self) -> None:
        """If a strip is visible, move the camera so that it shows the strips and the photo."""
        strips = [layer for layer in self.layers(STRIPS) if layer.visible]
        if strips and self._viewer.dims.ndisplay == 2 and self._photo in self._viewer.layers:
            zoom_to_layers(self._viewer, [self._photo, *strips])

    def show_only(self, names: Iterable[str]) -> None:
        """Show these outputs, and hide the others."""
        wanted = self.layers(names)
        for layer in self.layers():
            set_visible(layer, layer in wanted)
        self.zoom_to_strips()
