"""The brush in the user's hand. It is read from the layers, so napari's own controls count too."""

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
from .survey_runs import refusal
from .workspace import Workspace

STROKE_LABELS = {"lit": LIT, "shadow": SHADOW}
RETOUCH_LABELS = {"touch_up": TOUCH_UP, "restore": RESTORE}
RETOUCH_ADVICE = {
    "touch_up": "Paint over a leftover patch or along a line, and a little beyond it.",
    "restore": "Paint where the photo should stay as it was.",
}
NO_MASK = "There is no mask yet. Press Find shadows, or draw both strokes."
NOTHING_TO_RESTORE = "There is nothing to restore yet. Remove a shadow first."
PAINT_MODES = ("paint", "polygon", "fill")


def tools_in_hand(session: Session) -> set[str]:
    """The brush in hand. The eraser can go with "mask", "touch_up" and "restore"."""
    workspace, layer = session.workspace, session.viewer.layers.selection.active
    if not (workspace and isinstance(layer, Labels) and layer.mode in (*PAINT_MODES, "erase")):
        return set()
    label = layer.selected_label
    erasing = layer.mode == "erase" or label == 0
    if layer is workspace.outputs.get("mask"):
        return {"mask", "eraser"} if erasing else {"mask"}
    if layer is workspace.retouch:
        brush = "touch_up" if label % 2 == TOUCH_UP else "restore"
        return {brush, "eraser"} if erasing else {brush}
    brush = "eraser" if erasing else "lit" if label % 2 == LIT else "shadow"
    return {brush} if layer is workspace.strokes else set()


def brush_layer(session: Session) -> Labels | None:
    """The layer of the brush in hand; with none in hand, the strokes layer if there is one."""
    if tools_in_hand(session):
        return session.viewer.layers.selection.active
    return session.workspace.strokes if session.workspace else None


def set_brush_size(session: Session, size: int) -> None:
    """Size the brush in hand, in its layer's pixels."""
    if (layer := brush_layer(session)) is not None:
        layer.brush_size = size


def _activate_brush(session: Session, layer: Labels, label: int | None) -> None:
    session.viewer.dims.ndisplay = 2  # napari cannot paint a flat layer in 3D
    session.editing_resumed.emit()
    set_visible(layer, True)
    session.viewer.layers.selection.active = layer
    layer.mode = "erase" if label is None else "paint"
    if label is not None:
        layer.selected_label = label
    extend_brush_slider(layer)
    focus_canvas(session.viewer)
    session.refresh()


def _leave_mask(session: Session) -> None:
    if "mask" in tools_in_hand(session):
        set_visible(session.viewer.layers.selection.active, False)


def _copy_strokes(workspace: Workspace) -> bool:
    """Paint the strokes of the user's own layers onto the plugin's. Say whether there were any."""
    layer = workspace.ensure_layer("strokes")
    try:
        snapshot = capture_snapshot(workspace)
        copy = marks_to_layer_data(
            snapshot.marks_by_frame(), layer.data.shape, snapshot.plane.band_axis
        )
    except DeshadowError:  # they could not be run either
        return False
    strokes = copy.get("strokes")
    if strokes is None or strokes.shape != layer.data.shape:
        return False
    places = np.nonzero((strokes != 0) & (strokes != layer.data))
    if places[0].size:
        set_labels(layer, places, strokes[places])
        layer.refresh()
    return bool(places[0].size)


def _take_over_sources(workspace: Workspace) -> None:
    """Go back to the plugin's own strokes layer, in one step, and lose no stroke by it."""
    with workspace.history.step():
        if {"lit", "shadow"} & workspace.sources.keys() and _copy_strokes(workspace):
            workspace.set_sources({"mask": workspace.sources.get("mask")})
            name = workspace.ensure_layer("strokes").name
            workspace.dropped_marks_notes[:] = [
                f"Copied the strokes to {name!r}, which now counts instead."
            ]
        workspace.set_sources({})


