"""Hears what happens to the viewer's layers, and tells the session what that means."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ..layers.channels import find_channels, is_split_from, lead_of
from ..layers.napari_versions import camera_of
from ..layers.tags import SPLIT_KEY, file_of
from ..workspace.focus import is_photo
from ..workspace.session import Session
from ..workspace.workspace import workspace_on

VIEW_EVENTS = ("visible", "reordered", "blending", "opacity")
CONTROL_EVENTS = ("name", "mode", "selected_label", "brush_size")


class LayerEvents:
    """Listens only while a widget is open."""

    def __init__(self, session: Session, camera_moved: Callable[[], None]) -> None:
        self._session = session
        self._camera_moved = camera_moved
        self._just_closed: Image | None = None
        """Split RGB closes a photo, and then adds its channels."""

    def _connections(self) -> list[tuple[Any, Callable[[Any], None]]]:
        layers, dims = self._session.viewer.layers, self._session.viewer.dims
        camera = camera_of(self._session.viewer)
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
        session = self._session
        find_channels(session.viewer.layers)
        if self._just_closed is not None and is_split_from(event.value, self._just_closed):
            self._transfer_to_channel(self._just_closed, event.value)
        if is_photo(lead := lead_of(event.value)) and event.value.visible:
            session.choose(lead)
            session.keep_in_view()
        elif session.workspace and session.workspace.collect():
            session.meet(session.workspace)
        session.check_soon()
        session.refresh()

    def _transfer_to_channel(self, photo: Image, channel: Image) -> None:
        """A photo that is split keeps its marks, its history and its file."""
        if file := file_of(photo):
            channel.metadata[SPLIT_KEY] = str(file)
        if workspace := workspace_on(photo):
            workspace.move_to(channel)
        self._session.closed = ""

    def _forget_closed(self) -> None:
        self._just_closed = None

    def _on_removing(self, event: Any) -> None:
        """Only the first of several removals sees the work whole."""
        session = self._session
        if (
            session.workspace
            and session.viewer.layers[event.index] in session.workspace.input_layers()
        ):
            session.keep_work()
            session.removals_began = True

    def _on_removed(self, event: Any) -> None:
        session = self._session
        if is_photo(event.value):
            self._just_closed = event.value
            session.post(self._forget_closed)
        if session.workspace and session.workspace.photo not in session.viewer.layers:
            if (record := session.workspace.record) and record.has_stored_marks:
                name = session.workspace.photo.name
                session.closed = f"Closed {name}. Its marks come back when you open it again."
            session.choose(None)
        session.check_soon()
        session.refresh()

    def _on_any_layer(self, event: Any) -> None:
        if event.type in VIEW_EVENTS:
            self._session.check_soon()
        elif event.type in CONTROL_EVENTS:
            if event.type == "mode":  # the eraser shows what a brush hides
                self._session.check_soon()
            self._session.changed.emit()

    def _on_camera(self, _: Any) -> None:
        self._camera_moved()

    def _on_view(self, _: Any) -> None:
        self._session.check_soon()
