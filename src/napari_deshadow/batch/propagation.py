"""Relight the frames of a series, each by its own marks or by those of the nearest marked frame."""

from collections.abc import Callable, Collection, Mapping

from ..core.mark_preparation import prepare_marks, reduce_marks, with_retouching
from ..core.model.marks import Marks
from ..core.model.photo import Photo
from ..core.model.retouching import prepare_retouching
from ..core.pipeline import detect_and_fit_colour_model, render_result
from ..core.refined.detection.colour.propagation import (
    ShadowColourModel,
    propagate_marks,
    propagation_parameters,
)
from ..core.result import Result
from ..core.types import Array, Progress, no_progress
from ..io.models.network import new_pipeline
from ..io.project.presets import Preset


def learn_colour_model(photo: Photo, marks: Marks[Array], preset: Preset) -> ShadowColourModel:
    """Detect the shadow in one marked photo, and fit a model of its colours."""
    working = prepare_marks(photo, **marks.as_keywords())
    return detect_and_fit_colour_model(
        new_pipeline(), photo, working, preset.method, preset.parameters
    )


class Propagator:
    """Relights the frames of a series, of which only some need to have marks.

    An unmarked frame follows the nearest marked one. If that has strokes or a mask, a model of its
    shadow's colours makes strokes for the unmarked frame. If it has ``auto``, the unmarked frame is
    searched without strokes too. A frame with only retouching counts as unmarked.

    The constructor checks all marks and fits the models, so that frames can then run in any order.

    Parameters
    ----------
    open_frame : callable
        Returns the prepared photo of a frame's number.
    marks : dict
        The marks of each frame that has any, by its number.
    wanted : collection of int
        The frames that will be asked for.
    preset : Preset
        The method and its parameters.
    colour_model : ShadowColourModel, optional
        The model to use if no frame is marked.
    progress : callable, optional
        Called before each marked frame is checked. It may raise to cancel.
    """

    def __init__(
        self,
        open_frame: Callable[[int], Photo],
        marks: Mapping[int, Marks[Array]],
        wanted: Collection[int],
        preset: Preset,
        colour_model: ShadowColourModel | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self._open_frame = open_frame
        self._marks = marks
        self._preset = preset
        self._fallback_model = colour_model
        self._marked_frames = [frame for frame in marks if not marks[frame].is_only_retouching]
        self._colour_models: dict[int, ShadowColourModel] = {}
        if len({*wanted, *marks}) <= 1:
            return  # The run of a single frame checks its marks soon enough.

        examples = {self._nearest(frame) for frame in wanted if frame not in self._marked_frames}
        for frame, frame_marks in marks.items():
            progress("Learning", 0.0)
            photo = open_frame(frame)
            if frame not in self._marked_frames:
                prepare_retouching(photo, frame_marks.touch_up, frame_marks.restore)
            elif frame in examples and not frame_marks.auto:
                self._colour_models[frame] = learn_colour_model(photo, frame_marks, preset)
            else:
                prepare_marks(photo, **frame_marks.as_keywords())

    def _nearest(self, frame: int) -> int | None:
        """Return the marked frame that is nearest to a frame, or None if none is marked."""
        return min(self._marked_frames, key=lambda marked: abs(marked - frame), default=None)

    def relight(self, frame: int, progress: Progress = no_progress) -> Result | None:
        """Return one frame's result, or None if nothing says what to do with it."""
        photo = self._open_frame(frame)
        frame_marks = self._marks.get(frame, Marks())
        nearest = self._nearest(frame)
        colour_model = self._fallback_model if nearest is None else self._colour_models.get(nearest)
        parameters = self._preset.parameters
        if frame == nearest:
            working = reduce_marks(photo, frame_marks)
        elif colour_model:
            working = with_retouching(photo, propagate_marks(colour_model, photo), frame_marks)
            parameters = propagation_parameters(parameters)
        elif nearest is not None or frame_marks.touch_up is not None:
            working = prepare_marks(
                photo,
                auto=nearest is not None,
                touch_up=frame_marks.touch_up,
                restore=frame_marks.restore,
            )
        else:
            return None
        method = self._preset.method
        stages = new_pipeline().run(photo, working, method, parameters, progress=progress)
        return Result(render_result(stages, progress), method, parameters, stages)
