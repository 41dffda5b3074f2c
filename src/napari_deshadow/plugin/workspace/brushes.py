"""Pick a brush, and tell which one is active.

The active brush is stored nowhere. It is read from the selected layer's mode and label, so napari's
own controls and the plugin's buttons always agree.
"""

import numpy as np
from napari.layers import Labels

from ...core.errors import DeshadowError
from ...core.settings import LAST_STAGE
from ..layers.canvas import focus_canvas
from ..layers.layer_history import set_labels
from ..layers.rasterising import read_marks
from ..layers.strokes import (
    LIT,
    RESTORE,
    SHADOW,
    TOUCH_UP,
    extend_brush_slider,
    marks_to_layer_data,
)
from ..layers.visibility import set_visible
from .capture import capture_marks, capture_snapshot
from .session import Session
from .survey_runs import survey_error
from .workspace import Workspace

# The label that each brush paints.
STROKE_LABELS = {"lit": LIT, "shadow": SHADOW}
RETOUCH_LABELS = {"touch_up": TOUCH_UP, "restore": RESTORE}
PAINT_MODES = ("paint", "polygon", "fill")  # The modes of a Labels layer that add labels.

RETOUCH_ADVICE = {
    "touch_up": "Paint over a leftover patch or along a line, and a little beyond it.",
    "restore": "Paint where the photo should stay as it was.",
}
NO_MASK = "There is no mask yet. Press Find shadows, or draw both strokes."
NOTHING_TO_RESTORE = "There is nothing to restore yet. Remove a shadow first."


def active_tools(session: Session) -> set[str]:
    """Return the names of the active tools.

    Returns
    -------
    set of str
        On the strokes layer, one of "lit", "shadow" and "eraser". On the mask or the retouch layer,
        one of "mask", "touch_up" and "restore", together with "eraser" while erasing. Otherwise
        it is empty.
    """
    workspace = session.workspace
    layer = session.viewer.layers.selection.active
    if not (workspace and isinstance(layer, Labels) and layer.mode in (*PAINT_MODES, "erase")):
        return set()
    # The colormaps repeat, so every odd label counts as 1, and every even one as 2.
    label = layer.selected_label
    is_erasing = layer.mode == "erase" or label == 0
    if layer is workspace.outputs.get("mask"):
        return {"mask", "eraser"} if is_erasing else {"mask"}
    if layer is workspace.retouch:
        brush = "touch_up" if label % 2 == TOUCH_UP else "restore"
        return {brush, "eraser"} if is_erasing else {brush}
    if layer is not workspace.strokes:
        return set()
    if is_erasing:
        return {"eraser"}
    return {"lit"} if label % 2 == LIT else {"shadow"}


def brush_layer(session: Session) -> Labels | None:
    """Return the layer of the active brush. With none, return the strokes layer, if any."""
    if active_tools(session):
        return session.viewer.layers.selection.active
    return session.workspace.strokes if session.workspace else None


def set_brush_size(session: Session, size: int) -> None:
    """Set the width of the active brush, in its layer's pixels."""
    layer = brush_layer(session)
    if layer is not None:
        layer.brush_size = size


def _activate_brush(session: Session, layer: Labels, label: int | None) -> None:
    """Make a layer ready to be painted with a label. With None, make it ready to be erased."""
    # napari 0.9 cannot paint on a 2D layer in the 3D view.
    session.viewer.dims.ndisplay = 2
    session.editing_resumed.emit()
    set_visible(layer, True)
    session.viewer.layers.selection.active = layer
    if label is None:
        layer.mode = "erase"
    else:
        layer.mode = "paint"
        layer.selected_label = label
    extend_brush_slider(layer)
    focus_canvas(session.viewer)
    session.refresh()


def _stop_editing_mask(session: Session) -> None:
    if "mask" in active_tools(session):
        set_visible(session.viewer.layers.selection.active, False)


def _advice_to_run(session: Session) -> str:
    """Return the sentence to add to a brush's advice if Live is off, or else ""."""
    return "" if session.live else " Then press Remove shadow."


def _copy_strokes(workspace: Workspace) -> bool:
    """Paint the strokes of the user's layers onto the strokes layer. Tell whether any were new."""
    layer = workspace.ensure_layer("strokes")
    try:
        snapshot = capture_snapshot(workspace)
        data_by_role = marks_to_layer_data(
            snapshot.marks_by_frame(), layer.data.shape, snapshot.plane.band_axis
        )
    except DeshadowError:
        # Strokes that cannot be read could not be run either, so nothing is lost.
        return False
    strokes = data_by_role.get("strokes")
    if strokes is None or strokes.shape != layer.data.shape:
        return False
    indices = np.nonzero((strokes != 0) & (strokes != layer.data))
    if not indices[0].size:
        return False
    set_labels(layer, indices, strokes[indices])
    layer.refresh()
    return True


