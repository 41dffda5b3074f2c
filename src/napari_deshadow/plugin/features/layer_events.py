"""Hears what happens to the viewer's layers, and tells the controller what that means."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..layers.napari_versions import camera_of
from ..workspace.focus import is_photo

if TYPE_CHECKING:
    from ..controller import Controller

VIEW_EVENTS = ("visible", "reordered", "blending", "opacity")
CONTROL_EVENTS = ("name", "mode", "selected_label")


class LayerEvents:
    """Listens only while a widget is open."""

    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self.removals_began = False
        """Some of the chosen photo's layers have just gone, so its work is no longer whole."""

    def _connections(self) -> list[tuple[Any, Callable[[Any], None]]]:
        layers, dims = self._controller.viewer.layers, self._controller.viewer.dims
        camera = camera_of(self._controller.viewer)
        return [
            (camera.events.center, self._on_camera),
            (camera.events.zoom, self._on_camera),
            (layers.events.inserted, self._on_inserted),
            (layers.events.removing, self._on_removing),
            (layers.events.removed, self._on_removed),
            (layers.events, self._on_any_layer),
            (layers.selection.events.active, self._on_view),
            (dims.events.ndisplay, self._on_view),
            (dims.events.point, self._on_view),
        ]

    def start(self) -> None:
        """Begin to listen."""
        for event, slot in self._connections():
            event.connect(slot, position="last")

    def stop(self) -> None:
        """Stop listening."""
        for event, slot in self._connections():
            event.disconnect(slot)

    def _on_inserted(self, event: Any) -> None:
        controller = self._controller
        if is_photo(event.value) and event.value.visible:
            controller.choose(event.value)
        elif controller.workspace and controller.workspace.collect():
            controller.meet(controller.workspace)
        controller.live.look_soon()
        controller.refresh()

    def _on_removing(self, event: Any) -> None:
        """Only the first of several removals sees the work whole."""
        controller = self._controller
        if (
            controller.workspace
            and controller.viewer.layers[event.index] in controller.workspace.input_layers()
        ):
            controller.keep_work()
            self.removals_began = True

    def _on_removed(self, _: Any) -> None:
        controller = self._controller
        if controller.workspace and controller.workspace.photo not in controller.viewer.layers:
            controller.choose(None)
        controller.live.look_soon()
        controller.refresh()

    def _on_any_layer(self, event: Any) -> None:
        if event.type in VIEW_EVENTS:
            self._controller.live.look_soon()
        elif event.type in CONTROL_EVENTS:
            if event.type == "mode":  # the eraser shows what a brush hides
                self._controller.live.look_soon()
            self._controller.changed.emit()

    def _on_camera(self, _: Any) -> None:
        self._controller.viewport_tracker.look_soon()

    def _on_view(self, _: Any) -> None:
        self._controller.live.look_soon()
