"""Record the deletion of a layer that holds marks in the history, so that it can be undone."""

from contextlib import suppress
from typing import Any

from napari.layers import Layer

from ...core.errors import DeshadowError
from ..layers.channels import channel_layers_of
from ..layers.visibility import insert_above, remove_layers, set_visible
from ..tasks.jobs import Post
from .capture import capture_snapshot
from .history import Swap
from .marks import Snapshot
from .mask_history import MaskChange
from .workspace import Workspace

# The band options that still hold when one band is gone.
OPTIONS_FOR_ALL_BANDS = ("nodata", "value_range")
# What the status line calls the content of each of the plugin's layers.
CONTENTS_BY_ROLE = {
    "strokes": "the strokes",
    "retouch": "the retouching",
    "given mask": "the given mask",
}


class Deletions:
    """Listens for the removal of one photo's layers, even while the photo is not chosen.

    Parameters
    ----------
    workspace : Workspace
    post : callable
        Queues a function to be called on the GUI thread.
    """

    def __init__(self, workspace: Workspace, post: Post) -> None:
        self._workspace = workspace
        self._post = post
        self._gesture = object()
        """Shared by the deletions in one turn of the event loop, which are undone together."""
        workspace.viewer.layers.events.removing.connect(self._on_removing)

    def _on_removing(self, event: Any) -> None:
        workspace = self._workspace
        layers = workspace.viewer.layers
        layer = layers[event.index]
        if workspace.history.is_replaying or workspace.photo not in layers:
            return
        channels = channel_layers_of(workspace.photo)
        if len(channels) > 1 and layer in channels:
            self._remove_channel(layer, channels)
        role = self._role_of(layer)
        if role or layer in workspace.layers_with_marks():
            self._hold_work_for_autosave()
            workspace.history.add_change(self._layer_deletion(layer, role), self._gesture)
            contents = CONTENTS_BY_ROLE[role] if role else f"the marks in {layer.name!r}"
        elif layer is workspace.outputs.get("mask") and workspace.display.mask_is_edited():
            self._hold_work_for_autosave()
            workspace.history.add_change(MaskChange(workspace.display), self._gesture)
            contents = "the mask's edits"
        else:
            return
        workspace.dropped_marks_notes.append(f"Deleted {contents}.")

    def _role_of(self, layer: Layer) -> str | None:
        for role, candidate in self._workspace.layers_by_role.items():
            if candidate is layer:
                return role
        return None

    def _remove_channel(self, layer: Layer, channels: list[Layer]) -> None:
        """Go on with the other channels, without the options that describe particular bands."""
        workspace = self._workspace
        options = workspace.options
        workspace.options = {
            name: options[name] for name in OPTIONS_FOR_ALL_BANDS if name in options
        }
        if layer is workspace.photo:
            workspace.move_to(channels[1])

    def _end_gesture(self) -> None:
        self._gesture = object()

    def _hold_work_for_autosave(self) -> None:
        """Keep the work as it is now in `Workspace.before_deletion`.

        Deleting layers is also how a user closes a photo, so it must not erase the autosave.
        """
        workspace = self._workspace
        self._post(self._end_gesture)
        other: Snapshot | None = workspace.before_deletion

        def swap() -> None:
            nonlocal other
            previous = workspace.before_deletion
            workspace.before_deletion = other
            other = previous

        # Marks that cannot be read cannot be autosaved either.
        with suppress(DeshadowError):
            snapshot = capture_snapshot(workspace)
            # After several deletions in a row, the work from before the first one is kept.
            if not (other and snapshot.is_subset_of(other)):
                workspace.before_deletion = snapshot
        workspace.history.add_change(Swap(swap), self._gesture)

    def _layer_deletion(self, deleted: Layer, role: str | None) -> Swap:
        """Return the change that brings a layer back, in place of any that has taken its role."""
        workspace = self._workspace
        # The layer that the next swap puts into the viewer, if any.
        stored: Layer | None = deleted

        def swap() -> None:
            nonlocal stored
            viewer = workspace.viewer
            returning = stored
            current = workspace.layers_by_role[role] if role else deleted
            stored = current if current in viewer.layers else None
            if returning is not None and returning is stored:
                # The user has already put the layer back.
                stored = None
                return
            remove_layers(viewer, [current])
            if returning is not None:
                below = workspace.managed_layers()
                if role:
                    workspace.layers_by_role[role] = returning
                insert_above(viewer, returning, below)
                set_visible(returning, role != "given mask")

        return Swap(swap)
