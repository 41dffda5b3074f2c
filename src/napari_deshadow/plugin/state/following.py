"""Hears what happens to the viewer's layers, and tells the driver what that means."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..layers.releases import camera_of
from .focus import is_photo

if TYPE_CHECKING:
    from .driver import Driver

VIEW_EVENTS = ("visible", "reordered", "blending", "opacity")
CONTROL_EVENTS = ("name", "mode", "selected_label")


class Follower:
    """Listens only while a widget is open."""

    def __init__(self, driver: "Driver") -> None:
        self._driver = driver
        self.removals_began = False
        """Some of the chosen photo's layers have just gone, so its work is no longer whole."""

    def _connections(self) -> list[tuple[Any, Callable[[Any], None]]]:
        layers, dims = self._driver.viewer.layers, self._driver.viewer.dims
        camera = camera_of(self._driver.viewer)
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
        driver = self._driver
        if is_photo(event.value) and event.value.visible:
            driver.choose(event.value)
        elif driver.workspace and driver.workspace.collect():
            driver.meet(driver.workspace)
        driver.live.look_soon()
        driver.refresh()

    def _on_removing(self, event: Any) -> None:
        """Only the first of several removals sees the work whole."""
        driver = self._driver
        if (
            driver.workspace
            and driver.viewer.layers[event.index] in driver.workspace.input_layers()
        ):
            driver.keep_work()
            self.removals_began = True

    def _on_removed(self, _: Any) -> None:
        driver = self._driver
        if driver.workspace and driver.workspace.photo not in driver.viewer.layers:
            driver.choose(None)
        driver.live.look_soon()
        driver.refresh()

    def _on_any_layer(self, event: Any) -> None:
        if event.type in VIEW_EVENTS:
            self._driver.live.look_soon()
        elif event.type in CONTROL_EVENTS:
            if event.type == "mode":  # the eraser shows what a brush hides
                self._driver.live.look_soon()
            self._driver.changed.emit()

    def _on_camera(self, _: Any) -> None:
        self._driver.roaming.look_soon()

    def _on_view(self, _: Any) -> None:
        self._driver.live.look_soon()
