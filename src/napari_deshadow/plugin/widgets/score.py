"""The widget Score against truth."""

from functools import partial
from typing import TYPE_CHECKING

from ..features import scoring
from . import dialogs, disabled_reasons
from .layout import column
from .panel import Panel

if TYPE_CHECKING:
    import napari


class ScoreWidget(Panel):
    """Score the result against a view with no shadow, and add a map of its error.

    Parameters
    ----------
    napari_viewer : napari.Viewer
        The viewer to work in. napari passes it when the widget is opened from the Plugins menu.

    Attributes
    ----------
    scores : dict of str to float
        The last scores, by name, such as ``"error_ratio"``. It is empty until there are any.
    """

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.truth = self.layer_box(
            "truth", "Truth", "The same view with no shadow.", self.controller.photos
        )
        self.on_change(self.truth, partial(scoring.set_truth, self.controller))
        self.open = self.button(
            "Open truth...",
            "Open the view with no shadow, and keep it out of sight.",
            self._open_truth,
        )
        self.scores: dict[str, float] = {}
        self.run = self.button(
            "Score the result",
            "Measure it, and add a map of its error.",
            partial(scoring.score_result, self.controller, self._keep_scores),
        )
        self.lay_out([column(self.photo, self.truth), self.open, self.run])

    def refresh(self) -> None:
        """Show the chosen photo's truth."""
        self.show_layer(self.truth, scoring.truth_of(self.controller))

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act. Scoring needs a result and a truth."""
        controller = self.controller
        for control in (self.truth, self.open):
            self.allow(control, disabled_reasons.photo(controller))
        self.allow(
            self.run,
            disabled_reasons.whole_photo(controller) or scoring.why_not_scorable(controller),
        )

    def _keep_scores(self, scores: dict[str, float]) -> None:
        self.scores = scores

    def _open_truth(self) -> None:
        # If there is no photo, say so before the dialog opens.
        self.controller.require_workspace()
        if path := dialogs.ask_to_open(self.native, "Open the truth", dialogs.PHOTOS):
            scoring.open_truth(self.controller, path)
