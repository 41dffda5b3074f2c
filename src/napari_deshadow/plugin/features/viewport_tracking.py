"""Keeps up with the camera on a survey."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from napari.layers import Labels

from ..layers.viewport import view_of
from ..workspace.live_runs import LiveRuns
from ..workspace.session import Session
from ..workspace.workspace import Workspace

STROKE_BRUSH_SIZE, RETOUCH_BRUSH_SIZE = 14, 28  # pixels of the screen
MIN_BRUSH_SIZE = 2  # pixels of the marks


class ViewportTracker:
    """A move of the camera reads no marks: it asks for another window of the same run."""

    def __init__(self, session: Session, live_runs: LiveRuns) -> None:
        self._session = session
        self._live_runs = live_runs
        self.due = False
        self._brushes: WeakKeyDictionary[Labels, tuple[int, float, float]] = WeakKeyDictionary()
        """Each brush's size as last set, the zoom at that time, and its size on the screen."""

    def check_soon(self) -> None:
        """The camera has moved."""
        workspace = self._session.workspace
        if not self.due and workspace and workspace.on_survey:
            self.due = True
            self._session.post(self._check)

    def _check(self) -> None:
        session = self._session
        workspace = session.workspace
        self.due = False
        if not (workspace and workspace.on_survey) or session.watcher.dragging:
            return
        self._fit_brushes(workspace)
        display = workspace.display
        last = display.expected if session.runs.busy else display.made_by.get("result")
        if last is None or not (session.runs.busy or workspace.outputs.get("result")):
            return
        moved = replace(last, view=view_of(workspace.viewer, last.plane))
        if moved.window != last.window and last.plane.frame == workspace.plane().frame:
            self._live_runs.submit(
                workspace, moved if session.runs.busy else replace(moved, live=True)
            )

    def _fit_brushes(self, workspace: Workspace) -> None:
        """Brushes keep their size on the screen, since no one size would suit every zoom."""
        plane = workspace.plane()
        detail = view_of(workspace.viewer, plane).detail
        for layer, usual in (
            (workspace.strokes, STROKE_BRUSH_SIZE),
            (workspace.retouch, RETOUCH_BRUSH_SIZE),
        ):
            if layer is not None:
                cells = detail * layer.data.shape[plane.axes[1]] / plane.shape[1]
                size, before, on_screen = self._brushes.get(layer, (layer.brush_size, 1, usual))
                if layer.brush_size != size:  # the user has set another
                    on_screen = layer.brush_size / before
                layer.brush_size = max(round(on_screen * cells), MIN_BRUSH_SIZE)
                self._brushes[layer] = layer.brush_size, cells, on_screen
