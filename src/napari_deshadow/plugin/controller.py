"""Turns what a control or a layer says into one call of a feature or of the workspace."""

from contextlib import suppress
from functools import partial
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from ..core.errors import DeshadowError
from ..core.jit_warmup import warm_up_in_background
from ..core.model.parameters import wants_network
from ..core.settings import LAST_STAGE
from ..io.project.preferences import remember
from .features.autosave import Autosave
from .features.comparison import Comparison
from .features.folders.folder_browser import Folders
from .features.layer_events import LayerEvents
from .features.viewport_tracking import ViewportTracker
from .layers.canvas import guard_removals
from .layers.gui_thread import poster
from .layers.outputs import STEPS
from .layers.sources import prepare_frame
from .tasks.encoder_download import ENCODER_DOWNLOAD
from .tasks.jobs import Activity
from .tasks.read_ahead import READ_AHEAD
from .tasks.scheduler import Scheduler
from .tasks.task_queue import TaskQueue
from .workspace.live_runs import LiveRuns
from .workspace.runs import Request
from .workspace.session import Session
from .workspace.survey_runs import refusal
from .workspace.workspace import Workspace


class Controller(Session):
    """A viewer's session, with the features tied to it.

    With no widget open it ignores layer events, but finishes queued saves.
    """

    _of_viewer: ClassVar[WeakValueDictionary[int, "Controller"]] = WeakValueDictionary()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, poster())
        self.live_runs = LiveRuns(self)
        self.autosave = Autosave(self)
        self.comparison = Comparison(self)
        self.folders = Folders(self)
        self.viewport_tracker = ViewportTracker(self, self.live_runs)
        self._layer_events = LayerEvents(self, self.viewport_tracker.check_soon)
        self._workers: list[TaskQueue | Scheduler] = [
            self.files,
            self.tasks,
            self.folders.loading,
            self.runs,
        ]
        for lane in self._workers:
            lane.changed.connect(self.progressed)
        self.checked.connect(self._on_checked)
        self.met.connect(self._read_ahead)

    @classmethod
    def of(cls, viewer: Any) -> "Controller":
        """The viewer's controller. It lives as long as its widgets and its unfinished files."""
        controller = cls._of_viewer.get(id(viewer))
        if controller is None:
            controller = cls._of_viewer[id(viewer)] = cls(viewer)
        return controller

    @classmethod
    def if_widget_open(cls, viewer: Any) -> "Controller | None":
        """The viewer's controller, if a widget is open."""
        controller = cls._of_viewer.get(id(viewer))
        return controller if controller and controller.awake else None

    @property
    def busy(self) -> bool:
        """Whether any work is under way, or about to be."""
        due = self.check_due or self.viewport_tracker.due
        return due or any(lane.busy for lane in (*self._workers, self.autosaves.queue))

    @property
    def activity(self) -> Activity | None:
        """The work for the progress bar to show: files before runs."""
        activities = (lane.activity for lane in self._workers if lane.activity)
        return next(activities, ENCODER_DOWNLOAD.activity)

    @property
    def needs_manual_run(self) -> bool:
        """Whether only Remove shadow will give a result: Live is off, or has nothing new to run."""
        workspace = self.workspace
        if workspace is None or not self.live:
            return not self.live
        is_idle = not (self.runs.busy or workspace.failed or self.watcher.dragging)
        return self.marked and is_idle and not self.comparison.has_result

    def cancel(self) -> None:
        """Stop the work that the progress bar shows, and no other."""
        lane = next((lane for lane in self._workers if lane.activity), self.runs)
        if ENCODER_DOWNLOAD.activity and not lane.activity:
            if self.runs.busy:  # or it would start the download again
                self.live_runs.cancel()
            ENCODER_DOWNLOAD.cancel()
        elif lane is self.folders.loading and self.folders.browser:
            self.folders.browser.cancel_loading()
        elif lane is not self.runs:
            lane.cancel()
        elif lane.busy:
            self.live_runs.cancel()

    def attach(self) -> None:
        """A widget has opened."""
        self.open_widgets += 1
        if self.open_widgets == 1:
            warm_up_in_background()
            guard_removals(self.viewer)
            ENCODER_DOWNLOAD.listeners.append(self._on_encoder_progress)
            ENCODER_DOWNLOAD.start()
            self._layer_events.start()
            self.follow_view()

    def detach(self) -> None:
        """A widget has closed."""
        if self.open_widgets == 1:
            ENCODER_DOWNLOAD.listeners.remove(self._on_encoder_progress)
            self._layer_events.stop()
            if self.folders.browser:
                self.folders.browser.cancel_loading()
            self.choose(None)
        self.open_widgets -= 1

    def _on_encoder_progress(self) -> None:
        def tell() -> None:
            if not self.open_widgets:  # The notes are left for the console, which can show them.
                return
            for note in ENCODER_DOWNLOAD.take_notes():
                self.line.report(note, keep_message=True)
            if self.workspace and ENCODER_DOWNLOAD.activity is None:
                self._read_ahead(self.workspace)
            self.progressed.emit()

        self.post(tell)

    def _read_ahead(self, workspace: Workspace) -> None:
        """Have the encoders read a photo that is in memory, while the user draws."""
        with suppress(DeshadowError):
            plane = workspace.plane()
            is_loaded = type(plane.data) is np.ndarray and not plane.is_survey
            if is_loaded and wants_network(workspace.method, workspace.parameters):
                options = workspace.options | {"channel_axis": plane.channel_axis}
                READ_AHEAD.start(partial(prepare_frame, plane, plane.data[plane.selector], options))

    def _on_checked(self, workspace: Workspace, request: Request) -> None:
        with suppress(DeshadowError):  # marks that cannot be read are in the status line
            if self.autosave.save_if_changed(workspace, request):
                self.check_stack(workspace)
        self.viewport_tracker.check_soon()

    def run(self, until: str = LAST_STAGE, steps: bool = False) -> None:
        """Run up to a step, with the strokes as they are now."""
        workspace = self.require_workspace()
        if workspace.on_survey and (steps or until != LAST_STAGE):
            raise refusal("Going step by step", "Press Remove shadow.")
        workspace.until = until
        workspace.steps = workspace.steps or steps
        self.keep_in_view()
        self.editing_resumed.emit()
        self.live_runs.run(workspace)

    def set_live(self, live: bool) -> None:
        """Turn live mode on or off."""
        self.live = live
        self.check_soon()

    def set_show_steps(self, shown: bool) -> None:
        """Add every step as a layer from now on, or take them away."""
        self.show_steps = shown
        if self.workspace and not shown:
            self.abandon_run()
            self.workspace.steps = False
            self.workspace.display.drop(*STEPS)
        if self.workspace and shown and self.workspace.on_survey:
            self.line.report("A survey shows no steps.", keep_message=True)
        self.check_soon()
        remember("show_steps", shown)

    def find_shadows(self) -> None:
        """Find the shadows with no strokes needed; or, if that is on, go back to strokes alone."""
        workspace = self.require_workspace()
        if (frame := workspace.plane().frame) in workspace.auto:
            self.update(auto=workspace.auto - {frame})
            self.run_soon(workspace)
            return
        workspace.start_finding()
        self.marked = True
        ENCODER_DOWNLOAD.start(retry=True)
        self.run()

    def start_afresh(self) -> None:
        """Drop the photo's marks and settings, and with them its autosave."""
        workspace = self.require_workspace()
        self.abandon_run()
        with workspace.history.step():
            workspace.start_afresh()
        self.keep_in_view()
        self.line.report("Started afresh. Undo (Ctrl-Z) brings it all back.")
        self.check_soon()

    def undo_or_redo(self, redo: bool = False) -> None:
        """Undo the last stroke, deletion or change of a setting, or redo it."""
        history = self.require_workspace().history
        if self.watcher.dragging:  # napari would lose the stroke under way
            return
        if not history.move(redo):
            self.tell(f"There is nothing to {'redo' if redo else 'undo'}.")
            return
        self.editing_resumed.emit()
        self.keep_in_view()
        self.check_soon()
        self.refresh()
