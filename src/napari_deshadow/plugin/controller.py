"""What a viewer's widgets share: the chosen photo, the work in the background, and the status."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar
from weakref import WeakValueDictionary, ref

from napari.layers import Image
from napari.utils.notifications import show_error, show_info
from psygnal import Signal

from ..core.errors import DeshadowError, describe
from ..core.warming import warm_up_in_background
from ..io.preferences import recall
from .features.autosave import Autosave
from .features.comparison import Comparison
from .features.layer_events import LayerEvents
from .features.viewport_tracking import ViewportTracker
from .layers.canvas import guard_removals
from .layers.gui_thread import poster
from .layers.tags import STEP_KEY
from .tasks.encoder_download import ENCODER_DOWNLOAD
from .tasks.jobs import Activity
from .tasks.scheduler import Scheduler
from .tasks.task_queue import Report, TaskQueue
from .workspace.focus import Focus
from .workspace.live_runs import LiveRuns
from .workspace.runs import LAST_STEP
from .workspace.status import DONE, DRAW, NO_PHOTO, READY, ZOOM_IN, StatusLine
from .workspace.survey_runs import refusal
from .workspace.workspace import Workspace

if TYPE_CHECKING:
    from .features.folders.folder_browser import FolderBrowser


class Controller:
    """Ties the parts to one viewer. It sleeps while no widget is open, but for its files."""

    changed = Signal()
    """The chosen photo, its settings or the viewer's layers have changed."""
    progressed = Signal()
    reported = Signal(Report)
    ran = Signal(object, bool)
    """A workspace's run has ended, and whether well."""

    _of_viewer: ClassVar[WeakValueDictionary[int, "Controller"]] = WeakValueDictionary()

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.post = viewer, poster()
        self.workspace: Workspace | None = None
        self.browser: FolderBrowser | None = None
        self.show_steps = recall("show_steps")
        self.line, self.focus = StatusLine(), Focus(viewer)
        self.told, self.tell = self.line.told, self.line.tell
        self.files = TaskQueue(self.post, self.report)
        self.tasks = TaskQueue(self.post, self.report, vital=False)
        """Long work that writes no file, such as Run all frames."""
        self.browsing = Scheduler(self.post)
        self.live, self.autosave, self.comparison = LiveRuns(self), Autosave(self), Comparison(self)
        self.viewport_tracker = ViewportTracker(self)
        self._lanes: list[TaskQueue | Scheduler] = [
            self.files,
            self.tasks,
            self.browsing,
            self.live.runs,
        ]
        for lane in self._lanes:
            lane.changed.connect(self.progressed)
        self._widgets, self._layer_events = 0, LayerEvents(self)
        self._before: Callable[[], Image | None] = lambda: None

    @classmethod
    def of(cls, viewer: Any) -> "Controller":
        """The viewer's controller. It lives as long as its widgets and its unfinished files."""
        controller = cls._of_viewer.get(id(viewer))
        if controller is None:
            controller = cls._of_viewer[id(viewer)] = cls(viewer)
        return controller

    @classmethod
    def awake_in(cls, viewer: Any) -> "Controller | None":
        """The viewer's controller, if a widget is open."""
        controller = cls._of_viewer.get(id(viewer))
        return controller if controller and controller.awake else None

    @property
    def awake(self) -> bool:
        """Whether a widget is open."""
        return self._widgets > 0

    @property
    def busy(self) -> bool:
        """Whether any work is under way, or about to be."""
        due = self.live.due or self.viewport_tracker.due
        return due or any(lane.busy for lane in (*self._lanes, self.autosave.queue))

    @property
    def status(self) -> str:
        """The status line."""
        return str(self.line)

    @property
    def activity(self) -> Activity | None:
        """The work for the progress bar to show: files before runs."""
        return next(
            (lane.activity for lane in self._lanes if lane.activity), ENCODER_DOWNLOAD.activity
        )

    def cancel(self) -> None:
        """Stop the work that the progress bar shows, and no other."""
        lane = next((lane for lane in self._lanes if lane.activity), self.live.runs)
        if ENCODER_DOWNLOAD.activity and not lane.activity:
            self.live.runs.cancel()  # or a waiting run would start it again
            ENCODER_DOWNLOAD.cancel()
        elif lane is self.browsing and self.browser:
            self.browser.stay()
        elif lane is not self.live.runs:
            lane.cancel()
        elif lane.busy:
            self.live.cancel()

    def attach(self) -> None:
        """A widget has opened."""
        self._widgets += 1
        if self._widgets == 1:
            warm_up_in_background()
            guard_removals(self.viewer)
            ENCODER_DOWNLOAD.listeners.append(self._hear_of_encoder)
            ENCODER_DOWNLOAD.start()
            self._layer_events.start()
            self.follow_view()

    def detach(self) -> None:
        """A widget has closed."""
        if self._widgets == 1:
            ENCODER_DOWNLOAD.listeners.remove(self._hear_of_encoder)
            self._layer_events.stop()
            if self.browser:
                self.browser.stay()
            self.choose(None)
        self._widgets -= 1

    def _hear_of_encoder(self) -> None:
        def tell() -> None:
            for note in ENCODER_DOWNLOAD.take_notes():
                self.line.report(note, keep_message=True)
            self.progressed.emit()

        self.post(tell)

    def keep_work(self) -> None:
        """Autosave now, without waiting for the next look."""
        workspace = self.workspace
        if (
            workspace
            and workspace.photo in self.viewer.layers
            and not self._layer_events.removals_began
        ):
            with suppress(DeshadowError):  # marks that cannot be read are in the status line
                self.autosave.notice(workspace)

    def photos(self) -> list[Image]:
        """The layers that can be chosen."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image) and layer.metadata.get(STEP_KEY, "result") == "result"
        ]

    def photo_before(self) -> Image | None:
        """The photo that was chosen before this one, if it is still open."""
        photo = self._before()
        return photo if photo is not None and photo in self.viewer.layers else None

    def follow_view(self) -> None:
        """Choose the photo that is in view."""
        self._layer_events.removals_began = False
        if self.awake:
            self.choose(self.focus.in_view(self.workspace.photo if self.workspace else None))

    def keep_in_view(self) -> None:
        """Clear away whatever covers the chosen photo."""
        if self.workspace:
            self.focus.bring(self.workspace)

    def choose(self, photo: Image | None) -> None:
        """Work on another photo, or on none, and bring it into view."""
        if photo is (self.workspace and self.workspace.photo):
            return
        self.keep_work()
        self.live.abandon()
        self._before = ref(self.workspace.photo) if self.workspace else self._before
        if self.workspace and self.workspace.photo in self.viewer.layers:
            self.comparison.stop_flipping()
        self.comparison.flipping = self._layer_events.removals_began = False
        self.workspace = workspace = None if photo is None else Workspace.of(self.viewer, photo)
        if workspace is None:
            self.tell(NO_PHOTO)
        else:
            self.keep_in_view()
            self.focus.frame(workspace.photo)
            if workspace.collect() or workspace.record is None:
                self.meet(workspace)
            else:
                self._greet(workspace)
            self.live.look_soon()
        self.refresh()

    def meet(self, workspace: Workspace) -> None:
        """Opening a photo is no reason to run it, unless it comes with saved work."""
        self.autosave.meet(workspace)
        if workspace.display.expected is None:
            with suppress(DeshadowError):
                workspace.seen = workspace.request(live=True, steps=self.show_steps)
            if workspace.arrival and workspace.arrival.work:
                self.live.run_soon(workspace)
        self._greet(workspace)

    def _greet(self, workspace: Workspace) -> None:
        first = f"{ZOOM_IN} Or press Find shadows." if workspace.on_survey else DRAW
        self.tell(DONE if workspace.relit else READY if workspace.record.kept.frames else first)

    def require_workspace(self) -> Workspace:
        """The workspace of the photo in view."""
        self.follow_view()
        if self.workspace is None:
            raise DeshadowError(f"There is no photo. {NO_PHOTO}")
        return self.workspace

    def refresh(self) -> None:
        """Bring all that follows from the layers up to date."""
        self.live.watcher.watch(self.workspace.input_layers() if self.workspace else [])
        with suppress(DeshadowError):
            self.comparison.apply()
        self.changed.emit()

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

    def _move_on(self) -> None:
        if not self.files.busy:
            self.line.forget_reports()

    def stroke_began(self) -> None:
        """The user has put a brush down, and must see what it paints."""
        self._move_on()
        self.comparison.stop_flipping()
        self.comparison.apply()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks; bad input becomes a message."""
        self._move_on()
        try:
            action()
        except DeshadowError as error:
            self.fail(error)
        self.changed.emit()  # a control that was refused must spring back

    def update(self, gesture: object = None, **settings: Any) -> None:
        """Change attributes of the chosen photo's workspace. One ``gesture`` is undone as one."""
        workspace = self.require_workspace()
        with workspace.history.step(gesture):
            for name, value in settings.items():
                setattr(workspace, name, value)
        self.live.look_soon()
        self.refresh()

    def run(self, until: str = LAST_STEP, steps: bool = False) -> None:
        """Run up to a step, with the strokes as they are now."""
        workspace = self.require_workspace()
        if workspace.on_survey and (steps or until != LAST_STEP):
            raise refusal("Going step by step", "Press Remove shadow.")
        workspace.until, workspace.steps = until, workspace.steps or steps
        self.keep_in_view()
        self.comparison.stop_flipping()
        self.live.run(workspace)
