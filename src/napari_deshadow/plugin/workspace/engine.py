"""Run the pipeline for a `Request`, on a photo that fits in memory.

This runs in a worker thread, and changes no layer.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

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
from ...core.pipeline import detect_and_fit_colour_model, render_result
from ...core.refined.detection.colour.propagation import propagate_marks, propagation_parameters
from ...core.result import Result
from ...core.settings import LAST_STAGE
from ...core.types import Progress
from ...io.models.network import new_pipeline
from ..layers.pictures import Picture, is_large, preview_picture, ring_colour, step_pictures
from ..layers.sources import prepare_frame
from ..layers.strokes import split_labels
from ..layers.viewport import Viewport
from ..tasks.encoder_download import ENCODER_DOWNLOAD
from ..tasks.read_ahead import READ_AHEAD
from .marks import CapturedLayers
from .quick_preview import FinishedRun, QuickPreview
from .runs import Delivery, ExampleFrame, Request
from .status import HOW_TO_CORRECT


def _propagate_from_example(
    photo: Photo, request: Request, example_frame: ExampleFrame
) -> tuple[WorkingMarks, Parameters]:
    """Return the marks and parameters that a photo gets from the marks of another frame."""
    selector, captured = example_frame
    if captured.auto:
        return prepare_marks(photo, auto=True), request.parameters
    example = prepare_frame(request.plane, request.data[selector], request.options)
    marks, _ = captured.rasterise(lambda: example)
    working = prepare_marks(example, **marks.in_effect().as_keywords())
    colour_model = detect_and_fit_colour_model(
        new_pipeline(ENCODER_DOWNLOAD.supply), example, working, request.method, request.parameters
    )
    return propagate_marks(colour_model, photo), propagation_parameters(request.parameters)


def _summary(stages: Stages) -> str:
    """Return the sentence that counts the shadows, or "" if none was removed."""
    mask = stages.detection.mask
    if stages.final is None or not mask.any():
        return ""
    # OpenCV counts the background as a component.
    count = cv2.connectedComponents(mask.astype(np.uint8))[0] - 1
    shadows = "1 shadow" if count == 1 else f"{count} shadows"
    share = f"{mask.mean():.0%}" if mask.mean() >= 0.01 else "under 1%"
    summary = f"Done: {shadows}, {share} of the photo."
    # Hints come with their own advice.
    return summary if stages.hints() else f"{summary} {HOW_TO_CORRECT}"


def _is_unchanged(cached: Photo, fresh: Photo) -> bool:
    """Tell whether two photos view the same memory, and have the same working copy."""
    return (
        np.shares_memory(cached.pixels[:1, :1], fresh.pixels[:1, :1])
        and cached.level == fresh.level
        and np.array_equal(cached.bands, fresh.bands)
        and np.array_equal(cached.valid, fresh.valid)
    )


@dataclass(eq=False)
class _RenderCache:
    """The pictures of one relighting. A stroke that does not change it needs no new ones."""

    key: tuple[object, object]
    """The photo and the relighting, which are compared by identity."""
    preview: tuple[Viewport, Picture | None] | None = None
    """The last preview, after the view that it was rendered for."""
    result: Picture | None = None


class Engine:
    """Runs the requests of one photo, and caches what the next run can use again.

    An export may use the engine while a run does, so a lock guards the pipeline. Every public
    method takes the `Request` and a progress callback, which may raise to cancel the run. Each
    raises `DeshadowError` if the photo or the marks cannot be used.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pipeline = new_pipeline(ENCODER_DOWNLOAD.supply, READ_AHEAD.features_of)
        self._quick_preview: QuickPreview | None = None
        self._last_run: FinishedRun | None = None
        """The run whose result quick drafts start from."""
        self._cached_photo: tuple[Request, Photo] | None = None
        """The last prepared photo, after the request that it was prepared for."""
        self._render_cache: _RenderCache | None = None

    def _photo_for(self, request: Request) -> Photo:
        """Return the request's photo. While that is the same object, the stages stay cached."""
        cached = None
        if self._cached_photo and request.has_same_pixels(self._cached_photo[0]):
            cached = self._cached_photo[1]
        if cached and request.live:
            return cached

        # napari emits no event for an edit of the pixels in place, so a button reads them again.
        photo = prepare_frame(request.plane, request.data[request.selector], request.options)
        if cached and _is_unchanged(cached, photo):
            photo = cached
        else:
            self._last_run = None
        # The request is kept without its marks, which may be large.
        self._cached_photo = replace(request, captured=CapturedLayers(), example_frame=None), photo
        return photo

    def _run_stages(self, request: Request, progress: Progress) -> tuple[Stages, list[str]]:
        """Run the pipeline, and return its outputs and any notes about the marks."""
        with self._lock:
            wait_for_kernels(progress)
            progress("Reading the photo", 0.0)
            photo = self._photo_for(request)
            marks, notes = request.captured.rasterise(lambda: photo)
            if request.example_frame:
                working, parameters = _propagate_from_example(photo, request, request.example_frame)
                working = with_retouching(photo, working, marks.retouching())
            else:
                working = reduce_marks(photo, marks.in_effect())
                parameters = request.parameters
            stages = self._pipeline.run(
                photo, working, request.method, parameters, until=request.until, progress=progress
            )
        return stages, notes

    def _render(self, request: Request, stages: Stages, progress: Progress) -> Iterator[Delivery]:
        """Yield a preview if the full-size result would take long, and then that result."""
        photo = self._cached_photo[1] if self._cached_photo else None
        key = (photo, stages.final)
        cache = self._render_cache
        if not (request.live and cache and cache.key == key):
            cache = _RenderCache(key)
            self._render_cache = cache
        cached_image = cache.result.data if cache.result else None
        self._last_run = FinishedRun(stages, request.captured.auto, cached_image)

        is_ready = cached_image is not None
        if request.is_draft and cached_image is not request.visible_result:
            is_ready = False
        if not is_ready and is_large(stages.photo.shape):
            if cache.preview is None or cache.preview[0] != request.view:
                cache.preview = request.view, preview_picture(stages, request.view)
            _, preview = cache.preview
            yield Delivery(request, [preview] if preview else [])

        if cache.result is None:
            cache.result = Picture("result", "photo", render_result(stages, progress))
        self._last_run = replace(self._last_run, image=cache.result.data)
        result = Result(cache.result.data, request.method, request.parameters, stages)
        yield Delivery(request, [cache.result], result)

    def result(self, request: Request, progress: Progress) -> Result:
        """Run all stages, whatever ``request.until`` says, and return the full-size result."""
        stages, _ = self._run_stages(replace(request, until=LAST_STAGE), progress)
        return Result(render_result(stages, progress), request.method, request.parameters, stages)

    def quick_draft(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield a rough picture of the effect of the strokes layer, unless it has no effect yet."""
        with self._lock, serial_opencv:
            wait_for_kernels(progress)
            photo = self._photo_for(request)
            drafter = self._pipeline.drafter(photo, request.parameters, progress)
            if drafter is None:
                return
            if self._quick_preview is None or self._quick_preview.drafter is not drafter:
                self._quick_preview = QuickPreview(photo, drafter)
            # The strokes are needed only at about the working size.
            stride = max(int(photo.reduction), 1)
            strokes = Strokes(*split_labels(request.captured.rasters["strokes"].subsample(stride)))
            last_run = self._last_run if request.has_result else None
            picture = self._quick_preview.picture(
                strokes, request.captured.auto, request.parameters, last_run, request.view
            )
        if picture:
            yield Delivery(request, [picture])

    def draft(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield one exact picture: the result, or a preview if a large photo's result changes."""
        assert request.read_edits is not None
        captured = replace(request.captured, edits=request.read_edits())
        if request.plane.frame_axes == [0] and not captured.finds_shadow:
            # This frame may need marks propagated from another, which is too slow for a draft.
            return
        stages, _ = self._run_stages(replace(request, captured=captured), progress)
        yield next(self._render(request, stages, progress))

    def run(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Run a request, and yield its outputs in the order in which the user needs them.

        Parameters
        ----------
        request : Request
        progress : callable

        Yields
        ------
        Delivery
            A large photo's preview, the result, the mask, the hints, any step layers, and a final
            delivery with the notes. A run that stops at an earlier stage has no preview or result.
        """
        stages, notes = self._run_stages(request, progress)
        if stages.final is not None:
            yield from self._render(request, stages, progress)
            distinct_advice = dict.fromkeys(hint.advice for hint in stages.hints())
            notes += stages.notes(request.parameters)
            notes += [f"At a {ring_colour(advice)} ring: {advice}" for advice in distinct_advice]
        # Each picture is delivered alone, so that a new stroke can cancel the rest.
        for picture in step_pictures(stages, request.steps):
            yield Delivery(request, [picture])
        yield Delivery(request, [], notes=notes, final=True, summary=_summary(stages))
