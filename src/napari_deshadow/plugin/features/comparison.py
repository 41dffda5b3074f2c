"""Compare the result with the original: by flipping between them, or in a split view."""

from contextlib import suppress

from napari.layers import Layer

from ...core.errors import DeshadowError
from ..layers.canvas import Clipping
from ..layers.visibility import TransparentLayers, set_visible
from ..workspace.session import Session

NO_RESULT = "There is no result yet. Press Find shadows, or draw both strokes."
SPLIT_ADVICE = "Drag the divider. The strokes show while you draw."
STROKES_RETURN = "The strokes show again when you draw."


class Comparison:
    """The state of Before / after and of Split view.

    During a comparison, the layers with marks are made transparent. They are not hidden, because
    napari does not let the user paint on a hidden layer.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._veil = TransparentLayers()
        self._clipping = Clipping(session.viewer)
        self.flipping = False
        """Whether Before / after is in use. That ends when the user draws or picks a brush."""
        self.split = False
        """Whether Split view is turned on."""
        self.divider = 0.5
        """The fraction of the canvas's width, from the left, that shows the original."""
        self.divided = False
        """Whether Split view is on and has a result to show."""
        session.editing_resumed.connect(self.stop_flipping)
        session.restyle_requested.connect(self._restyle)

    def _restyle(self) -> None:
        # This fails if the layer lacks the axis that was chosen for its bands.
        with suppress(DeshadowError):
            self.apply()

    def _result_layers(self) -> list[Layer]:
        """Return the layers with a result for the frame in view, visible or not."""
        workspace = self._session.workspace
        return workspace.display.results(workspace.plane().frame) if workspace else []

    def _require_result_layers(self) -> list[Layer]:
        """Bring the photo into view and return its result's layers. Raise if there are none."""
        self._session.require_workspace()
        layers = self._result_layers()
        if not layers:
            raise DeshadowError(NO_RESULT)
        self._session.keep_in_view()
        return layers

    @property
    def has_result(self) -> bool:
        """Whether there is a result to compare, visible or not."""
        return bool(self._result_layers())

    @property
    def result_is_coming(self) -> bool:
        """Whether a run is under way, or about to start."""
        session = self._session
        if session.runs.busy or (session.workspace is not None and session.workspace.run_pending):
            return True
        return session.live and session.check_due and session.photo_has_marks

    @property
    def shows_result(self) -> bool:
        """Whether a result is visible."""
        return any(layer.visible for layer in self._result_layers())

    def show(self, after: bool) -> None:
        """Show the result if ``after`` is true, and otherwise the original."""
        for layer in self._require_result_layers():
            set_visible(layer, after)
        self.flipping = True
        message = "After: the shadow is removed." if after else "Before: the photo as it was."
        self._session.show_message(f"{message} {STROKES_RETURN}")
        self._session.refresh()

    def flip(self) -> None:
        """Show the original if the result is visible, and otherwise the result."""
        if not self.has_result and self.result_is_coming:
            self._session.show_message("The result is on its way.")
        else:
            self.show(after=not self.shows_result)

    def set_split(self, split: bool) -> None:
        """Turn Split view on or off. To turn it on needs a result, or a run under way."""
        if split and not self.result_is_coming:
            self._require_result_layers()
        self.stop_flipping(show_result=split)
        self.split = split
        if split and self.shows_result:
            self._session.show_message(SPLIT_ADVICE)
        else:
            self._session.show_message(self._session.status_line.guidance)
        self._session.refresh()

    def move_divider(self, fraction: float) -> None:
        """Put the divider at a fraction of the canvas's width, which is clipped to 0 to 1."""
        self.divider = min(max(fraction, 0.0), 1.0)
        self.apply()

    def stop_flipping(self, show_result: bool = False) -> None:
        """End Before / after. If it was in use, or with ``show_result``, show the result."""
        if self.flipping or show_result:
            for layer in self._result_layers():
                set_visible(layer, True)
        if self.flipping:
            self._session.show_message(self._session.status_line.guidance)
        self.flipping = False

    def _layers_covering_retouching(self) -> list[Layer]:
        """Return the layers to make transparent, so that the user can judge the retouching.

        The retouching's own paint shows only while it is painted or erased. While its layer is
        active, the other marks are transparent too.
        """
        session = self._session
        workspace = session.workspace
        retouch = workspace.retouch if workspace else None
        if workspace is None or retouch is None or not self.shows_result:
            return []
        if session.viewer.layers.selection.active is not retouch:
            return [retouch]
        other_marks = [layer for layer in workspace.layers_with_marks() if layer is not retouch]
        is_being_edited = retouch.mode == "erase" or session.watcher.dragging
        return other_marks if is_being_edited else [*other_marks, retouch]

    def apply(self) -> None:
        """Set the layers' opacity and clipping from this state. Call it after any change."""
        workspace = self._session.workspace
        shows_result = self.shows_result
        outputs = workspace.outputs.layers() if workspace and self.has_result else []
        visible_outputs = [layer for layer in outputs if layer.visible]
        self.divided = self.split and shows_result

        transparent = []
        if workspace and outputs and not self._session.watcher.dragging:
            if self.flipping or self.divided:
                transparent += workspace.layers_with_marks()
            if self.flipping and not shows_result:
                # The mask, the hints and the steps would cover the original.
                transparent += visible_outputs
        self._veil.set_layers(transparent + self._layers_covering_retouching())
        self._clipping.apply(visible_outputs if self.divided else [], self.divider)
