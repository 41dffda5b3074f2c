"""What needs napari's private canvas: the keyboard, safe removal of layers, and clipping."""

from typing import Any

from napari.layers import Layer

CLIP_SHADER = "void clip() { if (gl_FragCoord.x < $left) { discard; } }"


def canvas_of(viewer: Any) -> Any:
    """The canvas; None for a `ViewerModel`, and once the window has closed."""
    qt_window = getattr(getattr(viewer, "window", None), "_qt_window", None)
    return getattr(getattr(qt_window, "_qt_viewer", None), "canvas", None)


def focus_canvas(viewer: Any) -> None:
    """Give the canvas the keyboard.

    While the layer list is empty napari hides the canvas, and Qt hands the keyboard on to a box of
    the next layer's controls, which would swallow every key.
    """
    if (canvas := canvas_of(viewer)) is not None:
        canvas.native.setFocus()


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current whenever a layer is removed.

    napari deletes the layer's buffers and shaders in whichever context is current, and after any
    repaint of the window that is Qt's own. Mesa can then crash in the canvas's next draw.
    """
    canvas = canvas_of(viewer)
    if canvas is None or hasattr(canvas, "deshadow_guard"):
        return

    def make_current(_: Any) -> None:
        if (canvas := canvas_of(viewer)) is not None:
            canvas.native.makeCurrent()

    canvas.deshadow_guard = make_current
    viewer.layers.events.removing.connect(make_current)


class Clipping:
    """Keeps layers off the left of the canvas. napari's clipping planes ignore 2D images."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._filters: dict[Any, Any] = {}

    def _visuals(self, canvas: Any, layer: Layer) -> list[Any]:
        shown = canvas.layer_to_visual.get(layer)
        return [] if shown is None else getattr(shown.node, "adopted_children", [shown.node])

    def apply(self, layers: list[Layer], share: float) -> None:
        """Hide these layers, and no others, over a share of the canvas's width."""
        if (canvas := canvas_of(self._viewer)) is None:
            self._filters.clear()
            return
        from vispy.visuals.filters import Filter

        left = float(round(share * canvas.native.width() * canvas.native.devicePixelRatioF()))
        wanted = [visual for layer in layers for visual in self._visuals(canvas, layer)]
        for visual in [visual for visual in self._filters if visual not in wanted]:
            visual.detach(self._filters.pop(visual))
            visual.update()
        for visual in wanted:
            if visual not in self._filters:
                self._filters[visual] = Filter(fcode=CLIP_SHADER, fhook="pre")
                visual.attach(self._filters[visual])
            self._filters[visual].fshader["left"] = left
            visual.update()
