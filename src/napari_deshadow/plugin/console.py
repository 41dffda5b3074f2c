"""Remove shadows from napari's console, and show the result and the steps as layers."""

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
from .layers.channels import find_channels, first_channel_of
from .layers.geometry import unwrapped
from .layers.pyramids import levels_of
from .tasks.encoder_download import ENCODER_DOWNLOAD
from .workspace.capture import capture_request
from .workspace.focus import Focus
from .workspace.limits import max_pixels
from .workspace.workspace import Workspace


def _find_or_add_photo(
    viewer: Any, image: Any, channel_axis: int | None
) -> tuple[Image, int | None]:
    """Return the layer that shows an image, and its axis of bands. Add a layer if there is none."""
    if isinstance(image, list | tuple) and image and isinstance(image[0], Layer):
        # `add_image` returns a list if it splits the channels. Any one of them leads to the rest.
        image = unwrapped(image[0])
    find_channels(viewer.layers)

    if isinstance(image, Layer):
        if not isinstance(image, Image):
            raise DeshadowError(f"The layer {image.name!r} is not an Image layer.")
        if image in viewer.layers:
            return first_channel_of(image), channel_axis
        return viewer.add_layer(image), channel_axis

    for layer in viewer.layers:
        if isinstance(layer, Image) and layer.data is image:
            return first_channel_of(layer), channel_axis

    if channel_axis is None:
        channel_axis = -1
    # This raises for an array that cannot be used, before any layer has been added.
    photo = prepare_photo(image, channel_axis=channel_axis)
    is_rgb = np.ndim(image) == 3 and channel_axis in (-1, 2) and photo.pixels.shape[2] in (3, 4)
    return viewer.add_image(image, name="photo", rgb=is_rgb), channel_axis


def _wait_for_network() -> None:
    """Wait until the network has loaded or failed, and keep the window responsive meanwhile."""
    if ENCODER_DOWNLOAD.start():
        from .widgets.waiting import wait_for

        wait_for("Downloading the encoder", ENCODER_DOWNLOAD.supply)
    for note in ENCODER_DOWNLOAD.take_notes():
        warnings.warn(note, DeshadowWarning, stacklevel=3)


def _treat_survey_as_photo(workspace: Workspace) -> None:
    """Have a survey loaded whole, since the caller gets a whole result. Raise if it is too big."""
    plane = workspace.plane()
    if not plane.is_survey:
        return
    shape = levels_of(plane)[0].shape
    bands = shape[2] if len(shape) > 2 else 1
    advice = "Or use the widget, which relights a survey a part at a time."
    check_size(f"The layer {plane.layer.name!r}", prod(plane.shape), bands, max_pixels(), advice)
    workspace.load_whole = True


