"""Remove a shadow from napari's console."""

import warnings
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.model.parameters import Parameters, as_parameters, check_method, wants_network
from ..core.model.photo import prepare_photo
from ..core.result import Result
from ..core.settings import LAST_STAGE
from ..core.types import no_progress
from ..io.limits import check_size
from .controller import Controller
from .layers.channels import find_channels, lead_of
from .layers.geometry import unwrapped
from .layers.pyramids import levels_of
from .tasks.encoder_download import ENCODER_DOWNLOAD
from .workspace.capture import capture_request
from .workspace.focus import Focus
from .workspace.limits import max_pixels
from .workspace.workspace import Workspace, workspace_on


def _find_or_add_photo(
    viewer: Any, image: Any, channel_axis: int | None
) -> tuple[Image, int | None]:
    """The layer that shows an image, added now if there is none."""
    if isinstance(image, list | tuple) and image and isinstance(image[0], Layer):
        image = unwrapped(image[0])  # the channels that `add_image` gave
    find_channels(viewer.layers)
    if isinstance(image, Layer):
        if not isinstance(image, Image):
            raise DeshadowError(f"The layer {image.name!r} is not an Image layer.")
        return (lead_of(image) if image in viewer.layers else viewer.add_layer(image)), channel_axis
    for layer in viewer.layers:
        if isinstance(layer, Image) and layer.data is image:
            return lead_of(layer), getattr(workspace_on(layer), "channel_axis", channel_axis)
    channel_axis = -1 if channel_axis is None else channel_axis
    photo = prepare_photo(image, channel_axis=channel_axis)  # refuse before adding anything
    rgb = np.ndim(image) == 3 and channel_axis in (-1, 2) and photo.pixels.shape[2] in (3, 4)
    return viewer.add_image(image, name="photo", rgb=rgb), channel_axis


def _wait_for_network() -> None:
    """The window lives on while the encoder downloads."""
    if ENCODER_DOWNLOAD.start():
        from .widgets.waiting import wait_for

        wait_for("Downloading the encoder", ENCODER_DOWNLOAD.supply)
    for note in ENCODER_DOWNLOAD.take_notes():
        warnings.warn(note, DeshadowWarning, stacklevel=3)


def remove_in_viewer(
    viewer: Any,
    image: Any,
    lit: Any = None,
    shadow: Any = None,
    *,
    strokes: Any = None,
    mask: Any = None,
    method: str | None = None,
    parameters: Parameters | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    auto: bool | None = None,
) -> Result:
    """Run `remove_shadow`, and add or update a layer for the result and for every step.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image layer or array
        Of a photo that is one layer a channel, any of those layers, or the list of them.
    lit, shadow, mask : Labels layers, Shapes layers or boolean arrays
        With none of these, the photo's own strokes layer is used.
    strokes : Labels layer or array
        Both strokes in one.
    method, parameters
        As in `remove_shadow`. By default, whatever this photo last used.
    channel_axis : int, optional
        The axis that holds the bands of a layer that is not RGB.
    auto : bool, optional
        Find the shadows with no strokes needed. With no marks given, the default is the state of
        the photo's Find shadows button.
    """
    viewer = unwrapped(viewer)
    settings = None if parameters is None else as_parameters(parameters)
    if method is not None:
        check_method(method)
    layer, channel_axis = _find_or_add_photo(viewer, unwrapped(image), channel_axis)
    workspace = Workspace.of(viewer, layer)
    workspace.collect()
    if mask is None and wants_network(method or workspace.method, settings or workspace.parameters):
        _wait_for_network()
    workspace.method = method or workspace.method
    workspace.parameters = settings or workspace.parameters
    workspace.channel_axis = workspace.channel_axis if channel_axis is None else channel_axis
    if (plane := workspace.plane()).is_survey:
        size, bands = prod(plane.shape), (*levels_of(plane)[0].shape, 1)[2]
        advice = "Or use the widget, which relights a survey a part at a time."
        check_size(f"The layer {layer.name!r}", size, bands, max_pixels(), advice)
        workspace.whole = True
    if strokes is not None:
        lit = shadow = strokes
    given = {"lit": lit, "shadow": shadow, "mask": mask}
    workspace.set_sources({name: unwrapped(value) for name, value in given.items()})
    if layer not in viewer.layers:
        raise DeshadowError("The photo was closed while the encoder was downloading.")
    workspace.until, workspace.steps = LAST_STAGE, True
    if auto:
        workspace.auto.add(workspace.plane().frame)
    elif auto is not None or workspace.sources:
        workspace.auto.discard(workspace.plane().frame)
    if controller := Controller.if_widget_open(viewer):
        controller.choose(layer)
        controller.abandon_run()
        controller.comparison.stop_flipping()
        controller.check_soon()
    (controller.focus if controller else Focus(viewer)).bring(workspace)
    workspace.expect(request := capture_request(workspace))
    try:
        for delivery in workspace.engine.run(request, no_progress):
            workspace.land(delivery)
            for note in delivery.notes:
                warnings.warn(note, DeshadowWarning, stacklevel=2)
    except DeshadowError:
        workspace.display.withdraw(request)
        raise
    assert workspace.result is not None
    return workspace.result
