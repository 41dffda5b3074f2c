"""Save an output's layer as Export would, while napari waits and a dialog shows the progress."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info

from ...core.errors import DeshadowError
from ...core.types import Progress
from ...io.images.metadata import FORMATS
from ...io.images.writing import format_of, write_photo
from ...io.notes import collecting_notes
from ..controller import Controller
from ..features.export.results import Export, plan_export
from ..layers.outputs import RESULTS
from ..layers.photos import LayerData
from ..layers.tags import PART_KEY, STEP_KEY
from ..layers.writers import pass_on
from ..tasks.task_queue import Report
from ..workspace.capture import check_stack
from ..workspace.status import STALE
from ..workspace.workspace import Workspace
from .waiting import wait_for


def _workspace_of_result(data: Any) -> Workspace | None:
    """The workspace whose result a layer's data is, while its photo is open."""
    for workspace in list(Workspace.alive):
        is_its_own = any(layer.data is data for layer in workspace.outputs.layers(RESULTS))
        if is_its_own and workspace.photo in workspace.viewer.layers:
            return workspace
    return None


def _plan_result(workspace: Workspace, path: Path, output: str) -> Export:
    if output == "all frames":
        check_stack(workspace)
        if not (workspace.display.stack and workspace.display.stack.current):
            raise DeshadowError(STALE)
        if format_of(path) != "TIFF":
            raise DeshadowError("Only a TIFF holds all the frames. End the name in .tif.")
    elif (made := workspace.display.made_by.get(output)) is not None:
        writes_the_stack = format_of(path) == "TIFF" and not workspace.on_survey
        if made.plane.frame != workspace.plane().frame and not writes_the_stack:
            raise DeshadowError("That result is of another frame. Move the slider to it first.")
    return plan_export(workspace, path)


def _plan_pixels(path: Path, data: Any) -> Export:
    """A step, a copy of a result, or a result whose photo is closed: there are only its pixels."""

    def write(_: Progress) -> str:
        write_photo(path, data, overwrite=True)
        return f"Saved {path.name} as the layer is, with none of the photo's metadata."

    return write


def save_output(path: str, layers: list[LayerData]) -> list[str]:
    """Write an output, or some of its channels, and give the files that were written."""
    data, attributes, _ = layers[0]
    tags = attributes["metadata"]
    workspaces = {_workspace_of_result(layer[0]) for layer in layers}
    if len(workspaces) > 1 or (len(layers) > 1 and None in workspaces):
        return pass_on(path, layers)
    target = Path(path if Path(path).suffix else f"{path}.tif")
    (workspace,) = workspaces
    frames = data.shape[: -3 if attributes.get("rgb") else -2]
    if workspace is not None:
        export = _plan_result(workspace, target, tags[STEP_KEY])
    elif tags.get(PART_KEY):
        raise DeshadowError(
            "This layer holds only the part that was in view. Open its photo, and press Export."
        )
    elif np.prod(frames) == 1 and target.suffix.lower() in FORMATS:
        export = _plan_pixels(target, data[(0,) * len(frames)])
    else:
        return pass_on(path, layers)

    def write(progress: Progress) -> str:
        with collecting_notes() as notes:  # napari drops the warnings of a save that worked
            said = export(progress)
        return " ".join([said, *notes])

    said = wait_for(f"Exporting {target.name}", write)
    if workspace is not None and (controller := Controller.if_widget_open(workspace.viewer)):
        controller.report(Report(said))
    else:
        show_info(said)
    return [str(target)]
