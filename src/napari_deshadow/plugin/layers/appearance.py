"""Keeps a result looking like its photo: before and after compare only if they are shown alike."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from .channels import MIXING_BLENDINGS

OutputByPhotoLayer = dict[Image, Image]
"""The layers of one output, each under the layer of the photo that it stands in for."""


def display_settings(photo: Image) -> dict[str, Any]:
    """How a layer turns its values into colours."""
    names = ["contrast_limits", "gamma", "interpolation2d"]
    if not photo.rgb:
        names.append("colormap")
    return {name: getattr(photo, name) for name in names}


class AppearanceLinks:
    """A change to the photo's contrast reaches its outputs, and one to an output's the photo.

    Parameters
    ----------
    layer_list : napari.components.LayerList
    outputs : callable
        Gives the outputs that look like the photo, as they are now.
    """

    def __init__(self, layer_list: Any, outputs: Callable[[], list[OutputByPhotoLayer]]) -> None:
        self._layer_list = layer_list
        self._outputs = outputs

    def link(self, photo: Image, output: Image, is_channel: bool) -> None:
        """Have a new output follow its layer of the photo."""
        for layer in (photo, output):
            for name in display_settings(photo):
                getattr(layer.events, name).connect(self._on_style)
        if is_channel:
            output.opacity = float(photo.visible)
            photo.events.visible.connect(self._on_channel_shown)
            for event in (output.events.visible, self._layer_list.events.reordered):
                event.connect(self.update_blending)

    def _on_style(self, event: Any) -> None:
        changed, outputs = event.source, self._outputs()
        photos = (photo for pairs in outputs for photo, it in pairs.items() if it is changed)
        photo, value = next(photos, changed), getattr(changed, event.type)
        for layer in (photo, *(pairs[photo] for pairs in outputs if photo in pairs)):
            if getattr(layer, event.type) != value:
                setattr(layer, event.type, value)

    def _on_channel_shown(self, event: Any) -> None:
        """The results' own visibility says before or after, so this goes by their opacity."""
        for pairs in self._outputs():
            if event.source in pairs:
                pairs[event.source].opacity = float(event.source.visible)
        self.update_blending()

    def update_blending(self, _: Any = None) -> None:
        """The lowest channel of an output covers the photo, and the others are mixed into it."""
        for pairs in self._outputs():
            covered = False
            for photo in sorted(pairs, key=lambda it: self._layer_list.index(pairs[it])):
                layer = pairs[photo]
                mixing = photo.blending if photo.blending in MIXING_BLENDINGS else "additive"
                blending = mixing if covered else "translucent_no_depth"
                if len(pairs) > 1 and layer.blending != blending:
                    layer.blending = blending
                covered |= layer.visible and photo.visible
