"""The state that one viewer's widgets share: the chosen photo, the queues and the status line."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import ref

from napari.layers import Image
from napari.utils.notifications import show_error, show_info
from psygnal import Signal

from ...core.errors import DeshadowError, describe_error
from ...io.project.preferences import load_preference
from ..layers.channels import channel_layers_of, find_channels, first_channel_of
from ..layers.layer_history import BrushStroke, ShapeRemoval
from ..layers.tags import STEP_KEY
from ..layers.watcher import LayerWatcher
from ..tasks.autosave_queue import AutosaveQueue
from ..tasks.jobs import Post
from ..tasks.scheduler import Scheduler
from ..tasks.task_queue import Report, TaskQueue
from .capture import capture_request, capture_snapshot, update_stack_visibility
from .deletions import Deletions
from .focus import Focus
from .mask_history import MaskChange
from .status import DONE, DRAW, NO_PHOTO, OR_FIND, PROPAGATED, READY, STALE, ZOOM_IN, StatusLine
from .workspace import Workspace, workspace_on


class Session:
    """Knows which photo is being worked on, and emits signals about what happens to it.

    The session starts no run itself. After any change it asks for a *check*, in which `LiveRuns`
    compares the photo's marks and settings with those of the last run. Use it from the GUI thread.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
    post : callable
        Queues a function to be called on the GUI thread, after those that were queued before.
    """

    changed = Signal()
    """The chosen photo, its settings or the viewer's layers have changed."""
    progressed = Signal()
    """Background work has begun, advanced or ended."""
    reported = Signal(Report)
    """A task has ended with this report."""
    run_finished = Signal(object, bool)
    """A run has ended. The arguments are its workspace, and whether it succeeded."""
    check_requested = Signal()
    """It is time for a check."""
    checked = Signal(object, object)
    """A check has captured a workspace. The arguments are the workspace and the `Request`."""
    workspace_opened = Signal(object)
    """This workspace has been chosen for the first time, or has got the marks opened with it."""
    autosave_requested = Signal(object)
    """This workspace must be autosaved now."""
    editing_resumed = Signal()
    """The user needs to see the marks again, so the before and after comparison must end."""
    brush_moved = Signal()
    """The mouse has moved while a brush is down."""
    restyle_requested = Signal()
    """The layers' opacity and clipping may have to change."""

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer = viewer
        self.post = post
        self.workspace: Workspace | None = None
        """The workspace of the chosen photo."""
        self.live = True
        """Whether every change starts a run."""
        self.show_steps = load_preference("show_steps")
        """Whether runs make the step layers."""
        self.status_line = StatusLine()
        self.status_changed = self.status_line.text_changed
        """The signal that is emitted with the status line's new text."""
        self.show_message = self.status_line.show_message
        self.focus = Focus(viewer)
        self.watcher = LayerWatcher(
            self._on_press, self.brush_moved.emit, self._on_edit, self._on_marks_changed
        )
        self.runs = Scheduler(post)
        """Runs of the pipeline, of which only the newest counts."""
        self.files = TaskQueue(post, self.report)
        """Opening, saving and exporting."""
        self.tasks = TaskQueue(post, self.report, finish_at_exit=False)
        """Long work that writes no file, such as Run all frames."""
        self.autosaves = AutosaveQueue(post, self.report)
        self.open_widgets = 0
        """How many of the plugin's widgets are open."""
        self.check_due = False
        """Whether a check is waiting for the event loop."""
        self.is_removing_layers = False
        """Whether layers of the chosen photo have just been removed. The photo may be closing, so
        what is left of its work must not be autosaved."""
        self.closed_message = ""
        """What to report, at the next check, about a photo that has just been closed."""
        self.photo_has_marks = False
        """Whether the chosen photo has marks. Between a change and its check, it is True."""
        self._previous_photo: Callable[[], Image | None] = lambda: None
        """A weak reference to the photo that was chosen before this one."""

    @property
    def has_open_widget(self) -> bool:
        """Whether any of the plugin's widgets is open."""
        return self.open_widgets > 0

    @property
    def status(self) -> str:
        """The text of the status line."""
        return str(self.status_line)

    def check_soon(self) -> None:
        """Ask for a check on the event loop's next turn. Several calls lead to only one check."""
        if not self.check_due:
            self.check_due = True
            self.post(lambda: self.check_requested.emit())

    def run_soon(self, workspace: Workspace) -> None:
        """Run at the next check, even with Live off. By then all the photo's layers are added."""
        workspace.last_request = None
        workspace.run_pending = True
        self.check_soon()

    def abandon_run(self) -> None:
        """Cancel the run under way and forget its request, so that the next check can repeat it."""
        if self.runs.busy and self.workspace:
            self.workspace.expect(None)
        self.runs.cancel()

    def _on_press(self) -> None:
        """Cancel a live run when a stroke begins, so that drafts can take its place."""
        if self.live:
            self.abandon_run()
        self._clear_reports()
        self.editing_resumed.emit()
        self.restyle_requested.emit()

    def _on_edit(self, change: BrushStroke | ShapeRemoval) -> None:
        """Add a stroke, or a deletion of shapes, to the photo's history."""
        workspace = self.workspace
        if workspace is None or workspace.history.is_replaying:
            return
        if isinstance(change, ShapeRemoval):
            workspace.dropped_marks_notes.append(f"Deleted marks from {change.layer.name!r}.")
            workspace.history.add_change(change)
        elif change.layer is workspace.outputs.get("mask"):
            workspace.history.add_change(MaskChange(workspace.display, change))
        else:
            workspace.history.add_change(change)
        self.changed.emit()

    def _on_marks_changed(self) -> None:
        self.check_soon()
        # A script may press a button before the check, so the buttons are enabled at once.
        if self.workspace and not self.photo_has_marks:
            self.photo_has_marks = True
            self.changed.emit()

    def autosave_now(self, as_shown: bool = False) -> None:
        """Autosave the chosen photo now, without waiting for the next check.

        Parameters
        ----------
        as_shown : bool
            Autosave normally ignores the deletion of a layer of marks. With this it saves the
            deletion too, provided that the remaining marks give a result. Pass it when the user has
            seen that result, and is about to leave the photo or to export it.
        """
        workspace = self.workspace
        if not workspace or workspace.photo not in self.viewer.layers or self.is_removing_layers:
            return
        if as_shown and workspace.before_deletion:
            with suppress(DeshadowError):
                if capture_snapshot(workspace).finished_only().frames:
                    workspace.before_deletion = None
        self.autosave_requested.emit(workspace)

    def photos(self) -> list[Image]:
        """Return the layers that can be chosen as the photo: the user's images, and results."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image)
            and layer.metadata.get(STEP_KEY, "result") == "result"
            and first_channel_of(layer) is layer
        ]

    def previous_photo(self) -> Image | None:
        """Return the photo that was chosen before this one, if it is still open."""
        photo = self._previous_photo()
        return photo if photo is not None and photo in self.viewer.layers else None

    def choose_photo_in_view(self) -> None:
        """Choose the photo that is in view, provided that a widget is open."""
        self.is_removing_layers = False
        if self.has_open_widget:
            find_channels(self.viewer.layers)
            current = first_channel_of(self.workspace.photo) if self.workspace else None
            self.choose(self.focus.photo_in_view(current))

    def keep_in_view(self) -> None:
        """Hide whatever covers the chosen photo."""
        if self.workspace:
            self.focus.bring_into_view(self.workspace)

    def choose(self, photo: Image | None) -> None:
        """Autosave the chosen photo, then choose another one, or none, and bring it into view."""
        current = self.workspace.photo if self.workspace else None
        if photo is current:
            return
        self.autosave_now()
        self.abandon_run()
        if self.workspace:
            self._previous_photo = ref(self.workspace.photo)
        self.editing_resumed.emit()
        self._clear_reports()
        self.is_removing_layers = False
        self.photo_has_marks = False

        workspace = None if photo is None else Workspace.of(self.viewer, photo)
        self.workspace = workspace
        if workspace is None:
            self.status_line.set_guidance(NO_PHOTO)
        else:
            if workspace.deletions is None:
                workspace.deletions = Deletions(workspace, self.post)
            self.keep_in_view()
            self.focus.zoom_to(workspace.photo)
            has_new_marks = workspace.adopt_opened_marks()
            if has_new_marks or workspace.autosave_record is None:
                self.open_workspace(workspace)
            else:
                self._show_guidance(workspace)
            self.check_soon()
        self.refresh()

    def open_workspace(self, workspace: Workspace) -> None:
        """Take the marks that a photo was opened with as its starting point.

        They do not count as a change, so they start no run, unless they are saved work.
        """
        self.workspace_opened.emit(workspace)
        if workspace.display.expected is None:
            with suppress(DeshadowError):
                request = capture_request(workspace, live=True, steps=self.show_steps)
                workspace.last_request = request
                workspace.checked_request = request
            if workspace.initial_settings and workspace.initial_settings.work:
                self.run_soon(workspace)
        self._show_guidance(workspace)

    def _show_guidance(self, workspace: Workspace) -> None:
        """Update the buttons' state and the status line for a photo that has just been chosen."""
        self.photo_has_marks = bool(
            workspace.autosave_record and workspace.autosave_record.last_saved.frames
        )
        self.status_line.set_guidance(self.guidance_for(workspace))

    def initial_guidance(self, workspace: Workspace) -> str:
        """Return what the user should do on a photo that has no result."""
        request = workspace.checked_request
        if request and not request.captured.is_empty:
            return READY if request.captured.auto else f"{READY} {OR_FIND}"
        guidance = f"{ZOOM_IN} {OR_FIND}" if workspace.on_survey else DRAW
        count = len(channel_layers_of(workspace.photo))
        if count > 1:
            return f"These {count} layers count as the channels of one photo. {guidance}"
        return guidance

    def guidance_for(self, workspace: Workspace) -> str:
        """Return the guidance for a photo whose marks have not changed since its last run."""
        stack = workspace.display.stack
        if workspace.failed and stack and stack.current:
            # The frame's own marks give no result, but Run all frames has dealt with it.
            return stack.failures.get(workspace.plane().frame[0], PROPAGATED)
        if (
            not workspace.failed
            and workspace.has_result
            and workspace.outputs.get("result") is None
        ):
            # The user has deleted the result's layer.
            return self.initial_guidance(workspace)
        if workspace.outcome:
            return workspace.outcome
        return DONE if workspace.has_result else self.initial_guidance(workspace)

    def report_dropped_marks(self) -> None:
        """Report the marks that have just been lost, on any photo, and how to get them back."""
        reports = [self.closed_message] if self.closed_message else []
        self.closed_message = ""
        for layer in self.viewer.layers:
            workspace = workspace_on(layer)
            if workspace is None or not workspace.dropped_marks_notes:
                continue
            if workspace is self.workspace:
                advice = "Undo (Ctrl-Z) takes that back."
            else:
                advice = f"To take that back, choose {workspace.photo.name} and press Undo."
            distinct_notes = dict.fromkeys(workspace.dropped_marks_notes)
            reports.append(" ".join([*distinct_notes, advice]))
            workspace.dropped_marks_notes.clear()
        if reports:
            self._clear_reports()
            self.status_line.report("\n".join(reports), keep_message=True)

    def require_workspace(self) -> Workspace:
        """Return the workspace of the photo in view. Raise `DeshadowError` if there is no photo."""
        self.choose_photo_in_view()
        if self.workspace is None:
            raise DeshadowError(f"There is no photo. {NO_PHOTO}")
        return self.workspace

    def refresh(self) -> None:
        """Update what depends on the layers: which are watched, how they look, and the widgets."""
        self.watcher.watch(self.workspace.input_layers() if self.workspace else [])
        self.restyle_requested.emit()
        self.changed.emit()

    def check_stack(self, workspace: Workspace) -> None:
        """Hide the result of Run all frames, and say so, while it does not match the marks."""
        became_stale = update_stack_visibility(workspace)
        if became_stale:
            self.status_line.report(STALE)
        elif workspace.display.stack is None or workspace.display.stack.current:
            self.status_line.remove_report(STALE)

    def report(self, report: Report) -> None:
        """Show how a task ended. napari notifies of a failure, or if no widget is open."""
        if report.text:
            self.status_line.report(report.text)
            if report.failed:
                show_error(report.text)
            elif not self.has_open_widget:
                show_info(report.text)
        self.reported.emit(report)

    def fail(self, error: Exception) -> None:
        """Show an error, in the status line and as a notification."""
        self.show_message(describe_error(error))
        show_error(describe_error(error))

    def _clear_reports(self) -> None:
        # While files are still queued, the reports of those before them stay.
        if not self.files.busy:
            self.status_line.clear_reports()

    def attempt(self, action: Callable[[], object]) -> None:
        """Call the action of a control. A `DeshadowError` from it is shown, and not raised."""
        self.closed_message = ""
        self._clear_reports()
        self.show_message(self.status_line.guidance)
        try:
            action()
        except DeshadowError as error:
            self.fail(error)
        self.report_dropped_marks()
        # If the action was refused, this puts the control back to its old value.
        self.changed.emit()

    def set_source(self, name: str, source: Any) -> None:
        """Take the "lit" or "shadow" strokes, or the "mask", from a layer. None ends that."""
        workspace = self.require_workspace()
        workspace.set_sources(workspace.sources | {name: source})
        self._on_marks_changed()
        self.refresh()

    def update(self, gesture: object = None, **settings: Any) -> None:
        """Change settings of the chosen photo, as one history entry.

        Parameters
        ----------
        gesture : object, optional
            Consecutive calls with the same object, as in a drag of a slider, are undone together.
        **settings
            New values for attributes of the `Workspace`.
        """
        workspace = self.require_workspace()
        with workspace.history.single_entry(gesture):
            for name, value in settings.items():
                setattr(workspace, name, value)
        self.check_soon()
        self.refresh()
