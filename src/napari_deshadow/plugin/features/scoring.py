"""Measure the result against a view with no shadow."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.layers import Image

from ...core.errors import DeshadowError
from ...core.types import Progress
from ...evaluation.metrics import error_map, score
from ...evaluation.report import FULL_ERROR
from ...evaluation.scores import MEASURES
from ...io.images.reading import read_photo
from ..layers.channels import channels_of, layers_of
from ..layers.geometry import full_resolution
from ..layers.photos import LayerData, add_layers, photo_layers
from ..layers.pictures import Picture
from ..layers.tags import PAIR_KEY, STEP_KEY, TRUTH_KEY
from ..layers.visibility import keeping_selection, set_visible
from ..workspace.limits import max_pixels
from ..workspace.session import Session
from ..workspace.survey_runs import refusal


def truth_of(session: Session) -> Image | None:
    """The chosen photo's truth: the layer last named as that, or the one that a sample brought."""
    if (workspace := session.workspace) is None:
        return None
    if workspace.truth is not None and workspace.truth in session.viewer.layers:
        return workspace.truth
    pair = workspace.photo.metadata.get(PAIR_KEY)
    return next((x for x in session.photos() if pair and x.metadata.get(TRUTH_KEY) == pair), None)


def set_truth(session: Session, layer: Image | None) -> None:
    """Name the truth, which then goes under the photo, so that it covers nothing."""
    if layer is not None and layer is session.require_workspace().photo:
        # It was opened a moment ago, and so became the photo.
        if (before := session.photo_before()) is None:
            raise DeshadowError("That is the photo itself. Open the view that has no shadow.")
        session.choose(before)
    workspace, layers = session.require_workspace(), session.viewer.layers
    if workspace.truth is not None and workspace.truth.metadata.get(TRUTH_KEY) is True:
        del workspace.truth.metadata[TRUTH_KEY]
    workspace.truth = layer
    if layer is not None and STEP_KEY not in layer.metadata:
        layer.metadata.setdefault(TRUTH_KEY, True)
        for channel in layers_of(layer):
            set_visible(channel, False)
            if layers.index(channel) > layers.index(workspace.photo):
                with keeping_selection(session.viewer):
                    layers.move(layers.index(channel), layers.index(workspace.photo))


def open_truth(session: Session, path: Path) -> None:
    """Open a file as the chosen photo's truth."""
    workspace = session.require_workspace()

    def read(_: Progress) -> list[LayerData]:
        return photo_layers(path, read_photo(path, max_pixels=max_pixels()))

    def show(layers: list[LayerData]) -> str:
        layers[0][1]["metadata"][TRUTH_KEY] = True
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
    """Why the chosen photo cannot be scored yet, if it cannot."""
    workspace = session.workspace
    if workspace is None or workspace.result is None or not workspace.relit:
        return "There is no result to score. Remove the shadow first."
    return "Choose the layer that holds the truth." if truth_of(session) is None else None


def score_result(session: Session, take: Callable[[dict[str, float]], object]) -> None:
    """Hand over the measures of the result on show, and add a map of its error."""
    workspace, layer = session.require_workspace(), truth_of(session)
    if workspace.on_survey:
        raise refusal("Scoring", "Score a part of it that is cut out.")
    if missing := why_not_scorable(session):
        raise DeshadowError(missing)
    result, made = workspace.result, workspace.display.made_by["result"]
    assert result is not None and layer is not None
    plane = made.plane
    data = channels.levels[0] if (channels := channels_of(layer)) else full_resolution(layer)
    selector = plane.selector if layer.ndim == plane.layer.ndim else ()

    def measure(progress: Progress) -> Any:
        truth, after = plane.channels_last(data[selector]), plane.channels_last(result.image)
        measured = score(result.stages.photo.pixels, after, truth), error_map(after, truth)
        progress("Scoring", 1.0)
        return measured

    def show(measured: Any) -> str:
        scores, errors = measured
        if workspace is not session.workspace or not made.gives_the_same_as(
            workspace.display.made_by.get("result")
        ):
            return "The result changed while it was being scored. Score it again."
        style = {"colormap": "inferno", "contrast_limits": (0, FULL_ERROR)}
        workspace.outputs.put(Picture("error", "field", errors, style=style), plane, show=True)
        workspace.display.made_by["error"] = made
        session.keep_in_view()
        take(scores)
        return "\n".join(f"{MEASURES[name]}: {value:.3f}" for name, value in scores.items())

    session.tasks.add("Scoring", measure, show)
