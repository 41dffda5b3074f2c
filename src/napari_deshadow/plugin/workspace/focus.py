"""Keep the chosen photo and the photo in view the same, whichever of the two the user changes."""

from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels, Layer

from ..layers.channels import channel_layers_of, channels_of, first_channel_of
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
    """Tell whether a layer is chosen when it comes into view. Outputs and truths are not."""
    if not isinstance(layer, Image) or STEP_KEY in layer.metadata or TRUTH_KEY in layer.metadata:
        return False
    return first_channel_of(layer) is layer


def _layers_belonging_to(photo: Layer) -> list[Layer]:
    """Return a photo's channels, and the layers that the plugin has made for it."""
    workspace = workspace_on(photo)
    return workspace.managed_layers() if workspace else channel_layers_of(photo)


def _obscures(layer: Layer) -> bool:
    """Tell whether a layer spoils the view of what is under it. Any channel of a photo does."""
    return is_opaque(layer) or channels_of(layer) is not None


class Focus:
    """Finds the photo in view, and hides other photos' layers while one photo is chosen."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._auto_hidden: WeakSet[Layer] = WeakSet()
        """The layers that were hidden here, and not by the user. They return with their photo."""
        self._last_bounds: Any = None
        """The extent in the world of the photo that was chosen last."""

    def _top_image(self, photo: Layer) -> Layer | None:
        """Return the topmost visible Image layer that belongs to a photo."""
        layers = _layers_belonging_to(photo)
        images = [layer for layer in layers if isinstance(layer, Image) and layer.visible]
        return max(images, key=self._viewer.layers.index, default=None)

    def photo_in_view(self, current: Image | None) -> Image | None:
        """Return the photo that should be chosen, given what the viewer shows.

        Parameters
        ----------
        current : Image or None
            The photo that is chosen now.

        Returns
        -------
        Image or None
            The first that exists of: another photo whose Labels layer is selected and visible; the
            topmost other photo that is visible, and covers the current one if that is visible; the
            current photo; and the topmost photo that was hidden for another's sake.
        """
        layers = self._viewer.layers
        others = [layer for layer in layers if is_photo(layer) and layer is not current]
        active = layers.selection.active
        if isinstance(active, Labels) and active.visible:
            for photo in others:
                if active in _layers_belonging_to(photo):
                    return photo

        current_top = None if current is None else self._top_image(current)
        heights = {}
        for photo in others:
            top = self._top_image(photo)
            if top is None:
                continue
            if current_top is not None:
                is_above = layers.index(top) > layers.index(current_top)
                if not (is_above and _obscures(top) and overlap(top, current)):
                    continue
            heights[photo] = layers.index(top)
        if heights:
            return max(heights, key=lambda photo: heights[photo])
        if current is not None:
            return current
        return next((photo for photo in reversed(others) if photo in self._auto_hidden), None)

    def _is_in_the_way(self, layer: Layer, photo: Image) -> bool:
        """Tell whether a layer that does not belong to a photo would disturb the view of it."""
        if is_plugin_layer(layer):
            return layer.metadata.get(STEP_KEY) in STRIPS or overlap(layer, photo)
        if not (isinstance(layer, Image) and _obscures(layer) and overlap(layer, photo)):
            return False
        # An image above the photo covers it, and one below shows through the photo's channels.
        layers = self._viewer.layers
        if layers.index(layer) > layers.index(photo) or channels_of(photo):
            return True
        # A larger image below would show around the photo.
        return is_opaque(photo) and not lies_within(layer, photo)

    def bring_into_view(self, workspace: Workspace) -> None:
        """Show a photo with its layers as they were left, and hide the layers in its way."""
        layers = self._viewer.layers
        photo = workspace.photo
        managed_layers = workspace.managed_layers()
        channels = channel_layers_of(photo)
        is_hidden_by_user = not any(
            channel.visible or channel in self._auto_hidden for channel in channels
        )
        for layer in layers:
            if layer in managed_layers:
                if layer in self._auto_hidden or (is_hidden_by_user and layer in channels):
                    self._auto_hidden.discard(layer)
                    set_visible(layer, True)
            elif layer.visible and self._is_in_the_way(layer, photo):
                self._auto_hidden.add(layer)
                layer.visible = False

        # Another photo's layer must not stay selected, or the user would paint on it.
        active = layers.selection.active
        is_foreign = active is not None and active not in managed_layers
        if is_foreign and (is_plugin_layer(active) or not active.visible):
            layers.selection.active = workspace.strokes or photo
        self.restack(workspace)

    def restack(self, workspace: Workspace) -> None:
        """Move up any of a photo's outputs and marks that lie under the photo or its result."""
        layers = self._viewer.layers
        images = channel_layers_of(workspace.photo)
        outputs_and_marks = workspace.managed_layers()[len(images) :]
        for layer in outputs_and_marks:
            top = max((layers.index(image) for image in images if _obscures(image)), default=0)
            if layers.index(layer) < top:
                with keeping_selection(self._viewer):
                    layers.move(layers.index(layer), top + 1)
            if layer in workspace.outputs.layers(RESULTS):
                images.append(layer)

    def zoom_to(self, photo: Image) -> None:
        """Point the camera at a photo, unless it is the first or lies where the last one did."""
        previous_bounds = self._last_bounds
        self._last_bounds = world_bounds(photo)
        if previous_bounds is not None and not np.allclose(previous_bounds, self._last_bounds):
            zoom_to_layers(self._viewer, [photo])
