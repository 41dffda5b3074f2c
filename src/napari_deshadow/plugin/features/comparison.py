"""Before against after: flipped, held, or either side of a divider."""

from contextlib import suppress

from napari.layers import Layer

from ...core.errors import DeshadowError
from ..layers.canvas import Clipping
from ..layers.visibility import Veil, set_visible
from ..workspace.session import Session

NO_RESULT = "There is no result yet. Press Find shadows, or draw both strokes."
SPLIT_ADVICE = "Drag the divider. The strokes show while you draw."
STROKES_RETURN = "The strokes show again when you draw."


class Comparison:
    """While it lasts the strokes are transparent, and the brush stays in hand."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._veil, self._clipping = Veil(), Clipping(session.viewer)
        self.flipping = self.split = False
        self.divider = 0.5
        """The share of the canvas's width that shows the photo as it was."""
        self.divided = False
        """Whether the split view is on and has a result to show."""
        session.editing_resumed.connect(self.stop_flipping)
        session.restyle_requested.connect(self._restyle)

    def _restyle(self) -> None:
        with suppress(DeshadowError):  # a layer that has no such axis of bands
            self.apply()

    def _results(self) -> list[Layer]:
        workspace = self._session.workspace
        return workspace.display.results(workspace.plane().frame) if workspace else []

    def _require_results(self) -> list[Layer]:
        self._session.require_workspace()
        if not (results := self._results()):
            raise DeshadowError(NO_RESULT)
        self._session.keep_in_view()
        return results

    @property
    def has_result(self) -> bool:
        """Whether there is a result to compare, on show or not."""
        return bool(self._results())

    @property
    def result_is_coming(self) -> bool:
        """Whether a run is under way, or about to be."""
        session = self._session
        is_owed = session.workspace is not None and session.workspace.owed_a_run
        return (
            session.runs.busy or is_owed or (session.live and session.check_due and session.marked)
        )

    @property
    def shows_result(self) -> bool:
        """Whether a result is on show."""
        return any(layer.visible for layer in self._results())

    def show(self, shows_result: bool) -> None:
        """Show the result, or the photo as it was."""
        for layer in self._require_results():
            set_visible(layer, shows_result)
        self.flipping = True
        said = "After: the shadow is removed." if shows_result else "Before: the photo as it was."
        self._session.tell(f"{said} {STROKES_RETURN}")
        self._session.refresh()

    def flip(self) -> None:
        """Show the other of the two."""
        if not self.has_result and self.result_is_coming:
            self._session.tell("The result is on its way.")
        else:
            self.show(not self.shows_result)

    def set_split(self, split: bool) -> None:
        """Turn the split view on or off."""
        if split and not self.result_is_coming:
            self._require_results()
        self.stop_flipping(show_result=split)
        self.split = split
        self._session.tell(
            SPLIT_ADVICE if split and self.shows_result else self._session.line.guidance
        )
        self._session.refresh()

    def move_divider(self, share: float) -> None:
        """Put the divider at a share of the canvas's width."""
        self.divider = min(max(share, 0.0), 1.0)
        self.apply()

    def stop_flipping(self, show_result: bool = False) -> None:
        """Go back to the result with its strokes."""
        for layer in self._results() if self.flipping or show_result else ():
            set_visible(layer, True)
        if self.flipping:
            self._session.tell(self._session.line.guidance)
        self.flipping = False

    def _layers_covering_retouching(self) -> list[Layer]:
        """Retouching is judged by eye, so its paint shows only while it is laid or erased."""
        workspace, active = (
            self._session.workspace,
            self._session.viewer.layers.selection.active,
        )
        if workspace is None or (retouch := workspace.retouch) is None:
            return []
        if active is not retouch:
            return [retouch] if self.shows_result else []
        at_work = retouch.mode == "erase" or self._session.watcher.dragging
        others = [layer for layer in workspace.drawn_layers() if layer is not retouch]
        return (others if at_work else [*others, retouch]) if self.shows_result else []

    def apply(self) -> None:
        """Bring the layers in line, after any change to them."""
        workspace, shows_result = self._session.workspace, self.shows_result
        outputs = workspace.outputs.layers() if workspace and self._results() else []
        self.divided = self.split and shows_result
        veiled = []
        if workspace and outputs and not self._session.watcher.dragging:
            veiled += workspace.drawn_layers() if self.flipping or self.divided else []
            if self.flipping and not shows_result:
                veiled += [layer for layer in outputs if layer.visible]
        self._veil.cover(veiled + self._layers_covering_retouching())
        clipped = [layer for layer in outputs if layer.visible and self.divided]
        self._clipping.apply(clipped, self.divider)
