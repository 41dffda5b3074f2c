"""The reasons why a control is disabled.

Each function is named for a control, or for what several controls need. It returns the sentence
for the control's tooltip, or None if the control can act.
"""

from ..controller import Controller
from ..features.comparison import NO_RESULT
from ..features.folders.folder_detection import ALL_MARKED, FINDING
from ..features.folders.folder_export import NONE_MARKED
from ..workspace.brushes import NOTHING_TO_RESTORE, brush_layer, why_mask_is_locked

NO_PHOTO = "Open a photo first."
NO_MARKS = "There are no marks yet. Press Find shadows, or draw a stroke."
NO_WARMTH = "Warmth needs a photo of red, green and blue."
STILL_FINDING = "The shadows in the folder are still being found."


def photo(controller: Controller) -> str | None:
    """Require a photo."""
    return None if controller.workspace else NO_PHOTO


def whole_photo(controller: Controller) -> str | None:
    """Require a photo that fits in memory."""
    if controller.workspace and controller.workspace.on_survey:
        return "This needs the whole photo in memory, and a survey is not."
    return photo(controller)


def marks(controller: Controller) -> str | None:
    """Require a photo with marks."""
    if controller.workspace and not controller.photo_has_marks:
        return NO_MARKS
    return photo(controller)


def export(controller: Controller) -> str | None:
    """Require marks that are not known to fail. Export needs no result, since it runs them."""
    workspace = controller.workspace
    if workspace and workspace.failed and controller.live:
        # The marks may have changed since the failure. Of a stack, other frames may still work.
        will_fail_again = not (controller.check_due or workspace.plane().frame_axes)
        if will_fail_again and controller.photo_has_marks:
            return f"There is no result. {workspace.outcome}"
    return marks(controller)


def restore(controller: Controller) -> str | None:
    """Require marks, since otherwise nothing has changed that Restore could bring back."""
    if controller.workspace and not controller.photo_has_marks:
        return NOTHING_TO_RESTORE
    return photo(controller)


def edit_mask(controller: Controller) -> str | None:
    """Require a mask that can be edited."""
    return why_mask_is_locked(controller.workspace) if controller.workspace else NO_PHOTO


def brush_size(controller: Controller) -> str | None:
    """Require a layer that has a brush."""
    if controller.workspace and not brush_layer(controller):
        return "Pick a brush first."
    return photo(controller)


def undo_or_redo(controller: Controller, redo: bool) -> str | None:
    """Require a history entry to undo, or with ``redo`` one to redo."""
    if controller.workspace and not controller.workspace.history.can_undo_or_redo(redo):
        return f"There is nothing to {'redo' if redo else 'undo'}."
    return photo(controller)


def start_afresh(controller: Controller) -> str | None:
    """Require marks or settings to drop. Deleted marks that are still in the autosave count."""
    workspace = controller.workspace
    if workspace and not (
        controller.photo_has_marks or workspace.has_settings or workspace.before_deletion
    ):
        return "There are no marks or settings to drop."
    return photo(controller)


def compare(controller: Controller) -> str | None:
    """Require a result, for Before / after."""
    if controller.workspace and not controller.comparison.has_result:
        return NO_RESULT
    return photo(controller)


def split(controller: Controller) -> str | None:
    """Require a result or a run under way, to turn Split view on. It can always be turned off."""
    comparison = controller.comparison
    return None if comparison.split or comparison.result_is_coming else compare(controller)


def parameter(controller: Controller, name: str) -> str | None:
    """Require a photo. Warmth needs one in colour, but can always be set back to 0."""
    workspace = controller.workspace
    if workspace and name == "warmth" and not (workspace.photo.rgb or workspace.parameters.warmth):
        plane = workspace.plane()
        bands = len(plane.layers) if plane.band_axis is None else plane.data.shape[plane.band_axis]
        # A fourth band may be alpha.
        return None if bands in (3, 4) else NO_WARMTH
    return photo(controller)


def third_axis(controller: Controller) -> str | None:
    """Require a layer with an axis that could hold either frames or bands."""
    workspace = controller.workspace
    if workspace and (
        workspace.photo.rgb or workspace.photo.ndim < 3 or workspace.plane().channels
    ):
        return "This photo has no axis that could hold its bands."
    return photo(controller)


def find_in_all(controller: Controller, states: list[str]) -> str | None:
    """Require an unmarked photo. ``states`` has `FolderBrowser.state` for each of the folder's."""
    if controller.tasks.has_task(FINDING):
        return STILL_FINDING
    return None if "new" in states else ALL_MARKED


def write_all(controller: Controller, states: list[str]) -> str | None:
    """Require a marked photo in the folder, for Export all and Save all."""
    if controller.tasks.has_task(FINDING):
        return STILL_FINDING
    has_marked_photo = controller.photo_has_marks or any(state != "new" for state in states)
    return None if has_marked_photo else NONE_MARKED