def _switch_to_strokes_layer(workspace: Workspace) -> None:
    """Stop using the user's layers as marks, as one history entry. Their strokes are copied."""
    with workspace.history.single_entry():
        has_stroke_sources = "lit" in workspace.sources or "shadow" in workspace.sources
        if has_stroke_sources and _copy_strokes(workspace):
            workspace.set_sources({"mask": workspace.sources.get("mask")})
            # This replaces the note that the strokes no longer count.
            name = workspace.ensure_layer("strokes").name
            note = f"Copied the strokes to {name!r}, which now counts instead."
            workspace.dropped_marks_notes[:] = [note]
        workspace.set_sources({})


def pick_retouch(session: Session, name: str) -> None:
    """Pick a retouching brush, and add its layer if the photo has none.

    Parameters
    ----------
    session : Session
    name : {"touch_up", "restore"}

    Raises
    ------
    DeshadowError
        If there is no photo, or there is nothing to restore.
    """
    workspace = session.require_workspace()
    if name == "restore":
        marks = capture_marks(workspace, workspace.plane())
        if marks.is_empty and not workspace.display.stack:
            raise DeshadowError(NOTHING_TO_RESTORE)
    session.keep_in_view()
    _stop_editing_mask(session)
    if session.live:
        workspace.display.prepare_preview_layer(workspace.plane())
    _activate_brush(session, workspace.ensure_layer("retouch"), RETOUCH_LABELS[name])
    if workspace.until != LAST_STAGE:
        session.update(until=LAST_STAGE)
    advice = RETOUCH_ADVICE[name] + _advice_to_run(session)
    session.show_message(f"{advice} Eraser shows what you have painted.")


def pick_brush(session: Session, name: str) -> None:
    """Pick a brush for strokes, and add the strokes layer if the photo has none.

    From then on that layer counts, in place of any of the user's, and runs go through all stages.

    Parameters
    ----------
    session : Session
    name : {"lit", "shadow"}

    Raises
    ------
    DeshadowError
        If there is no photo.
    """
    workspace = session.require_workspace()
    session.keep_in_view()
    _stop_editing_mask(session)
    strokes = workspace.strokes
    plane = workspace.plane()
    # If there is a stroke already, the next one may give a result, and its drafts need a layer.
    if session.live and strokes is not None and not read_marks(strokes, plane).empty:
        workspace.display.prepare_preview_layer(plane)
    _activate_brush(session, workspace.ensure_layer("strokes"), STROKE_LABELS[name])
    if workspace.until != LAST_STAGE or workspace.sources:
        _switch_to_strokes_layer(workspace)
        session.update(until=LAST_STAGE)

    if workspace.has_result or workspace.auto:
        where = "what was wrongly brightened" if name == "lit" else "a shadow that is left"
        advice = f"Draw on {where}."
    elif name == "lit":
        advice = "Draw on lit ground beside the shadow, then press Shadow. Or press Find shadows."
    else:
        advice = f"Draw a stroke inside the shadow.{_advice_to_run(session)}"
    session.show_message(advice)


def pick_eraser(session: Session) -> None:
    """Pick the eraser: for the mask or the retouching if that is active, and else for strokes."""
    workspace = session.require_workspace()
    session.keep_in_view()
    tools = active_tools(session)
    if "mask" in tools:
        _activate_brush(session, workspace.outputs.get("mask"), None)
        session.show_message("Drag over the mask where there is no shadow. Edit mask paints again.")
    elif "touch_up" in tools or "restore" in tools:
        _activate_brush(session, workspace.ensure_layer("retouch"), None)
        session.show_message(
            "Drag over a touch-up (green) or a restored area (yellow) to take it away."
        )
    else:
        _activate_brush(session, workspace.ensure_layer("strokes"), None)
        session.show_message("Drag over a stroke to erase it.")


def why_mask_is_locked(workspace: Workspace) -> str | None:
    """Return the reason why the mask cannot be edited, or None if it can."""
    if workspace.on_survey:
        return str(survey_error("Editing the mask", "Correct it with Lit, Shadow or Restore."))
    request = workspace.display.made_by.get("mask")
    if request is None or workspace.outputs.get("mask") is None:
        return NO_MASK
    if request.plane.frame != workspace.plane().frame or not request.finds_shadow:
        return NO_MASK
    return None


def pick_mask(session: Session) -> None:
    """Start painting on the mask. If that brush is active already, go back to the strokes."""
    workspace = session.require_workspace()
    if reason := why_mask_is_locked(workspace):
        raise DeshadowError(reason)
    mask = workspace.outputs.get("mask")
    session.keep_in_view()
    if active_tools(session) == {"mask"}:
        set_visible(mask, False)
        session.viewer.layers.selection.active = workspace.strokes or workspace.photo
        session.show_message("Your edits of the mask stay, whatever strokes you add.")
        return
    _activate_brush(session, mask, 1)
    session.show_message("Paint where the shadow is. Eraser takes away, and Edit mask again ends.")
