"""One run, from a snapshot of the user's layers to pictures. Touches no layer and no Qt."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...core.jit_warmup import wait_for_kernels
from ...core.mark_preparation import prepare_marks, reduce_marks, with_retouching
from ...core.model.parameters import Parameters
from ...core.model.photo import Photo
from ...core.model.strokes import Strokes
from ...core.model.working_marks import WorkingMarks
from ...core.numerics.compiling import serial_opencv
from ...core.outputs import Stages
from ...core.pipeline import detect_and_fit_colour_model, finish
from ...core.refined.detection.colour.propagation import propagate_marks, propagation_parameters
from ...core.result import Result
from ...core.settings import LAST_STAGE
from ...core.types import Array, Progress
from ...io.models.network import new_pipeline
from ...io.project.presets import Preset
from ..layers.geometry import Plane
from ..layers.pictures import Picture, is_large, preview_picture, ring_colour, step_pictures
from ..layers.pyramids import complete_pyramid
from ..layers.sources import prepare_frame
from ..layers.strokes import split_labels
from ..layers.viewport import Viewport, Window
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from ..tasks.read_ahead import READ_AHEAD
from .marks import CapturedLayers
from .quick_preview import FinishedRun, QuickPreview
from .status import HOW_TO_CORRECT

ExampleFrame = tuple[tuple[int | slice, ...], CapturedLayers]
"""Another frame's selector, and its marks."""


@dataclass(frozen=True, eq=False)
class Request:
    """All that a run needs."""

    plane: Plane
    data: Any
    """The layer's data, which may be lazy."""
    selector: tuple[int | slice, ...]
    placement: list[float]
    options: dict[str, Any]
    drawn: CapturedLayers
    method: str
    parameters: Parameters
    until: str
    steps: bool
    """Whether every step is to be a layer."""
    live: bool
    """A live run trusts the photo's pixels to be as they were, and leaves visibility alone."""
    view: Viewport
    """The part that is relit first."""
    file: Path | None = None
    levels: tuple[Any, ...] = ()
    """Only a survey has them."""
    example_frame: ExampleFrame | None = None
    """What finds the shadow, on a frame that is only retouched."""
    wet_edits: Callable[[], Array | None] | None = None
    """Of a draft: gives the mask's edits."""
    visible_result: Array | None = None
    """Of a draft: the full-size result in view. To bring in a large one would stall the brush."""
    has_result: bool = False
    """Of a draft: whether the frame has a result or a preview already."""

    @property
    def preset(self) -> Preset:
        """The method and its parameters."""
        return Preset(self.method, self.parameters)

    @cached_property
    def finds_shadow(self) -> bool:
        """Whether the marks may be enough to. They are scanned only once."""
        return self.drawn.finds_shadow

    @cached_property
    def window(self) -> Window | None:
        """The only part of a survey that is relit."""
        shapes = [level.shape for level in complete_pyramid(self.levels)] if self.levels else None
        return self.view.window(shapes) if shapes else None

    def _agrees(self, other: "Request | None", *names: str) -> bool:
        return (
            other is not None
            and self.data is other.data
            and all(getattr(self, name) == getattr(other, name) for name in names)
        )

    def has_same_pixels(self, other: "Request | None") -> bool:
        """Whether the two are about the same pixels."""
        return self._agrees(other, "selector", "options")

    def gives_the_same_as(self, other: "Request | None") -> bool:
        """Whether the two would give the same result."""
        names = "method", "parameters", "drawn", "example_frame"
        return self.has_same_pixels(other) and self._agrees(other, *names)

    def gives_same_layers(self, other: "Request | None") -> bool:
        """Whether the two would give the same pictures in the same place."""
        names = "until", "steps", "placement", "window"
        return self.gives_the_same_as(other) and self._agrees(other, *names)


@dataclass(frozen=True, eq=False)
class Delivery:
    """A part of a run's output, ready to show."""

    request: Request
    pictures: list[Picture]
    result: Result | None = None
    notes: list[str] = field(default_factory=list)
    final: bool = False
    summary: str = ""
    """Of a whole run that found shadows: how many, and what to do next."""


def _propagate_from_example(
    photo: Photo, request: Request, selector: tuple[int | slice, ...], drawn: CapturedLayers
) -> tuple[WorkingMarks, Parameters]:
    """The marks and the parameters that another frame's marks give a photo."""
    if drawn.auto:
        return prepare_marks(photo, auto=True), request.parameters
    other = prepare_frame(request.plane, request.data[selector], request.options)
    marks = prepare_marks(other, **drawn.rasterise(lambda: other)[0].in_effect().as_keywords())
    colour_model = detect_and_fit_colour_model(
        new_pipeline(ENCODER_DOWNLOAD.supply), other, marks, request.method, request.parameters
    )
    return propagate_marks(colour_model, photo), propagation_parameters(request.parameters)


def _summary(stages: Stages) -> str:
    mask = stages.detection.mask
    if stages.final is None or not mask.any():
        return ""
    count = cv2.connectedComponents(mask.astype(np.uint8))[0] - 1
    shadows = "1 shadow" if count == 1 else f"{count} shadows"
    share = f"{mask.mean():.0%}" if mask.mean() >= 0.01 else "under 1%"
    found = f"Done: {shadows}, {share} of the photo."
    return found if stages.hints() else f"{found} {HOW_TO_CORRECT}"


