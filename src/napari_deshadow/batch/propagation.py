"""Relight the frames of a series: each by its own marks, or as the nearest marked one teaches."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..core.model.photo import Photo
from ..core.model.retouching import prepare_retouching
from ..core.model.stages import WorkingMarks
from ..core.pipeline import (
    detect_and_fit_colour_model,
    finish,
    prepare_marks,
    with_edits,
    with_retouching,
)
from ..core.refined.detection.colour.propagation import (
    ShadowColourModel,
    propagate_marks,
    propagation_parameters,
)
from ..core.result import Result
from ..core.types import Progress, no_progress
from ..io.models.network import new_pipeline
from ..io.project.presets import Preset

RETOUCHING = ("touch_up", "restore")

Given = Mapping[str, Any]
"""One frame's marks as `remove_shadow` takes them, and any ``edits`` of its mask."""


def _retouching(given: Given) -> dict[str, Any]:
    return {name: given.get(name) for name in RETOUCHING}


def _says_where(given: Given) -> bool:
    """Whether a frame's marks are more than retouching."""
    retouched = any(marks is not None for marks in _retouching(given).values())
    return not retouched or any(np.any(given[it]) for it in given.keys() - {*RETOUCHING, "edits"})


def _prepared(photo: Photo, given: Given) -> WorkingMarks:
    return prepare_marks(photo, **{name: it for name, it in given.items() if name != "edits"})


def learn_colour_model(photo: Photo, given: Given, preset: Preset) -> ShadowColourModel:
    """What one marked photo teaches."""
    marks = _prepared(photo, given)
    return detect_and_fit_colour_model(
        new_pipeline(), photo, marks, preset.method, preset.parameters
    )


class Propagator:
    """Checks every frame's marks and learns from them, so that frames can then run in any order.

    ``due`` are the frames that will be asked for. ``colour_model`` serves if no frame says where its
    shadow is. The frames nearest to one that is searched unaided are searched unaided too.
    """

    def __init__(
        self,
        opened: Callable[[int], Photo],
        marks: Mapping[int, Given],
        due: Collection[int],
        preset: Preset,
        colour_model: ShadowColourModel | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self._opened, self._given, self._preset, self._colour_model = (
            opened,
            marks,
            preset,
            colour_model,
        )
        self._marked = [frame for frame, given in marks.items() if _says_where(given)]
        self._colour_models: dict[int, ShadowColourModel] = {}
        teachers = {self._nearest(frame) for frame in due if frame not in self._marked}
        for frame, given in marks.items() if len({*due, *marks}) > 1 else ():
            progress("Learning", 0.0)
            photo = opened(frame)
            if frame not in self._marked:
                prepare_retouching(photo, **_retouching(given))
            elif frame in teachers and not given.get("auto"):
                self._colour_models[frame] = learn_colour_model(photo, given, preset)
            else:
                _prepared(photo, given)

    def _nearest(self, frame: int) -> int | None:
        return min(self._marked, key=lambda marked: abs(marked - frame), default=None)

    def relight(self, frame: int, progress: Progress = no_progress) -> Result | None:
        """One frame's result; None if nothing says what to do with it."""
        photo, given, nearest = (
            self._opened(frame),
            self._given.get(frame, {}),
            self._nearest(frame),
        )
        method, parameters = self._preset.method, self._preset.parameters
        colour_model = self._colour_model if nearest is None else self._colour_models.get(nearest)
        if frame == nearest:
            marks = with_edits(photo, _prepared(photo, given), given.get("edits"))
        elif colour_model:
            marks = with_retouching(
                photo, propagate_marks(colour_model, photo), **_retouching(given)
            )
            parameters = propagation_parameters(parameters)
        elif nearest is not None or given.get("touch_up") is not None:
            marks = prepare_marks(photo, auto=nearest is not None, **_retouching(given))
        else:
            return None
        stages = new_pipeline().run(photo, marks, method, parameters, progress=progress)
        return Result(finish(stages, progress), method, parameters, stages)
