"""Use napari's private canvas: for the keyboard focus, safe removal of layers, and clipping."""

from typing import Any

from napari.layers import Layer

# Discards every fragment to the left of a column, which is counted in device pixels.
CLIP_SHADER = "void clip() { if (gl_FragCoord.x < $left) { discard; } }"


def canvas_of(viewer: Any) -> Any:
    """Return the vispy canvas, or None for a `ViewerModel` and after the window has closed."""
    window = getattr(viewer, "window", None)
    qt_window = getattr(window, "_qt_window", None)
    qt_viewer = getattr(qt_window, "_qt_viewer", None)
    return getattr(qt_viewer, "canvas", None)


def focus_canvas(viewer: Any) -> None:
    """Give the canvas the keyboard focus.

    napari 0.9 hides the canvas while the layer list is empty. Qt then moves the focus to a box in
    the next layer's controls, which would take every key press.
    """
    canvas = canvas_of(viewer)
    if canvas is not None:
        canvas.native.setFocus()


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current whenever a layer is removed, from now on.

    napari 0.9 deletes the layer's buffers and shaders in whichever context is current. After any
    repaint of the window, that is Qt's own. Mesa can then crash in the canvas's next draw.
    """
    canvas = canvas_of(viewer)
    if canvas is None or hasattr(canvas, "deshadow_guard"):
        return

    def make_current(_: Any) -> None:
        # The window may have closed since, so the canvas is looked up again.
        current_canvas = canvas_of(viewer)
        if current_canvas is not None:
            current_canvas.native.makeCurrent()

    canvas.deshadow_guard = make_current
    viewer.layers.events.removing.connect(make_current)


class Clipping:
    """Hides layers on the left part of the canvas, for the split view.

    The clipping planes of napari 0.9 have no effect on 2D images, so this attaches a shader to the
    layers' vispy visuals.
    """

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._filters: dict[Any, Any] = {}
        """The filter that is attached to each clipped visual."""

    def _visuals(self, canvas: Any, layer: Layer) -> list[Any]:
        """Return the visuals that draw a layer. An image that napari draws in tiles has several."""
        vispy_layer = canvas.layer_to_visual.get(layer)
        if vispy_layer is None:
            return []
        return getattr(vispy_layer.node, "adopted_children", [vispy_layer.node])

    def apply(self, layers: list[Layer], share: float) -> None:
        """Clip these layers, and no others, over a share (0 to 1) of the canvas's width."""
        canvas = canvas_of(self._viewer)
        if canvas is None:
            self._filters.clear()
            return
        from vispy.visuals.filters import Filter

        left = float(round(share * canvas.native.width() * canvas.native.devicePixelRatioF()))
        to_clip = [visual for layer in layers for visual in self._visuals(canvas, layer)]
        to_release = [visual for visual in self._filters if visual not in to_clip]
        for visual in to_release:
            visual.detach(self._filters.pop(visual))
            visual.update()
        for visual in to_clip:
            if visual not in self._filters:
                self._filters[visual] = Filter(fcode=CLIP_SHADER, fhook="pre")
                visual.attach(self._filters[visual])
            self._filters[visual].fshader["left"] = left
            visual.update()
