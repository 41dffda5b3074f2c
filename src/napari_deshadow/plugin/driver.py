"""What a viewer's widgets share: the chosen photo, the worker and the status line."""

from collections.abc import Callable
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from napari.layers import Image
from napari.utils.notifications import show_error
from psygnal import Signal

from ..core.errors import DeshadowError, describe
from .jobs import LAST_STEP, Delivery
from .outputs import STEP_KEY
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
        self.status = NO_PHOTO
        self._widgets = 0

    @classmethod
    def of(cls, viewer: Any) -> "Driver":
        """The viewer's driver. It lives as long as the widgets that hold it."""
        driver = cls._of_viewer.get(id(viewer))
        if driver is None:
            driver = cls._of_viewer[id(viewer)] = cls(viewer)
        return driver

    @property
    def busy(self) -> bool:
        """Whether a run is under way."""
        return self.worker.busy

    def _layer_events(self) -> list[Any]:
        events = self.viewer.layers.events
        return [events.inserted, events.removed, events.renamed]

    def attach(self) -> None:
        """A widget has opened."""
        self._widgets += 1
        if self._widgets == 1:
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
        fresh = [
            layer for layer in self.photos() if STEP_KEY not in layer.metadata and layer.visible
        ]
        newcomer = event is not None and event.type == "inserted" and event.value in fresh
        if self.workspace is None or self.workspace.photo not in self.viewer.layers:
            self.choose(fresh[-1] if fresh else None)
        elif newcomer and event.value.metadata.get("deshadow_pair"):
            self.choose(event.value)
        elif self.status in (DRAW, READY):
            self.tell(READY if self.workspace.strokes else DRAW)
        self.changed.emit()

    def choose(self, photo: Image | None) -> None:
        """Work on another photo, or on none."""
        if photo is not (self.workspace and self.workspace.photo):
            self.worker.cancel()
            self.workspace = None if photo is None else Workspace.of(self.viewer, photo)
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
        """Run any job in the worker."""
        self.worker.start(job, deliver, self.fail)

    def update(self, **settings: Any) -> None:
        """Change attributes of the chosen photo's workspace."""
        for name, value in settings.items():
            setattr(self.require_workspace(), name, value)
        self.changed.emit()

    def run(self, until: str = LAST_STEP) -> None:
        """Run up to a step, with the strokes as they are now."""
        workspace = self.require_workspace()
        request = workspace.request(until)

        def deliver(delivery: Delivery) -> None:
            if workspace.land(delivery) and delivery.final:
                self.tell(" ".join(delivery.notes) or (DONE if until == LAST_STEP else STEP_DONE))

        self.start(lambda progress: workspace.engine.run(request, progress), deliver)

    def cancel(self) -> None:
        """Stop the running job."""
        if self.worker.busy:
            self.worker.cancel()
            self.tell("Cancelled. Your strokes are as you left them.")
