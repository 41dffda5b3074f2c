"""What a viewer's widgets and features share: the chosen photo, the queues and the status line."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import ref

from napari.layers import Image
from napari.utils.notifications import show_error, show_info
from psygnal import Signal

from ...core.errors import DeshadowError, describe
from ...io.project.preferences import recall
from ..layers.channels import find_channels, layers_of, lead_of
from ..layers.layer_history import BrushStroke, ShapeRemoval
from ..layers.tags import STEP_KEY
from ..layers.watcher import LayerWatcher
from ..tasks.autosave_queue import AutosaveQueue
from ..tasks.jobs import Post
from ..tasks.scheduler import Scheduler
from ..tasks.task_queue import Report, TaskQueue
from .capture import capture_request, capture_snapshot, check_stack
from .deletions import Deletions
from .focus import Focus
from .mask_history import MaskChange
from .status import DONE, DRAW, NO_PHOTO, OR_FIND, PROPAGATED, READY, STALE, ZOOM_IN, StatusLine
from .workspace import Workspace, workspace_on


class Session:
    """Says which photo is being worked on, and signals what happens to it. It needs no Qt.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
    post : callable
        Has a function called on the GUI thread, after those posted before it.
    """

    changed = Signal()
    """The chosen photo, its settings or the viewer's layers have changed."""
    progressed = Signal()
    reported = Signal(Report)
    ran = Signal(object, bool)
    """A workspace's run has ended, and whether well."""
    check_requested = Signal()
    """It is time to compare the chosen photo's marks and settings with those of the last run."""
    checked = Signal(object, object)
    """A workspace's marks and settings have been captured in a request."""
    met = Signal(object)
    """A workspace has been chosen for the first time, or has got the marks that came with it."""
    autosave_requested = Signal(object)
    editing_resumed = Signal()
    """The user must see the marks again, so a look at the original ends."""
    brush_moved = Signal()
    restyle_requested = Signal()
    """The layers' opacity and clipping may have to change."""

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer = viewer
        self.post = post
        self.workspace: Workspace | None = None
        self.live = True
        self.show_steps = recall("show_steps")
        self.line = StatusLine()
        self.told = self.line.told
        self.tell = self.line.tell
        self.focus = Focus(viewer)
        self.watcher = LayerWatcher(
            self._on_press, self.brush_moved.emit, self._on_edit, self._on_marks_changed
        )
        self.runs = Scheduler(post)
        self.files = TaskQueue(post, self.report)
        self.tasks = TaskQueue(post, self.report, vital=False)
        """Long work that writes no file, such as Run all frames."""
        self.autosaves = AutosaveQueue(post, self.report)
        self.open_widgets = 0
        self.check_due = False
        """A check is waiting for the event loop."""
        self.removals_began = False
        """Some of the chosen photo's layers have just gone, so its work is no longer whole."""
        self.closed = ""
        """What to say at the next check about a photo that has just been closed."""
        self.marked = False
        """Whether the chosen photo has marks; between a change and its check, whether it may."""
        self._before: Callable[[], Image | None] = lambda: None

    @property
    def awake(self) -> bool:
        """Whether a widget is open."""
        return self.open_widgets > 0

    @property
    def status(self) -> str:
        """The status line."""
        return str(self.line)

    def check_soon(self) -> None:
        """Many events of one gesture come down to one check, on the event loop's next turn."""
        if not self.check_due:
            self.check_due = True
            self.post(lambda: self.check_requested.emit())

    def run_soon(self, workspace: Workspace) -> None:
        """Run at the next check, live or not, once all of a photo's layers have been added."""
        workspace.last_request = None
        workspace.owed_a_run = True
        self.check_soon()

    def abandon_run(self) -> None:
        """Stop the run, so that the next check asks again."""
        if self.runs.busy and self.workspace:
            self.workspace.expect(None)
        self.runs.cancel()

    def _on_press(self) -> None:
        """A new stroke has begun: the running work is stale, and drafts take its place."""
        if self.live:
            self.abandon_run()
        self._forget_reports()
        self.editing_resumed.emit()
        self.restyle_requested.emit()

    def _on_edit(self, change: BrushStroke | ShapeRemoval) -> None:
        workspace = self.workspace
        if workspace is None or workspace.history.is_replaying:
            return
        if isinstance(change, ShapeRemoval):
            workspace.dropped_marks_notes.append(f"Deleted marks from {change.layer.name!r}.")
            workspace.history.record(change)
        elif change.layer is workspace.outputs.get("mask"):
            workspace.history.record(MaskChange(workspace.display, change))
        else:
            workspace.history.record(change)
        self.changed.emit()

    def _on_marks_changed(self) -> None:
        """A script may press a button before the check, so the buttons must not wait for it."""
        self.check_soon()
        if self.workspace and not self.marked:
            self.marked = True
            self.changed.emit()

    def keep_work(self, as_shown: bool = False) -> None:
        """Autosave now, without waiting for the next check.

        Autosave passes over the deletion of a layer. With ``as_shown`` it does not, if what is
        left gives a result: the user has seen that result, and is about to leave or export it.
        """
        workspace = self.workspace
        if workspace and workspace.photo in self.viewer.layers and not self.removals_began:
            if as_shown and workspace.before_deletion:
                with suppress(DeshadowError):
                    if capture_snapshot(workspace).finished_only().frames:
                        workspace.before_deletion = None
            self.autosave_requested.emit(workspace)

    def photos(self) -> list[Image]:
        """The layers that can be chosen."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image)
            and layer.metadata.get(STEP_KEY, "result") == "result"
            and lead_of(layer) is layer
        ]

    def photo_before(self) -> Image | None:
        """The photo that was chosen before this one, if it is still open."""
        photo = self._before()
        return photo if photo is not None and photo in self.viewer.layers else None

    def follow_view(self) -> None:
        """Choose the photo that is in view."""
        self.removals_began = False
        if self.awake:
            find_channels(self.viewer.layers)
            self.choose(
                self.focus.photo_in_view(lead_of(self.workspace.photo) if self.workspace else None)
            )

    def keep_in_view(self) -> None:
        """Clear away whatever covers the chosen photo."""
        if self.workspace:
            self.focus.bring(self.workspace)

    def choose(self, photo: Image | None) -> None:
        """Work on another photo, or on none, and bring it into view."""
        if photo is (self.workspace and self.workspace.photo):
            return
        self.keep_work()
        self.abandon_run()
        self._before = ref(self.workspace.photo) if self.workspace else self._before
        self.editing_resumed.emit()
        self._forget_reports()
        self.removals_began = self.marked = False
        self.workspace = workspace = None if photo is None else Workspace.of(self.viewer, photo)
        if workspace is None:
            self.line.set_guidance(NO_PHOTO)
        else:
            workspace.deletions = workspace.deletions or Deletions(workspace, self.post)
            self.keep_in_view()
            self.focus.frame(workspace.photo)
            if workspace.collect() or workspace.record is None:
                self.meet(workspace)
            else:
                self._greet(workspace)
            self.check_soon()
        self.refresh()

    def meet(self, workspace: Workspace) -> None:
        """Opening a photo is no reason to run it, unless it comes with saved work."""
        self.met.emit(workspace)
        if workspace.display.expected is None:
            with suppress(DeshadowError):
                request = capture_request(workspace, live=True, steps=self.show_steps)
                workspace.last_request = workspace.checked = request
            if workspace.arrival and workspace.arrival.work:
                self.run_soon(workspace)
        self._greet(workspace)

    def _greet(self, workspace: Workspace) -> None:
        self.marked = bool(workspace.record and workspace.record.kept.frames)
        self.line.set_guidance(self.guidance_for(workspace))

    def initial_guidance(self, workspace: Workspace) -> str:
        """What to do on a photo that shows no result."""
        if workspace.checked and not workspace.checked.drawn.is_empty:
            return READY if workspace.checked.drawn.auto else f"{READY} {OR_FIND}"
        step = f"{ZOOM_IN} {OR_FIND}" if workspace.on_survey else DRAW
        if (count := len(layers_of(workspace.photo))) > 1:
            return f"These {count} layers count as the channels of one photo. {step}"
        return step

    def guidance_for(self, workspace: Workspace) -> str:
        """What is true of a photo whose marks have not changed since its last run."""
        stack = workspace.display.stack
        if workspace.failed and stack and stack.current:
            return stack.failures.get(workspace.plane().frame[0], PROPAGATED)
        if not workspace.failed and workspace.relit and workspace.outputs.get("result") is None:
            return self.initial_guidance(workspace)  # the user has deleted the result
        return workspace.outcome or (DONE if workspace.relit else self.initial_guidance(workspace))

    def report_dropped_marks(self) -> None:
        """Say which marks have just gone, and how to get them back."""
        said = [self.closed] if self.closed else []
        self.closed = ""
        for workspace in filter(None, map(workspace_on, self.viewer.layers)):
            if workspace.dropped_marks_notes:
                way = "Undo (Ctrl-Z) takes that back."
                if workspace is not self.workspace:
                    way = f"To take that back, choose {workspace.photo.name} and press Undo."
                said.append(" ".join([*dict.fromkeys(workspace.dropped_marks_notes), way]))
                workspace.dropped_marks_notes.clear()
        if said:
            self._forget_reports()
            self.line.report("\n".join(said), keep_message=True)

    def require_workspace(self) -> Workspace:
        """The workspace of the photo in view."""
        self.follow_view()
        if self.workspace is None:
            raise DeshadowError(f"There is no photo. {NO_PHOTO}")
        return self.workspace

    def refresh(self) -> None:
        """Bring all that follows from the layers up to date."""
        self.watcher.watch(self.workspace.input_layers() if self.workspace else [])
        self.restyle_requested.emit()
        self.changed.emit()

    def check_stack(self, workspace: Workspace) -> None:
        """Hide the relit frames, and say so, once they no longer follow from the marks."""
        if check_stack(workspace):
            self.line.report(STALE)
        elif workspace.display.stack is None or workspace.display.stack.current:
            self.line.withdraw(STALE)

    def report(self, report: Report) -> None:
        """Say how a task ended. With no widget to show it, napari does."""
        if report.text:
            self.line.report(report.text)
            if report.failed or not self.awake:
                (show_error if report.failed else show_info)(report.text)
        self.reported.emit(report)

    def fail(self, error: Exception) -> None:
        """Report a failure, in the status line and as a notification."""
        self.tell(describe(error))
        show_error(describe(error))

    def _forget_reports(self) -> None:
        if not self.files.busy:
            self.line.clear_reports()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks; bad input becomes a message."""
        self.closed = ""
        self._forget_reports()
        self.tell(self.line.guidance)
        try:
            action()
        except DeshadowError as error:
            self.fail(error)
        self.report_dropped_marks()
        self.changed.emit()  # a control that was refused must spring back

    def set_source(self, name: str, source: Any) -> None:
        """Take the "lit" or "shadow" strokes, or the "mask", from a layer; with None, from none."""
        workspace = self.require_workspace()
        workspace.set_sources(workspace.sources | {name: source})
        self._on_marks_changed()
        self.refresh()

    def update(self, gesture: object = None, **settings: Any) -> None:
        """Change attributes of the chosen photo's workspace. One ``gesture`` is undone as one."""
        workspace = self.require_workspace()
        with workspace.history.step(gesture):
            for name, value in settings.items():
                setattr(workspace, name, value)
        self.check_soon()
        self.refresh()
