"""What a viewer's widgets share: the chosen photo, the worker, live mode and the status line."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from napari.layers import Image
from napari.utils.notifications import show_error
from psygnal import Signal

from ..core.errors import DeshadowError, describe
from ..core.warming import warm_up_in_background
from .jobs import LAST_STEP, Delivery, Request
from .outputs import STEP_KEY
from .strokes_layer import PAIR_KEY
from .watching import Watcher
from .worker import Job, Worker
from .workspace import Workspace

NO_PHOTO = "Open a photo, or try one from File > Open Sample."
DRAW = "Press Lit and draw in the light. Press Shadow and draw in the shadow."
READY = "Press Remove shadow, or draw more strokes."
DONE = "Done. Add a stroke wherever the result is wrong."
STEP_DONE = "Done. Run the next step, or paint on the mask to correct it."


class Driver:
    """Runs the chosen photo's workspace. It sleeps while no widget is open."""

    changed = Signal()
    """The chosen photo, its settings or the viewer's layers have changed."""
    told = Signal(str)

    _of_viewer: ClassVar[WeakValueDictionary[int, "Driver"]] = WeakValueDictionary()

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.worker = viewer, Worker()
        self.workspace: Workspace | None = None
        self.status, self.live, self.until = NO_PHOTO, True, LAST_STEP
        self._watcher = Watcher(self._interrupt, self._look_soon)
        self._seen: Request | None = None
        """The inputs that live mode has last acted on."""
        self._widgets, self._due, self._removing = 0, False, False

    @classmethod
    def of(cls, viewer: Any) -> "Driver":
        """The viewer's driver. It lives as long as the widgets that hold it."""
        driver = cls._of_viewer.get(id(viewer))
        if driver is None:
            driver = cls._of_viewer[id(viewer)] = cls(viewer)
        return driver

    @property
    def busy(self) -> bool:
        """Whether a run is under way, or about to be."""
        return self.worker.busy or self._due

    def _layer_events(self) -> list[Any]:
        events = self.viewer.layers.events
        return [events.inserted, events.removed, events.renamed]

    def attach(self) -> None:
        """A widget has opened."""
        self._widgets += 1
        if self._widgets == 1:
            warm_up_in_background()
            for event in self._layer_events():
                event.connect(self._on_layers)
            self._on_layers()

    def detach(self) -> None:
        """A widget has closed."""
        self._widgets -= 1
        if self._widgets == 0:
            for event in self._layer_events():
                event.disconnect(self._on_layers)
            self.choose(None)

    def photos(self) -> list[Image]:
        """The layers that can be chosen."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image) and layer.metadata.get(STEP_KEY, "result") == "result"
        ]

    def _on_layers(self, event: Any = None) -> None:
        fresh = [x for x in self.photos() if STEP_KEY not in x.metadata and x.visible]
        newcomer = event is not None and event.type == "inserted" and event.value in fresh
        if self.workspace is None or self.workspace.photo not in self.viewer.layers:
            self.choose(fresh[-1] if fresh else None)
        elif newcomer and event.value.metadata.get(PAIR_KEY):
            self.choose(event.value)
        elif self.status in (DRAW, READY):
            self.tell(READY if self.workspace.strokes else DRAW)
        self._watch()
        if (
            event is not None
            and event.type != "renamed"
            and STEP_KEY not in event.value.metadata
            and not self.worker.busy
        ):
            self._take_as_seen()  # opening or deleting a layer is no reason to run
        self.changed.emit()

    def _watch(self) -> None:
        self._watcher.watch(self.workspace.input_layers() if self.workspace else [])

    def _take_as_seen(self) -> None:
        self._seen = None
        with suppress(DeshadowError):
            self._seen = self.workspace.request(self.until, live=True) if self.workspace else None

    def choose(self, photo: Image | None) -> None:
        """Work on another photo, or on none."""
        if photo is not (self.workspace and self.workspace.photo):
            if self._removing or photo is None:  # an export goes on
                self.worker.cancel()
            self.workspace = None if photo is None else Workspace.of(self.viewer, photo)
            self._watch()
            self._take_as_seen()
            self.tell(NO_PHOTO if not self.workspace else READY if self.workspace.strokes else DRAW)
            self.changed.emit()

    def require_workspace(self) -> Workspace:
        """The chosen photo's workspace."""
        if self.workspace is None:
            raise DeshadowError(f"There is no photo. {NO_PHOTO}")
        return self.workspace

    def tell(self, status: str) -> None:
        """Set the status line."""
        self.status = status
        self.told.emit(status)

    def fail(self, error: Exception) -> None:
        """Report a failure, in the status line and as a notification."""
        self.tell(describe(error))
        show_error(describe(error))

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks; bad input becomes a message."""
        try:
            action()
        except DeshadowError as error:
            self.fail(error)

    def start(self, job: Job, deliver: Callable[[Any], object]) -> None:
        """Run a job, such as an export, that live mode waits for instead of cancelling."""
        self._interrupt()
        self._removing = False

        before = self.workspace and self.workspace.request(self.until, live=True)
        self._due = False

        def delivered(item: Any) -> None:
            self.worker.cancel()
            deliver(item)
            now = self.workspace and self.workspace.request(self.until, live=True)
            if now and not (before and now.asks_the_same_as(before)):
                self._look_soon()

        self.worker.start(job, delivered, self.fail)

    def update(self, **settings: Any) -> None:
        """Change attributes of the chosen photo's workspace."""
        for name, value in settings.items():
            setattr(self.require_workspace(), name, value)
        self._watch()
        self.changed.emit()
        self._look_soon()

    def restore(self, **settings: Any) -> None:
        """Like `update`, for settings that come with a photo and call for no run."""
        self.update(**settings)
        self._take_as_seen()

    def set_live(self, live: bool) -> None:
        """Turn live mode on or off."""
        self.live = live
        self._look_soon()

    def _interrupt(self) -> None:
        """A new stroke has begun: the running work is stale, and would only slow the brush."""
        if self.live and self._removing and self.worker.busy:
            self.worker.cancel()
            self._seen = None

    def _look_soon(self) -> None:
        """Many events of one gesture come down to one look, on the event loop's next turn."""
        if self.live and not self._due:
            self._due = True
            self.worker.call_soon(self._look)

    def _look(self) -> None:
        due, self._due = self._due, False
        waiting = self._watcher.dragging or (self.worker.busy and not self._removing)
        if not (due and self.live and self.workspace) or waiting:
            return
        try:
            request = self.workspace.request(self.until, live=True)
        except DeshadowError as error:
            self.tell(describe(error))
            return
        if self._seen is None or not request.asks_the_same_as(self._seen):
            self._submit(self.workspace, request)

    def run(self, until: str = LAST_STEP, said: str = "") -> None:
        """Run up to a step, with the strokes as they are now."""
        self.until, self._due = until, False
        self._submit(self.require_workspace(), self.require_workspace().request(until), said)

    def _submit(self, workspace: Workspace, request: Request, said: str = "") -> None:
        self._seen, self._removing = request, True
        workspace.expect(request)

        def deliver(delivery: Delivery) -> None:
            self._look()  # a change that is still in the queue makes this delivery stale
            if workspace.land(delivery) and delivery.final:
                self.tell(
                    " ".join([said, *delivery.notes]).strip()
                    or (DONE if request.until == LAST_STEP else STEP_DONE)
                )

        def fail(error: Exception) -> None:
            workspace.withdraw(request)
            self.tell(describe(error)) if request.live else self.fail(error)

        self.worker.start(
            lambda progress: workspace.engine.run(request, progress),
            deliver,
            fail,
            quiet=request.live,
        )

    def cancel(self) -> None:
        """Stop the running job."""
        if self.worker.busy:
            self.worker.cancel()
            self.tell("Cancelled. Your strokes are as you left them.")
