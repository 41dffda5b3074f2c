"""What the GUI thread and a worker exchange in a run: one `Request`, and several `Delivery`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...core.model.parameters import Parameters
from ...core.result import Result
from ...core.types import Array
from ...io.project.presets import Preset
from ..layers.geometry import Plane
from ..layers.pictures import Picture
from ..layers.pyramids import complete_pyramid
from ..layers.viewport import Viewport, Window
from .marks import CapturedLayers

ExampleFrame = tuple[tuple[int | slice, ...], CapturedLayers]
"""The `Plane.selector` and the marks of a frame whose marks are propagated to another frame."""


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that a run needs, as it was when the request was captured."""

    plane: Plane
    """The frame to relight."""
    data: Any
    """The layer's data, which may be lazy."""
    selector: tuple[int | slice, ...]
    """The index for which ``data[selector]`` is the frame."""
    world_transform: list[float]
    """The world coordinates of the layer's origin and unit vectors, to notice a moved layer."""
    options: dict[str, Any]
    """The band options, with ``channel_axis``."""
    captured: CapturedLayers
    """The frame's marks."""
    method: str
    parameters: Parameters
    until: str
    """The last stage to run."""
    steps: bool
    """Whether to make the step layers."""
    live: bool
    """Whether a change started the run, and not a button. A live run assumes that the photo's
    pixels have not been edited in place, and does not choose anew which layers are visible."""
    view: Viewport
    """The part of the photo that is on the canvas, which is relit first."""
    file: Path | None = None
    """For a survey: its file."""
    levels: tuple[Any, ...] = ()
    """For a survey: its pyramid. For any other photo it is empty."""
    example_frame: ExampleFrame | None = None
    """For a frame that has only retouching: the frame whose marks find its shadow."""
    read_edits: Callable[[], Array | None] | None = None
    """For a draft: returns the edits of the mask, with the stroke that is being painted."""
    visible_result: Array | None = None
    """For a draft: the full-size result, if its layer is visible. A draft never switches to a
    large result that is not, because the upload would stall the brush."""
    has_result: bool = False
    """For a draft: whether the frame already has a result or a preview."""

    @property
    def is_draft(self) -> bool:
        """Whether the request was captured while a brush was down."""
        return self.read_edits is not None

    @property
    def preset(self) -> Preset:
        """The method and its parameters."""
        return Preset(self.method, self.parameters)

    @cached_property
    def finds_shadow(self) -> bool:
        """Whether the marks may be enough to find a shadow. They are scanned only once."""
        return self.captured.finds_shadow

    @cached_property
    def window(self) -> Window | None:
        """The part of a survey that is relit, or None for any other photo."""
        if not self.levels:
            return None
        return self.view.window([level.shape for level in complete_pyramid(self.levels)])

    def has_same_pixels(self, other: "Request | None") -> bool:
        """Tell whether two requests are for the same frame, with the same band options."""
        return (
            other is not None
            and self.data is other.data
            and self.selector == other.selector
            and self.options == other.options
        )

    def gives_same_result(self, other: "Request | None") -> bool:
        """Tell whether two requests would give the same result."""
        return (
            other is not None
            and self.has_same_pixels(other)
            and self.method == other.method
            and self.parameters == other.parameters
            and self.captured == other.captured
            and self.example_frame == other.example_frame
        )

    def gives_same_layers(self, other: "Request | None") -> bool:
        """Tell whether two requests would give the same output layers, in the same place."""
        return (
            other is not None
            and self.gives_same_result(other)
            and self.until == other.until
            and self.steps == other.steps
            and self.world_transform == other.world_transform
            and self.window == other.window
        )


@dataclass(frozen=True, eq=False)
class Delivery:
    """One part of a run's output, ready to be shown."""

    request: Request
    """The request of the run."""
    pictures: list[Picture]
    result: Result | None = None
    """Only the delivery with the full-size result has it."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the status line. Only the final delivery has them."""
    final: bool = False
    """Whether this is the run's last delivery."""
    summary: str = ""
    """In the final delivery of a whole run: how many shadows were found, and what to do next."""