def _bring_into_view(viewer: Any, workspace: Workspace) -> None:
    """Show a photo. If a widget is open, choose the photo there and stop the widget's own run."""
    controller = Controller.if_widget_open(viewer)
    if controller is None:
        Focus(viewer).bring_into_view(workspace)
        return
    controller.choose(workspace.photo)
    controller.abandon_run()
    controller.comparison.stop_flipping()
    controller.check_soon()
    controller.focus.bring_into_view(workspace)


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
    """Remove the shadows from a photo, and show the result and every step as layers in napari.

    This is `remove_shadow` for napari's console. It takes layers or arrays, and waits for the
    result. A second call on the same photo updates the layers in place. No widget needs to be open.
    One that is open shares the photo's marks and settings with this function.

    If you give no marks, the photo's own strokes layer is used. What is painted on the photo's
    ``retouch`` layer always counts.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer that gets the layers.
    image : napari.layers.Image or numpy.ndarray
        The photo. If it is not in the viewer yet, it is added, and an array's layer is named
        "photo". If the photo has one layer for each channel, pass any of those layers, or the list
        of them. Of a stack, the frame in view is relit. A survey is loaded whole, up to the size
        limit for photos.
    lit : napari.layers.Labels, napari.layers.Shapes or numpy.ndarray, optional
        Strokes on lit ground. An array is boolean, with shape (H, W). In a Shapes layer, a path
        counts at its drawn width, and other shapes are filled.
    shadow : napari.layers.Labels, napari.layers.Shapes or numpy.ndarray, optional
        Strokes in the shadow, in the same form as ``lit``.
    strokes : napari.layers.Labels or numpy.ndarray, optional
        One Labels layer, or one (H, W) array of labels, that holds both strokes. It takes the place
        of ``lit`` and ``shadow``.
    mask : napari.layers.Labels, napari.layers.Shapes or numpy.ndarray, optional
        The whole shadow, in the same form as ``lit``. It takes the place of strokes and detection.
    method : {"refined", "paper"}, optional
        The method. The default is the one last used on this photo, and at first "refined".
    parameters : Parameters or dict, optional
        The parameters. Those that a dict leaves out take their default values. With None, the photo
        keeps the parameters last used on it.
    channel_axis : int, optional
        The axis that holds the bands of a photo that is not RGB. For an array that is not in the
        viewer yet, the default is the last axis.
    auto : bool, optional
        Whether to find the shadows without strokes. Strokes then only correct what is found. If you
        give marks, the default is False. Otherwise it is the state of the photo's Find shadows
        button.

    Returns
    -------
    Result
        The relit photo and the steps, as `remove_shadow` returns them.

    Raises
    ------
    DeshadowError
        If the photo, the marks or the settings cannot be used, or if a survey is over the size
        limit. Also if the encoder's download is cancelled, or the photo is closed during it.

    Warns
    -----
    DeshadowWarning
        For each note of the run: what was assumed, and where another stroke would help.

    Notes
    -----
    The first run that needs the network downloads its encoder. The window stays responsive
    meanwhile, and shows a progress bar with a Cancel button.

    To open saved work from the console, use ``viewer.open(path, plugin="napari-deshadow")``.

    Examples
    --------
    In napari's console, ``viewer`` exists already. This example makes one that has no window.

    >>> from napari.components import ViewerModel
    >>> from napari_deshadow import load_sample
    >>> from napari_deshadow.plugin import remove_in_viewer
    >>> viewer = ViewerModel()
    >>> sample = load_sample("person_on_concrete")
    >>> result = remove_in_viewer(viewer, sample.image, sample.lit, sample.shadow, method="paper")
    >>> result.image.shape == sample.image.shape
    True
    >>> viewer.layers["photo result"].visible
    True
    """
    viewer = unwrapped(viewer)
    new_parameters = None if parameters is None else as_parameters(parameters)
    if method is not None:
        check_method(method)
    layer, channel_axis = _find_or_add_photo(viewer, unwrapped(image), channel_axis)
    workspace = Workspace.of(viewer, layer)
    workspace.adopt_opened_marks()

    # The settings are stored only after the download, so that a cancelled download changes none.
    if mask is None and wants_network(
        method or workspace.method, new_parameters or workspace.parameters
    ):
        _wait_for_network()
    workspace.method = method or workspace.method
    workspace.parameters = new_parameters or workspace.parameters
    if channel_axis is not None:
        workspace.channel_axis = channel_axis
    _treat_survey_as_photo(workspace)

    if strokes is not None:
        # A workspace takes one source under both names to hold both strokes.
        lit = shadow = strokes
    workspace.set_sources(
        {"lit": unwrapped(lit), "shadow": unwrapped(shadow), "mask": unwrapped(mask)}
    )
    if layer not in viewer.layers:
        raise DeshadowError("The photo was closed while the encoder was downloading.")
    workspace.until = LAST_STAGE
    workspace.steps = True
    if auto:
        workspace.auto.add(workspace.plane().frame)
    elif auto is not None or workspace.sources:
        workspace.auto.discard(workspace.plane().frame)
    _bring_into_view(viewer, workspace)

    request = capture_request(workspace)
    workspace.expect(request)
    try:
        for delivery in workspace.engine.run(request, no_progress):
            workspace.show_delivery(delivery)
            for note in delivery.notes:
                warnings.warn(note, DeshadowWarning, stacklevel=2)
    except DeshadowError:
        workspace.display.discard_request(request)
        raise
    assert workspace.result is not None
    return workspace.result
