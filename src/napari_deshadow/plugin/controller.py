"""Connect the widgets and the layers' events to the features and the workspace.

The widgets hold no logic. Each control calls one method of the `Controller`, or of a feature.
"""

from contextlib import suppress
from functools import partial
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from ..core.errors import DeshadowError
from ..core.jit_warmup import warm_up_in_background
from ..core.model.parameters import wants_network
from ..core.settings import LAST_STAGE
from ..io.project.preferences import save_preference
from .features.autosave import Autosave
from .features.comparison import Comparison
from .features.folders.folder_browser import Folders
from .features.layer_events import LayerEvents
from .features.viewport_tracking import ViewportTracker
from .layers.canvas import guard_removals
from .layers.gui_thread import gui_thread_poster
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
from .workspace.survey_runs import survey_error
from .workspace.workspace import Workspace


class Controller(Session):
    """A viewer's session, together with the features that act on it.

    All of a viewer's widgets share one controller, which `Controller.of` returns. With no widget
    open it ignores layer events, but finishes queued saves. Use it on the GUI thread only.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
        The viewer itself, and not the proxy that napari hands to plugins.
    """

    _of_viewer: ClassVar[WeakValueDictionary[int, "Controller"]] = WeakValueDictionary()
    """Each viewer's controller, by the viewer's ``id``."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, gui_thread_poster())
        self.live_runs = LiveRuns(self)
        self.autosave = Autosave(self)
        self.comparison = Comparison(self)
        self.folders = Folders(self)
        self.viewport_tracker = ViewportTracker(self, self.live_runs)
        self._layer_events = LayerEvents(self, self.viewport_tracker.check_soon)
        # The progress bar shows the first of these that has progress to show.
        self._workers: list[TaskQueue | Scheduler] = [
            self.files,
            self.tasks,
            self.folders.loading,
            self.runs,
        ]
        for worker in self._workers:
            worker.changed.connect(self.progressed)
        self.checked.connect(self._on_checked)
        self.workspace_opened.connect(self._read_ahead)

    @classmethod
    def of(cls, viewer: Any) -> "Controller":
        """Return the viewer's controller, and create it if there is none.

        It lives for as long as one of its widgets does, or one of its files is unfinished.
        """
        controller = cls._of_viewer.get(id(viewer))
        if controller is None:
            controller = cls(viewer)
            cls._of_viewer[id(viewer)] = controller
        return controller

    @classmethod
    def if_widget_open(cls, viewer: Any) -> "Controller | None":
        """Return the viewer's controller if a widget is open, and otherwise None."""
        controller = cls._of_viewer.get(id(viewer))
        return controller if controller and controller.has_open_widget else None

    @property
    def busy(self) -> bool:
        """Whether any work is under way, or about to start."""
        if self.check_due or self.viewport_tracker.due:
            return True
        return any(worker.busy for worker in self._workers) or self.autosaves.queue.busy

    def _worker_in_progress_bar(self) -> TaskQueue | Scheduler | None:
        return next((worker for worker in self._workers if worker.activity), None)

    @property
    def activity(self) -> Activity | None:
        """What the progress bar shows. Files come before runs, and the encoder's download last."""
        worker = self._worker_in_progress_bar()
        return ENCODER_DOWNLOAD.activity if worker is None else worker.activity

    @property
    def needs_manual_run(self) -> bool:
        """Whether a result will come only if the user presses Remove shadow.

        That is so with Live off. It is also so if the photo has marks and no result, but live mode
        sees no change to run: for example, after the result's layer was deleted.
        """
        if not self.live:
            return True
        if self.workspace is None:
            return False
        is_idle = not (self.runs.busy or self.workspace.failed or self.watcher.dragging)
        return self.photo_has_marks and is_idle and not self.comparison.has_result

    def cancel(self) -> None:
        """Stop the work that the progress bar shows, and no other."""
        worker = self._worker_in_progress_bar()
        if worker is None and ENCODER_DOWNLOAD.activity:
            # A run that is waiting for the encoder would start the download again.
            if self.runs.busy:
                self.live_runs.cancel()
            ENCODER_DOWNLOAD.cancel()
        elif worker is None or worker is self.runs:
            if self.runs.busy:
                self.live_runs.cancel()
        elif worker is self.folders.loading and self.folders.browser:
            self.folders.browser.cancel_loading()
        else:
            worker.cancel()

    def attach(self) -> None:
        """Count a widget that has opened. For the first, start listening and load the network."""
        self.open_widgets += 1
        if self.open_widgets == 1:
            warm_up_in_background()
            guard_removals(self.viewer)
            ENCODER_DOWNLOAD.listeners.append(self._on_encoder_progress)
            ENCODER_DOWNLOAD.start()
            self._layer_events.start()
            self.choose_photo_in_view()

    def detach(self) -> None:
        """Count a widget that has closed. For the last, stop listening and leave the photo."""
        if self.open_widgets == 1:
            ENCODER_DOWNLOAD.listeners.remove(self._on_encoder_progress)
            self._layer_events.stop()
            if self.folders.browser:
                self.folders.browser.cancel_loading()
            self.choose(None)
        self.open_widgets -= 1

    def _on_encoder_progress(self) -> None:
        """Pass the download's progress from its own thread to the GUI thread."""
        self.post(self._show_encoder_progress)

    def _show_encoder_progress(self) -> None:
        if not self.open_widgets:
            # Leave the notes for `remove_in_viewer`, which can still show them as warnings.
            return
        for note in ENCODER_DOWNLOAD.take_notes():
            self.status_line.report(note, keep_message=True)
        if self.workspace and ENCODER_DOWNLOAD.activity is None:
            self._read_ahead(self.workspace)
        self.progressed.emit()

    def _read_ahead(self, workspace: Workspace) -> None:
        """Start to extract the network's features from a photo in memory, while the user draws."""
        with suppress(DeshadowError):
            plane = workspace.plane()
            # `isinstance` would also accept a memory-mapped array, which is not in memory.
            is_in_memory = type(plane.data) is np.ndarray and not plane.is_survey
            if is_in_memory and wants_network(workspace.method, workspace.parameters):
                options = workspace.options | {"channel_axis": plane.channel_axis}
                READ_AHEAD.start(partial(prepare_frame, plane, plane.data[plane.selector], options))

    def _on_checked(self, workspace: Workspace, request: Request) -> None:
        # The status line already reports marks that cannot be read.
        with suppress(DeshadowError):
            may_have_changed = self.autosave.save_if_changed(workspace, request)
            if may_have_changed:
                self.check_stack(workspace)
        self.viewport_tracker.check_soon()

    def run(self, until: str = LAST_STAGE, steps: bool = False) -> None:
        """Start a run on the chosen photo, with the marks as they are now.

        Parameters
        ----------
        until : str
            The name of the last stage to run. Live mode then stops there too.
        steps : bool
            Whether to show this photo's steps as layers from now on.

        Raises
        ------
        DeshadowError
            If there is no photo, or if a survey is asked for steps or for an earlier stage.
        """
        workspace = self.require_workspace()
        if workspace.on_survey and (steps or until != LAST_STAGE):
            raise survey_error("Going step by step", "Press Remove shadow.")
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
        """Show every step as a layer from now on, or remove those layers. Remember the choice."""
        self.show_steps = shown
        if self.workspace and not shown:
            self.abandon_run()
            self.workspace.steps = False
            self.workspace.display.drop(*STEPS)
        if self.workspace and shown and self.workspace.on_survey:
            self.status_line.report("A survey shows no steps.", keep_message=True)
        self.check_soon()
        save_preference("show_steps", shown)

    def find_shadows(self) -> None:
        """Turn detection without strokes on or off for the frame in view, and run."""
        workspace = self.require_workspace()
        frame = workspace.plane().frame
        if frame in workspace.auto:
            self.update(auto=workspace.auto - {frame})
            self.run_soon(workspace)
            return
        workspace.start_finding()
        self.photo_has_marks = True
        ENCODER_DOWNLOAD.start(retry=True)
        self.run()

    def start_afresh(self) -> None:
        """Drop the photo's marks, settings and autosave, in one history entry."""
        workspace = self.require_workspace()
        self.abandon_run()
        with workspace.history.single_entry():
            workspace.start_afresh()
        self.keep_in_view()
        self.status_line.report("Started afresh. Undo (Ctrl-Z) brings it all back.")
        self.check_soon()

    def undo_or_redo(self, redo: bool = False) -> None:
        """Undo the last stroke, deletion or change of a setting. With ``redo``, redo it."""
        history = self.require_workspace().history
        if self.watcher.dragging:
            # napari would lose the stroke that is being drawn.
            return
        if not history.undo_or_redo(redo):
            self.show_message(f"There is nothing to {'redo' if redo else 'undo'}.")
            return
        self.editing_resumed.emit()
        self.keep_in_view()
        self.check_soon()
        self.refresh()
