"""Listen to the viewer's events, and update the session when layers come, go or change."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ..layers.channels import find_channels, first_channel_of, is_split_from
from ..layers.napari_versions import camera_of
from ..layers.tags import SPLIT_KEY, file_of
from ..workspace.focus import is_photo
from ..workspace.session import Session
from ..workspace.workspace import workspace_on

# Events of a layer that can change which photo is in view.
VIEW_EVENTS = ("visible", "reordered", "blending", "opacity")
# Events of a layer that change what the widgets' controls show.
CONTROL_EVENTS = ("name", "mode", "selected_label", "brush_size")


class LayerEvents:
    """Handles the events of the layer list, the camera and the sliders, while a widget is open.

    Parameters
    ----------
    session : Session
        The session to update.
    camera_moved : callable
        Called after each pan and zoom.
    """

    def __init__(self, session: Session, camera_moved: Callable[[], None]) -> None:
        self._session = session
        self._camera_moved = camera_moved
        self._just_closed: Image | None = None
        """A photo that was removed in this turn of the event loop. napari's Split RGB removes a
        photo first, and then adds its channels."""

    def _connections(self) -> list[tuple[Any, Callable[[Any], None]]]:
        """Return each of napari's events with its handler."""
        viewer = self._session.viewer
        camera = camera_of(viewer)
        return [
            (camera.events.center, self._on_camera),
            (camera.events.zoom, self._on_camera),
            (viewer.layers.events.inserted, self._on_inserted),
            (viewer.layers.events.removing, self._on_removing),
            (viewer.layers.events.removed, self._on_removed),
            (viewer.layers.events, self._on_any_layer),
            (viewer.layers.selection.events.active, self._on_view),
            (viewer.dims.events.ndisplay, self._on_view),
            (viewer.dims.events.point, self._on_view),
        ]

    def start(self) -> None:
        """Start listening. napari's own handlers run before these."""
        for event, handler in self._connections():
            event.connect(handler, position="last")

    def stop(self) -> None:
        """Stop listening."""
        for event, handler in self._connections():
            event.disconnect(handler)

    def _on_inserted(self, event: Any) -> None:
        """Choose a new photo, or adopt a layer of marks that was opened with the chosen one."""
        session = self._session
        layer = event.value
        find_channels(session.viewer.layers)
        if self._just_closed is not None and is_split_from(layer, self._just_closed):
            self._transfer_to_channel(self._just_closed, layer)
        photo = first_channel_of(layer)
        if is_photo(photo) and layer.visible:
            session.choose(photo)
            session.keep_in_view()
        elif session.workspace and session.workspace.adopt_opened_marks():
            session.open_workspace(session.workspace)
        session.check_soon()
        session.refresh()

    def _transfer_to_channel(self, photo: Image, channel: Image) -> None:
        """Give a channel the marks, the history and the file of the photo it was split from."""
        if file := file_of(photo):
            channel.metadata[SPLIT_KEY] = str(file)
        if workspace := workspace_on(photo):
            workspace.move_to(channel)
        # The photo is still open, so withdraw the message that it was closed.
        self._session.closed_message = ""

    def _forget_closed(self) -> None:
        self._just_closed = None

    def _on_removing(self, event: Any) -> None:
        """Autosave before the first of a photo's layers goes, while its work is still complete."""
        session = self._session
        layer = session.viewer.layers[event.index]
        if session.workspace and layer in session.workspace.input_layers():
            session.autosave_now()
            session.is_removing_layers = True

    def _on_removed(self, event: Any) -> None:
        session = self._session
        if is_photo(event.value):
            self._just_closed = event.value
            session.post(self._forget_closed)
        workspace = session.workspace
        if workspace and workspace.photo not in session.viewer.layers:
            if workspace.autosave_record and workspace.autosave_record.has_stored_marks:
                name = workspace.photo.name
                session.closed_message = (
                    f"Closed {name}. Its marks come back when you open it again."
                )
            session.choose(None)
        session.check_soon()
        session.refresh()

    def _on_any_layer(self, event: Any) -> None:
        # The mode matters to the view too: the retouching's paint shows in the eraser's mode.
        if event.type in VIEW_EVENTS or event.type == "mode":
            self._session.check_soon()
        if event.type in CONTROL_EVENTS:
            self._session.changed.emit()

    def _on_camera(self, _: Any) -> None:
        self._camera_moved()

    def _on_view(self, _: Any) -> None:
        self._session.check_soon()