def pick_retouch(session: Session, name: str) -> None:
    """Pick "touch_up" or "restore"."""
    workspace = session.require_workspace()
    if (
        name == "restore"
        and capture_marks(workspace, workspace.plane()).is_empty
        and not workspace.display.stack
    ):
        raise DeshadowError(NOTHING_TO_RESTORE)
    session.keep_in_view()
    _leave_mask(session)
    if session.live:
        workspace.display.prepare_preview_layer(workspace.plane())
    _activate_brush(session, workspace.ensure_layer("retouch"), RETOUCH_LABELS[name])
    if workspace.until != LAST_STAGE:
        session.update(until=LAST_STAGE)
    then = "" if session.live else " Then press Remove shadow."
    session.tell(f"{RETOUCH_ADVICE[name]}{then} Eraser shows what you have painted.")


def pick_brush(session: Session, name: str) -> None:
    """Pick "lit" or "shadow", on the plugin's own strokes layer."""
    workspace = session.require_workspace()
    session.keep_in_view()
    _leave_mask(session)
    strokes, plane = workspace.strokes, workspace.plane()
    if session.live and strokes is not None and not read_marks(strokes, plane).empty:
        workspace.display.prepare_preview_layer(plane)
    _activate_brush(session, workspace.ensure_layer("strokes"), STROKE_LABELS[name])
    if workspace.until != LAST_STAGE or workspace.sources:
        _take_over_sources(workspace)
        session.update(until=LAST_STAGE)
    if workspace.relit or workspace.auto:
        where = "what was wrongly brightened" if name == "lit" else "a shadow that is left"
        session.tell(f"Draw on {where}.")
    elif name == "lit":
        session.tell(
            "Draw on lit ground beside the shadow, then press Shadow. Or press Find shadows."
        )
    else:
        then = "" if session.live else " Then press Remove shadow."
        session.tell(f"Draw a stroke inside the shadow.{then}")


def pick_eraser(session: Session) -> None:
    """Erase from the mask or the retouching while that is in hand, and otherwise strokes."""
    workspace = session.require_workspace()
    session.keep_in_view()
    if "mask" in tools_in_hand(session):
        _activate_brush(session, workspace.outputs.get("mask"), None)
        session.tell("Drag over the mask where there is no shadow. Edit mask paints again.")
    elif tools_in_hand(session) & RETOUCH_LABELS.keys():
        _activate_brush(session, workspace.ensure_layer("retouch"), None)
        session.tell("Drag over a touch-up (green) or a restored area (yellow) to take it away.")
    else:
        _activate_brush(session, workspace.ensure_layer("strokes"), None)
        session.tell("Drag over a stroke to erase it.")


def mask_refusal(workspace: Workspace) -> str | None:
    """Why the mask cannot be edited, if it cannot."""
    if workspace.on_survey:
        return str(refusal("Editing the mask", "Correct it with Lit, Shadow or Restore."))
    made = workspace.display.made_by.get("mask")
    if made is None or workspace.outputs.get("mask") is None:
        return NO_MASK
    return None if made.plane.frame == workspace.plane().frame and made.finds_shadow else NO_MASK


def pick_mask(session: Session) -> None:
    """Paint on the mask; or, if that is in hand already, go back to the strokes."""
    workspace = session.require_workspace()
    if reason := mask_refusal(workspace):
        raise DeshadowError(reason)
    mask = workspace.outputs.get("mask")
    session.keep_in_view()
    if tools_in_hand(session) == {"mask"}:
        set_visible(mask, False)
        session.viewer.layers.selection.active = workspace.strokes or workspace.photo
        session.tell("Your edits of the mask stay, whatever strokes you add.")
        return
    _activate_brush(session, mask, 1)
    session.tell("Paint where the shadow is. Eraser takes away, and Edit mask again ends.")
