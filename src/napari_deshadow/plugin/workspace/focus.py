"""The photo worked on is the one in view, whichever of the two the user changes."""

from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels, Layer

from ..layers.channels import channels_of, layers_of, lead_of
from ..layers.napari_versions import zoom_to_layers
from ..layers.outputs import RESULTS, STRIPS
from ..layers.tags import STEP_KEY, TRUTH_KEY, is_plugin_layer
from ..layers.visibility import (
    is_opaque,
    keeping_selection,
    lies_within,
    overlap,
    set_visible,
    world_bounds,
)
from .workspace import Workspace, workspace_on


def is_photo(layer: Layer) -> bool:
    """Whether a layer becomes the photo just by coming into view."""
    if not isinstance(layer, Image) or {STEP_KEY, TRUTH_KEY} & layer.metadata.keys():
        return False
    return lead_of(layer) is layer


def _layers_of(photo: Layer) -> list[Layer]:
    workspace = workspace_on(photo)
    return workspace.own_layers() if workspace else layers_of(photo)


def _covers(layer: Layer) -> bool:
    """Whether a layer spoils the view of another photo, as each channel of a photo would."""
    return is_opaque(layer) or channels_of(layer) is not None


class Focus:
    """Tucks away what would cover or crowd the chosen photo, and brings it back in its turn."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._tucked: WeakSet[Layer] = WeakSet()
        self._framed: Any = None

    def _face(self, photo: Layer) -> Layer | None:
        """The topmost picture on show of those that belong to a photo."""
        shown = [x for x in _layers_of(photo) if isinstance(x, Image) and x.visible]
        return max(shown, key=self._viewer.layers.index, default=None)

    def photo_in_view(self, current: Image | None) -> Image | None:
        """The photo that the user sees, or has picked a layer of to paint on."""
        layers = self._viewer.layers
        photos, active = (
            [x for x in layers if is_photo(x) and x is not current],
            layers.selection.active,
        )
        if isinstance(active, Labels) and active.visible:
            for photo in photos:
                if active in _layers_of(photo):
                    return photo
        faces = {photo: face for photo in photos if (face := self._face(photo)) is not None}
        if current is not None and (own := self._face(current)) is not None:
            faces = {
                photo: face
                for photo, face in faces.items()
                if layers.index(face) > layers.index(own)
                and _covers(face)
                and overlap(face, current)
            }
        if faces:
            return max(faces, key=lambda photo: layers.index(faces[photo]))
        tucked = (photo for photo in reversed(photos) if photo in self._tucked)
        return next(tucked, None) if current is None else current

    def _is_in_the_way(self, layer: Layer, photo: Image) -> bool:
        if is_plugin_layer(layer):
            return layer.metadata.get(STEP_KEY) in STRIPS or overlap(layer, photo)
        if not (isinstance(layer, Image) and _covers(layer) and overlap(layer, photo)):
            return False
        layers = self._viewer.layers
        if layers.index(layer) > layers.index(photo) or channels_of(photo):
            return True
        return is_opaque(photo) and not lies_within(layer, photo)

    def bring(self, workspace: Workspace) -> None:
        """Show a photo, with its layers as they were left."""
        photo, own, layers = workspace.photo, workspace.own_layers(), self._viewer.layers
        channels = layers_of(photo)
        hidden = not any(layer.visible or layer in self._tucked for layer in channels)
        for layer in layers:
            if (hidden and layer in channels) or (layer in own and layer in self._tucked):
                self._tucked.discard(layer)
                set_visible(layer, True)
            elif layer not in own and layer.visible and self._is_in_the_way(layer, photo):
                self._tucked.add(layer)
                layer.visible = False
        active = layers.selection.active
        if (
            active is not None
            and active not in own
            and (is_plugin_layer(active) or not active.visible)
        ):
            layers.selection.active = workspace.strokes or photo
        self.restack(workspace)

    def restack(self, workspace: Workspace) -> None:
        """Lift the layers of a photo that it, or its result, has come to lie over."""
        layers = self._viewer.layers
        stack = layers_of(workspace.photo)
        for layer in workspace.own_layers()[len(stack) :]:
            top = max(map(layers.index, filter(_covers, stack)), default=0)
            if layers.index(layer) < top:
                with keeping_selection(self._viewer):
                    layers.move(layers.index(layer), top + 1)
            if layer in workspace.outputs.layers(RESULTS):
                stack.append(layer)

    def frame(self, photo: Image) -> None:
        """Point the camera at a photo, unless it lies just where the last one did."""
        place, self._framed = self._framed, world_bounds(photo)
        if place is not None and not np.allclose(place, self._framed):
            zoom_to_layers(self._viewer, [photo])
