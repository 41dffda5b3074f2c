"""Score a result against the truth, which is a photo of the same view with no shadow."""

from collections.abc import Callable
from pathlib import Path

from napari.layers import Image

from ...core.errors import DeshadowError
from ...core.types import Array, Progress
from ...evaluation.metrics import error_map, score
from ...evaluation.report import FULL_ERROR
from ...evaluation.scores import MEASURES
from ...io.images.reading import read_photo
from ..layers.channels import channel_layers_of, channels_of
from ..layers.geometry import full_resolution
from ..layers.photos import LayerData, add_layers, photo_layers
from ..layers.pictures import Picture
from ..layers.tags import PAIR_KEY, STEP_KEY, TRUTH_KEY
from ..layers.visibility import keeping_selection, set_visible
from ..workspace.limits import max_pixels
from ..workspace.session import Session
from ..workspace.survey_runs import survey_error


def truth_of(session: Session) -> Image | None:
    """Return the chosen photo's truth: the layer that the user chose, or else its sample's."""
    workspace = session.workspace
    if workspace is None:
        return None
    if workspace.truth is not None and workspace.truth in session.viewer.layers:
        return workspace.truth
    # A sample's truth is tagged with the value that pairs the sample with its marks.
    pair = workspace.photo.metadata.get(PAIR_KEY)
    for layer in session.photos():
        if pair and layer.metadata.get(TRUTH_KEY) == pair:
            return layer
    return None


def set_truth(session: Session, layer: Image | None) -> None:
    """Choose the photo's truth, or none. It is hidden, and moved below the photo.

    Raises
    ------
    DeshadowError
        If the layer is the photo itself, and no other photo was chosen before it.
    """
    if layer is not None and layer is session.require_workspace().photo:
        # The user has just opened the truth, which made it the chosen photo. Go back by one.
        previous_photo = session.previous_photo()
        if previous_photo is None:
            raise DeshadowError("That is the photo itself. Open the view that has no shadow.")
        session.choose(previous_photo)

    workspace = session.require_workspace()
    # The previous truth can be a photo again. A sample's truth has another value, and stays tagged.
    if workspace.truth is not None and workspace.truth.metadata.get(TRUTH_KEY) is True:
        del workspace.truth.metadata[TRUTH_KEY]
    workspace.truth = layer
    if layer is None or STEP_KEY in layer.metadata:
        return

    layer.metadata.setdefault(TRUTH_KEY, True)
    layers = session.viewer.layers
    for channel in channel_layers_of(layer):
        set_visible(channel, False)
        if layers.index(channel) > layers.index(workspace.photo):
            with keeping_selection(session.viewer):
                layers.move(layers.index(channel), layers.index(workspace.photo))


def open_truth(session: Session, path: Path) -> None:
    """Read a file in the background, and make it the chosen photo's truth."""
    workspace = session.require_workspace()

    def read(_: Progress) -> list[LayerData]:
        return photo_layers(path, read_photo(path, max_pixels=max_pixels()))

    def show(layers: list[LayerData]) -> str:
        # Tag the layer before it is added, or it would become the chosen photo.
        _, attributes, _ = layers[0]
        attributes["metadata"][TRUTH_KEY] = True
        with keeping_selection(session.viewer):
            (layer,) = add_layers(session.viewer, layers)
        if session.workspace is workspace:
            set_truth(session, layer)
        else:
            layer.visible = False
        session.changed.emit()
        return f"Opened {path.name} as the truth."

    session.files.add(f"Opening {path.name}", read, show)


def why_not_scorable(session: Session) -> str | None:
    """Return the reason why the chosen photo cannot be scored yet, or None if it can."""
    workspace = session.workspace
    if workspace is None or workspace.result is None or not workspace.has_result:
        return "There is no result to score. Remove the shadow first."
    if truth_of(session) is None:
        return "Choose the layer that holds the truth."
    return None


def score_result(session: Session, on_scores: Callable[[dict[str, float]], object]) -> None:
    """Score the current result in the background, and add a layer with a map of its error.

    Parameters
    ----------
    session : Session
        The session, whose status line lists the scores.
    on_scores : callable
        Called on the GUI thread with the scores by their names, unless the result has changed.

    Raises
    ------
    DeshadowError
        If the photo is a survey, or lacks a result or a truth.
    """
    workspace = session.require_workspace()
    truth_layer = truth_of(session)
    if workspace.on_survey:
        raise survey_error("Scoring", "Score a part of it that is cut out.")
    if reason := why_not_scorable(session):
        raise DeshadowError(reason)
    result = workspace.result
    assert result is not None and truth_layer is not None
    request = workspace.display.made_by["result"]
    plane = request.plane
    channels = channels_of(truth_layer)
    truth_data = channels.levels[0] if channels else full_resolution(truth_layer)
    # The truth is either a stack like the photo, or one picture that serves every frame.
    selector = plane.selector if truth_layer.ndim == plane.layer.ndim else ()

    def measure(progress: Progress) -> tuple[dict[str, float], Array]:
        truth = plane.channels_last(truth_data[selector])
        relit = plane.channels_last(result.image)
        scores = score(result.stages.photo.pixels, relit, truth)
        errors = error_map(relit, truth)
        progress("Scoring", 1.0)
        return scores, errors

    def show(outcome: tuple[dict[str, float], Array]) -> str:
        scores, errors = outcome
        newest_request = workspace.display.made_by.get("result")
        if workspace is not session.workspace or not request.gives_same_result(newest_request):
            return "The result changed while it was being scored. Score it again."
        style = {"colormap": "inferno", "contrast_limits": (0, FULL_ERROR)}
        workspace.outputs.put(Picture("error", "field", errors, style=style), plane, show=True)
        workspace.display.made_by["error"] = request
        session.keep_in_view()
        on_scores(scores)
        return "\n".join(f"{MEASURES[name]}: {value:.3f}" for name, value in scores.items())

    session.tasks.add("Scoring", measure, show)