@dataclass(eq=False)
class _RenderCache:
    """The pictures of one relighting. A stroke that only confirms it needs no new ones."""

    made_from: tuple[object, object]
    """The photo and the relighting, which compare by identity."""
    preview: tuple[Viewport, Picture | None] | None = None
    result: Picture | None = None


class Engine:
    """Runs requests for one photo, and keeps whatever the next run can use again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pipeline = new_pipeline(ENCODER_DOWNLOAD.supply, READ_AHEAD.read)
        self._quick: QuickPreview | None = None
        self._shown: FinishedRun | None = None
        self._photo: tuple[Request, Photo] | None = None
        self._rendered: _RenderCache | None = None

    def _photo_for(self, request: Request) -> Photo:
        last, known = self._photo or (None, None)
        same = request.has_same_pixels(last)
        if known and same and request.live:
            return known
        photo = prepare_frame(request.plane, request.data[request.selector], request.options)
        if known and same and np.shares_memory(known.pixels[:1, :1], photo.pixels[:1, :1]):
            unchanged = known.level == photo.level and np.array_equal(known.bands, photo.bands)
            photo = known if unchanged and np.array_equal(known.valid, photo.valid) else photo
        if photo is not known:
            self._shown = None
        self._photo = replace(request, drawn=CapturedLayers(), example_frame=None), photo
        return photo

    def _stages(self, request: Request, progress: Progress) -> tuple[Stages, list[str]]:
        with self._lock:
            wait_for_kernels(progress)
            progress("Reading the photo", 0.0)
            photo = self._photo_for(request)
            frame_marks, notes = request.drawn.rasterise(lambda: photo)
            if request.example_frame:
                marks, parameters = _propagate_from_example(photo, request, *request.example_frame)
                marks = with_retouching(photo, marks, frame_marks.retouching())
            else:
                marks = reduce_marks(photo, frame_marks.in_effect())
                parameters = request.parameters
            stages = self._pipeline.run(
                photo, marks, request.method, parameters, until=request.until, progress=progress
            )
        return stages, notes

    def result(self, request: Request, progress: Progress) -> Result:
        """Run a whole request for its result alone."""
        stages, _ = self._stages(replace(request, until=LAST_STAGE), progress)
        return Result(finish(stages, progress), request.method, request.parameters, stages)

    def _relit(self, request: Request, stages: Stages, progress: Progress) -> Iterator[Delivery]:
        known, photo = self._rendered, self._photo and self._photo[1]
        if not (request.live and known and known.made_from == (photo, stages.final)):
            known = self._rendered = _RenderCache((photo, stages.final))
        image = known.result.data if known.result else None
        self._shown = FinishedRun(stages, request.drawn.auto, image)
        ready = known.result and (
            not request.wet_edits or known.result.data is request.visible_result
        )
        if not ready and is_large(stages.photo.shape):
            if known.preview is None or known.preview[0] != request.view:
                known.preview = request.view, preview_picture(stages, request.view)
            yield Delivery(request, [known.preview[1]] if known.preview[1] else [])
        known.result = known.result or Picture("result", "photo", finish(stages, progress))
        self._shown = replace(self._shown, image=known.result.data)
        result = Result(known.result.data, request.method, request.parameters, stages)
        yield Delivery(request, [known.result], result)

    def quick_draft(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield a rough picture of what the plugin's own strokes do, once they do anything."""
        with self._lock, serial_opencv:
            wait_for_kernels(progress)
            photo = self._photo_for(request)
            drafter = self._pipeline.drafter(photo, request.parameters, progress)
            if drafter is None:
                return
            if self._quick is None or self._quick.drafter is not drafter:
                self._quick = QuickPreview(photo, drafter)
            strokes = Strokes(
                *split_labels(request.drawn.rasters["own"].subsample(max(int(photo.reduction), 1)))
            )
            shown = self._shown if request.has_result else None
            picture = self._quick.picture(
                strokes, request.drawn.auto, request.parameters, shown, request.view
            )
        if picture:
            yield Delivery(request, [picture])

    def draft(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield one picture: a large photo's preview, unless its result stays the same."""
        assert request.wet_edits is not None
        drawn = replace(request.drawn, edits=request.wet_edits())
        if request.plane.frame_axes == [0] and not drawn.finds_shadow:
            return  # another frame may teach this one, which takes too long
        stages, _ = self._stages(replace(request, drawn=drawn), progress)
        yield next(self._relit(request, stages, progress))

    def run(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield a large photo's preview, then the result, then the steps."""
        stages, notes = self._stages(request, progress)
        if stages.final is not None:
            yield from self._relit(request, stages, progress)
            advice = dict.fromkeys(hint.advice for hint in stages.hints())
            notes += stages.notes(request.parameters)
            notes += [f"At a {ring_colour(text)} ring: {text}" for text in advice]
        for picture in step_pictures(stages, request.steps):  # one by one, so a stroke can cut in
            yield Delivery(request, [picture])
        yield Delivery(request, [], notes=notes, final=True, summary=_summary(stages))
