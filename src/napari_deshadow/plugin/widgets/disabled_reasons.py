"""Why a control cannot act just now. Each function gives a sentence, or None if it can."""

from ..controller import Controller
from ..features.comparison import NO_RESULT
from ..features.folders.folder_detection import ALL_MARKED, FINDING
from ..features.folders.folder_export import NONE_MARKED
from ..workspace.brushes import NOTHING_TO_RESTORE, brush_layer, mask_refusal

NO_PHOTO = "Open a photo first."
NO_MARKS = "There are no marks yet. Press Find shadows, or draw a stroke."
NO_WARMTH = "Warmth needs a photo of red, green and blue."
STILL_FINDING = "The shadows in the folder are still being found."


def photo(controller: Controller) -> str | None:
    """For whatever needs only a photo."""
    return None if controller.workspace else NO_PHOTO


def whole_photo(controller: Controller) -> str | None:
    """For what needs the photo in memory."""
    if controller.workspace and controller.workspace.on_survey:
        return "This needs the whole photo in memory, and a survey is not."
    return photo(controller)


def marks(controller: Controller) -> str | None:
    """For Save work and Run all frames."""
    return photo(controller) or (None if controller.marked else NO_MARKS)


def export(controller: Controller) -> str | None:
    """Export runs the marks itself, so it waits for no result; but it knows when they fail."""
    workspace = controller.workspace
    if workspace and workspace.failed and controller.live:
        is_settled = not (controller.check_due or workspace.plane().frame_axes)
        if is_settled and controller.marked:
            return f"There is no result. {workspace.outcome}"
    return marks(controller)


def restore(controller: Controller) -> str | None:
    """For the Restore brush."""
    return photo(controller) or (None if controller.marked else NOTHING_TO_RESTORE)


def edit_mask(controller: Controller) -> str | None:
    """For Edit mask."""
    return mask_refusal(controller.workspace) if controller.workspace else NO_PHOTO


def brush_size(controller: Controller) -> str | None:
    """For the slider Size."""
    return photo(controller) or (None if brush_layer(controller) else "Pick a brush first.")


def undo_or_redo(controller: Controller, redo: bool) -> str | None:
    """For Undo and Redo."""
    if controller.workspace and not controller.workspace.history.can_move(redo):
        return f"There is nothing to {'redo' if redo else 'undo'}."
    return photo(controller)


def start_afresh(controller: Controller) -> str | None:
    """For Start afresh."""
    workspace = controller.workspace
    if workspace and not (controller.marked or workspace.has_settings or workspace.before_deletion):
        return "There are no marks or settings to drop."
    return photo(controller)


def compare(controller: Controller) -> str | None:
    """For Before / after."""
    return photo(controller) or (None if controller.comparison.has_result else NO_RESULT)


def split(controller: Controller) -> str | None:
    """Split view can always be turned off, and be turned on while a result is on its way."""
    comparison = controller.comparison
    return None if comparison.split or comparison.result_is_coming else compare(controller)


def parameter(controller: Controller, name: str) -> str | None:
    """For a parameter's control. Warmth that cannot apply can still be set back to 0."""
    workspace = controller.workspace
    if workspace and name == "warmth" and not (workspace.photo.rgb or workspace.parameters.warmth):
        plane = workspace.plane()
        bands = len(plane.layers) if plane.band_axis is None else plane.data.shape[plane.band_axis]
        return None if bands in (3, 4) else NO_WARMTH
    return photo(controller)


def third_axis(controller: Controller) -> str | None:
    """For the choice of what a layer's third axis holds."""
    workspace = controller.workspace
    if workspace and (
        workspace.photo.rgb or workspace.photo.ndim < 3 or workspace.plane().channels
    ):
        return "This photo has no axis that could hold its bands."
    return photo(controller)


def find_in_all(controller: Controller, states: list[str]) -> str | None:
    """For Find in all. ``states`` are those of the folder's photos."""
    if controller.tasks.has_task(FINDING):
        return STILL_FINDING
    return None if "new" in states else ALL_MARKED


def write_all(controller: Controller, states: list[str]) -> str | None:
    """For Export all and Save all."""
    if controller.tasks.has_task(FINDING):
        return STILL_FINDING
    return None if controller.marked or set(states) - {"new"} else NONE_MARKED
