"""Display a result with the same contrast and colours as its photo.

napari 0.9 stretches each float or 16-bit layer to its own range. Before and after could then not
be compared.
"""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from .channels import MIXING_BLENDINGS

OutputByPhotoLayer = dict[Image, Image]
"""The layers of one output. The key of each is the photo's layer that it corresponds to."""


def display_settings(photo: Image) -> dict[str, Any]:
    """Return the attributes that decide how a layer's values become colours on the screen."""
    names = ["contrast_limits", "gamma", "interpolation2d"]
    if not photo.rgb:
        names.append("colormap")
    return {name: getattr(photo, name) for name in names}


class AppearanceLinks:
    """Keeps the display settings of a photo and its outputs equal, whichever the user changes.

    Parameters
    ----------
    layer_list : napari.components.LayerList
    get_outputs : callable
        Returns the current outputs that look like the photo.
    """

    def __init__(
        self, layer_list: Any, get_outputs: Callable[[], list[OutputByPhotoLayer]]
    ) -> None:
        self._layer_list = layer_list
        self._get_outputs = get_outputs

    def link(self, photo: Image, output: Image, is_channel: bool) -> None:
        """Link a new output layer to the photo's layer, which may be one channel of several."""
        for layer in (photo, output):
            for name in display_settings(photo):
                getattr(layer.events, name).connect(self._on_setting_changed)
        if is_channel:
            output.opacity = float(photo.visible)
            photo.events.visible.connect(self._on_channel_visibility)
            output.events.visible.connect(self.update_blending)
            self._layer_list.events.reordered.connect(self.update_blending)

    def _on_setting_changed(self, event: Any) -> None:
        """Copy a changed setting to the photo's layer and to all the outputs of that layer."""
        name = event.type
        value = getattr(event.source, name)
        outputs = self._get_outputs()
        photo_by_output = {layer: photo for output in outputs for photo, layer in output.items()}
        photo = photo_by_output.get(event.source, event.source)
        output_layers = [output[photo] for output in outputs if photo in output]
        for layer in (photo, *output_layers):
            if getattr(layer, name) != value:
                setattr(layer, name, value)

    def _on_channel_visibility(self, event: Any) -> None:
        """Hide or show a channel's outputs together with the channel."""
        # This sets their opacity, because their visibility switches between before and after.
        channel = event.source
        for output in self._get_outputs():
            if channel in output:
                output[channel].opacity = float(channel.visible)
        self.update_blending()

    def update_blending(self, _: Any = None) -> None:
        """Let each output's lowest visible channel cover the photo, and mix the others into it."""
        for output in self._get_outputs():
            is_covered = False
            for photo in sorted(output, key=lambda photo: self._layer_list.index(output[photo])):
                layer = output[photo]
                if not is_covered:
                    blending = "translucent_no_depth"
                elif photo.blending in MIXING_BLENDINGS:
                    blending = photo.blending
                else:
                    blending = "additive"
                if len(output) > 1 and layer.blending != blending:
                    layer.blending = blending
                is_covered |= layer.visible and photo.visible
