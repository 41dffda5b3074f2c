"""Follow the camera on a survey: relight the part that comes into view, and resize the brushes."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from napari.layers import Labels

from ..layers.viewport import view_of
from ..workspace.live_runs import LiveRuns
from ..workspace.session import Session
from ..workspace.workspace import Workspace

# The brushes' widths until the user sets others, in pixels of the screen.
STROKE_BRUSH_SIZE = 14
RETOUCH_BRUSH_SIZE = 28
# The least width of a brush, in pixels of its layer.
MIN_BRUSH_SIZE = 2


@dataclass(frozen=True)
class _BrushState:
    """A layer's brush, as `ViewportTracker` last set it."""

    size_in_layer: int
    """Its width in pixels of the layer."""
    size_on_screen: float
    """Its width in pixels of the screen."""
    layer_pixels_per_screen_pixel: float
    """The inverse of the zoom at that time."""


class ViewportTracker:
    """Repeats a survey's last request for the new view, after each move of the camera.

    The marks are not read again, so panning stays quick.
    """

    def __init__(self, session: Session, live_runs: LiveRuns) -> None:
        self._session = session
        self._live_runs = live_runs
        self.due = False
        """Whether a check is waiting for the event loop."""
        self._brushes: WeakKeyDictionary[Labels, _BrushState] = WeakKeyDictionary()

    def check_soon(self) -> None:
        """Check the view on the event loop's next turn, if the photo is a survey."""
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

        if session.runs.busy:
            last_request = workspace.display.expected
        elif workspace.outputs.get("result"):
            last_request = workspace.display.made_by.get("result")
        else:
            return
        if last_request is None:
            return

        request = replace(last_request, view=view_of(workspace.viewer, last_request.plane))
        if request.window == last_request.window or request.plane.frame != workspace.plane().frame:
            return
        # A run that the user asked for stays one if it is interrupted. A mere pan is a live run.
        if not session.runs.busy:
            request = replace(request, live=True)
        self._live_runs.submit(workspace, request)

    def _fit_brushes(self, workspace: Workspace) -> None:
        """Keep the brushes' sizes on the screen, since no size in the layer suits every zoom."""
        plane = workspace.plane()
        survey_pixels_per_screen_pixel = view_of(workspace.viewer, plane).downsampling
        brushes = (workspace.strokes, STROKE_BRUSH_SIZE), (workspace.retouch, RETOUCH_BRUSH_SIZE)
        for layer, default_size in brushes:
            if layer is not None:
                # The layers of marks have fewer pixels than the survey.
                layer_width = layer.data.shape[plane.axes[1]]
                ratio = survey_pixels_per_screen_pixel * layer_width / plane.shape[1]
                self._fit_brush(layer, default_size, ratio)

    def _fit_brush(
        self, layer: Labels, default_size: int, layer_pixels_per_screen_pixel: float
    ) -> None:
        previous = self._brushes.get(layer)
        size_on_screen: float
        if previous is None:
            size_on_screen = default_size
        elif layer.brush_size == previous.size_in_layer:
            size_on_screen = previous.size_on_screen
        else:
            # The user has set another size, at the previous zoom.
            size_on_screen = layer.brush_size / previous.layer_pixels_per_screen_pixel
        size_in_layer = round(size_on_screen * layer_pixels_per_screen_pixel)
        layer.brush_size = max(size_in_layer, MIN_BRUSH_SIZE)
        self._brushes[layer] = _BrushState(
            layer.brush_size, size_on_screen, layer_pixels_per_screen_pixel
        )
