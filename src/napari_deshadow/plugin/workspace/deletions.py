"""Makes the deletion of a layer that holds marks a step that can be undone."""

from contextlib import suppress
from typing import Any

from napari.layers import Layer

from ...core.errors import DeshadowError
from ..layers.channels import layers_of
from ..layers.visibility import insert_above, remove_layers, set_visible
from ..tasks.jobs import Post
from .capture import capture_snapshot
from .history import Swap
from .marks import Snapshot
from .mask_history import MaskChange
from .workspace import Workspace

OPTIONS_FOR_ALL_BANDS = ("nodata", "value_range")
CONTENTS_BY_ROLE = {
    "strokes": "the strokes",
    "retouch": "the retouching",
    "given mask": "the given mask",
}


class Deletions:
    """Listens for as long as its photo lives, whether or not that is chosen or a widget is open."""

    def __init__(self, workspace: Workspace, post: Post) -> None:
        self._workspace = workspace
        self._post = post
        self._gesture = object()
        """Layers that go in one turn of the event loop are one step."""
        workspace.viewer.layers.events.removing.connect(self._on_removing)

    def _on_removing(self, event: Any) -> None:
        workspace = self._workspace
        layers = workspace.viewer.layers
        layer = layers[event.index]
        if workspace.history.is_replaying or workspace.photo not in layers:
            return
        channels = layers_of(workspace.photo)
        if len(channels) > 1 and layer in channels:
            self._lose_channel(layer, channels)
        role = next((name for name, own in workspace.layers_by_role.items() if own is layer), None)
        if role or layer in workspace.drawn_layers():
            self._hold_work()
            workspace.history.record(self._layer_exchange(layer, role), self._gesture)
            contents = CONTENTS_BY_ROLE[role] if role else f"the marks in {layer.name!r}"
        elif layer is workspace.outputs.get("mask") and workspace.display.mask_is_edited():
            self._hold_work()
            workspace.history.record(MaskChange(workspace.display), self._gesture)
            contents = "the mask's edits"
        else:
            return
        workspace.dropped_marks_notes.append(f"Deleted {contents}.")

    def _lose_channel(self, layer: Layer, channels: list[Layer]) -> None:
        """The work goes on with the other channels. What was said of each band no longer fits."""
        workspace = self._workspace
        options = workspace.options
        workspace.options = {
            name: options[name] for name in OPTIONS_FOR_ALL_BANDS if name in options
        }
        if layer is workspace.photo:
            workspace.move_to(channels[1])

    def _end_gesture(self) -> None:
        self._gesture = object()

    def _hold_work(self) -> None:
        """Keep the work as it was for autosave: to delete layers is also how a photo is closed."""
        workspace = self._workspace
        self._post(self._end_gesture)
        held: Snapshot | None = workspace.before_deletion

        def swap() -> None:
            nonlocal held
            held, workspace.before_deletion = workspace.before_deletion, held

        with suppress(DeshadowError):  # marks that cannot be read cannot be autosaved either
            now = capture_snapshot(workspace)
            if not (held and now.is_left_of(held)):
                workspace.before_deletion = now
        workspace.history.record(Swap(swap), self._gesture)

    def _layer_exchange(self, deleted: Layer, role: str | None) -> Swap:
        """Undo puts the layer in the place of any that has since taken its role."""
        workspace = self._workspace
        aside: Layer | None = deleted

        def swap() -> None:
            nonlocal aside
            viewer = workspace.viewer
            returning = aside
            present = workspace.layers_by_role[role] if role else deleted
            aside = present if present in viewer.layers else None
            if returning is not None and returning is aside:  # the user has put it back
                aside = None
                return
            remove_layers(viewer, [present])
            if returning is not None:
                below = workspace.own_layers()
                if role:
                    workspace.layers_by_role[role] = returning
                insert_above(viewer, returning, below)
                set_visible(returning, role != "given mask")

        return Swap(swap)
