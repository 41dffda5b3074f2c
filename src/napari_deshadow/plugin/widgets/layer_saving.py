"""Save one of the plugin's layers from napari's File menu, in the same way as Export.

napari expects the file to exist when its writer returns. So this waits, with a progress dialog.
"""

from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info

from ...core.errors import DeshadowError
from ...core.types import Progress
from ...io.images.metadata import FORMATS
from ...io.images.writing import format_of, write_photo
from ...io.warning_capture import collect_warnings
from ..controller import Controller
from ..features.export.results import Export, plan_export
from ..layers.outputs import RESULTS
from ..layers.photos import LayerData
from ..layers.tags import PART_KEY, STEP_KEY
from ..layers.writers import write_with_other_plugin
from ..tasks.task_queue import Report
from ..workspace.capture import update_stack_visibility
from ..workspace.status import STALE
from ..workspace.workspace import Workspace
from .waiting import wait_for


def _workspace_of_result(data: Any) -> Workspace | None:
    """Return the workspace that has this array as a result, if its photo is still open.

    napari gives a writer only a layer's data, and neither the layer nor its viewer.
    """
    for workspace in list(Workspace.instances):
        has_data = any(layer.data is data for layer in workspace.outputs.layers(RESULTS))
        if has_data and workspace.photo in workspace.viewer.layers:
            return workspace
    return None


def _plan_result(workspace: Workspace, path: Path, output: str) -> Export:
    """Plan the export of a result. Refuse if Export would write something other than its layer."""
    request = workspace.display.made_by.get(output)
    if output == "all frames":
        update_stack_visibility(workspace)
        if not (workspace.display.stack and workspace.display.stack.current):
            raise DeshadowError(STALE)
        if format_of(path) != "TIFF":
            raise DeshadowError("Only a TIFF holds all the frames. End the name in .tif.")
    elif request is not None:
        writes_the_stack = format_of(path) == "TIFF" and not workspace.on_survey
        if request.plane.frame != workspace.plane().frame and not writes_the_stack:
            raise DeshadowError("That result is of another frame. Move the slider to it first.")
    return plan_export(workspace, path)


def _plan_pixels(path: Path, data: Any) -> Export:
    """Plan to write only the pixels: of a step, a copied result, or a closed photo's result."""

    def write(_: Progress) -> str:
        write_photo(path, data, overwrite=True)
        return f"Saved {path.name} as the layer is, with none of the photo's metadata."

    return write


def save_output(path: str, layers: list[LayerData]) -> list[str]:
    """Write one of the plugin's output layers, and report it to the user.

    Parameters
    ----------
    path : str
        The file to write. If it has no suffix, ".tif" is added.
    layers : list of (data, attributes, type)
        One output, or some channels of one result. Any other selection is passed to napari's own
        writers.

    Returns
    -------
    list of str
        The files that were written.

    Raises
    ------
    DeshadowError
        If the layer is out of date or incomplete, if the file cannot be written, or if the user
        cancels.
    """
    data, attributes, _ = layers[0]
    tags = attributes["metadata"]
    workspaces = {_workspace_of_result(layer_data) for layer_data, _, _ in layers}
    # Several layers make one file only if they are the channels of one result.
    if len(workspaces) > 1 or (len(layers) > 1 and None in workspaces):
        return write_with_other_plugin(path, layers)
    (workspace,) = workspaces
    target = Path(path if Path(path).suffix else f"{path}.tif")
    picture_ndim = 3 if attributes.get("rgb") else 2
    frame_counts = data.shape[:-picture_ndim]

    if workspace is not None:
        export = _plan_result(workspace, target, tags[STEP_KEY])
    elif tags.get(PART_KEY):
        raise DeshadowError(
            "This layer holds only the part that was in view. Open its photo, and press Export."
        )
    elif np.prod(frame_counts) == 1 and target.suffix.lower() in FORMATS:
        export = _plan_pixels(target, data[(0,) * len(frame_counts)])
    else:
        return write_with_other_plugin(path, layers)

    def write(progress: Progress) -> str:
        # napari drops the warnings of a save that worked, so add them to the message.
        with collect_warnings() as notes:
            summary = export(progress)
        return " ".join([summary, *notes])

    message = wait_for(f"Exporting {target.name}", write)
    controller = Controller.if_widget_open(workspace.viewer) if workspace else None
    if controller:
        controller.report(Report(message))
    else:
        show_info(message)
    return [str(target)]
