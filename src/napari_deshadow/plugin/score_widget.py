"""The widget that scores the current result against a truth layer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..core.errors import DeshadowError
from ..core.types import Progress
from ..evaluation.metrics import error_map, score
from ..evaluation.report import FULL_ERROR
from ..evaluation.scores import MEASURES
from .geometry import full_resolution
from .panel import Panel, column
from .pictures import Picture
from .samples import TRUTH_KEY
from .strokes_layer import PAIR_KEY

if TYPE_CHECKING:
    import napari


class ScoreWidget(Panel):
    """Shows the measures, and adds an error map."""

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.truth = self.layer_box(
            "truth", "Truth", "The same view with no shadow.", self.driver.photos
        )
        self.run = self.button(
            "Score the result", "Measure it, and add a map of its error.", self._score
        )
        self.scores: dict[str, float] = {}
        self.lay_out([column(self.photo, self.truth), self.run], [])

    def refresh(self) -> None:
        """A sample brings its own truth."""
        workspace = self.driver.workspace
        pair = workspace and workspace.photo.metadata.get(PAIR_KEY)
        own = [x for x in self.driver.photos() if pair and x.metadata.get(TRUTH_KEY) == pair]
        chosen = self.truth.value
        self.show_layer(
            self.truth,
            own[0] if own and (chosen is None or TRUTH_KEY in chosen.metadata) else chosen,
        )

    def _score(self) -> None:
        workspace, layer = self.driver.require_workspace(), self.truth.value
        result, plane = workspace.result, workspace.result_plane
        if result is None or plane is None:
            raise DeshadowError("There is no result to score. Remove the shadow first.")
        if layer is None:
            raise DeshadowError("Choose the layer that holds the truth.")
        data = full_resolution(layer)
        selector = plane.selector if layer.ndim == plane.layer.ndim else ()

        def job(progress: Progress) -> Iterator[Any]:
            progress("Scoring", 0.5)
            truth, after = plane.channels_last(data[selector]), plane.channels_last(result.image)
            yield score(result.stages.photo.pixels, after, truth), error_map(after, truth)

        def deliver(measured: Any) -> None:
            self.scores, errors = measured
            style = {"colormap": "inferno", "contrast_limits": (0, FULL_ERROR)}
            workspace.outputs.put(
                Picture("error", "field", errors, style=style), plane
            ).visible = True
            self.driver.tell(
                "\n".join(f"{MEASURES[name]}: {value:.3f}" for name, value in self.scores.items())
            )

        self.driver.start(job, deliver)
