"""Remove the shadow from every frame of a time-lapse."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.inputs.photo import Photo, prepare_photo
from ..core.inputs.retouching import prepare_retouching
from ..core.pipeline import Pipeline, finish, prepare_marks, teach, with_retouching
from ..core.refined.finding.colour.teaching import apply_lesson, for_taught
from ..core.stages import Marks
from ..core.types import Array, Progress, no_progress
from ..io.network import supply_network
from .tasks import Tasks

RETOUCHING = ("touch_up", "restore")


def _retouching(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given.get(name) for name in RETOUCHING}


def _says_where(given: Mapping[str, Any]) -> bool:
    """Whether a frame's marks are more than retouching."""
    retouched = any(marks is not None for marks in _retouching(given).values())
    return not retouched or any(np.any(given[name]) for name in given.keys() - RETOUCHING)


def remove_in_stack(
    stack: Any,
    marks: Mapping[int, Mapping[str, Any]],
    *,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> tuple[Array, dict[int, str]]:
    """Relight a stack whose first axis is time. The nearest marked frame teaches each other one.

    Parameters
    ----------
    stack : NumPy or Dask array
    marks : dict
        By frame number, ``{"lit": ..., "shadow": ...}``, ``{"mask": ...}`` or ``{"auto": True}``.
        The frames nearest to one with ``auto`` are searched unaided too. Any frame may also
        have ``"touch_up"`` and ``"restore"``, which apply to it alone and teach nothing.
    options
        Describe one frame's bands, as in `remove_shadow`.

    Returns
    -------
    The relit stack, and by frame number the reason why any frame was left as it was.
    """
    check_method(method)
    settings = as_parameters(parameters)
    if not marks or any(frame not in range(len(stack)) for frame in marks):
        raise DeshadowError(f"Mark at least one frame, of those from 0 to {len(stack) - 1}.")

    def opened(frame: int) -> Photo:
        return prepare_photo(np.asarray(stack[frame]), **options)

    own: dict[int, Marks] = {}
    lessons = {}
    for frame, given in marks.items():
        progress("Learning", 0.0)
        photo = opened(frame)
        if not _says_where(given):
            prepare_retouching(photo, **_retouching(given))
            continue
        own[frame] = prepare_marks(photo, **given)
        if not own[frame].auto:
            lessons[frame] = teach(Pipeline(supply_network), photo, own[frame], method, settings)
    out = np.empty(stack.shape, stack.dtype)

    def relight(frame: int) -> None:
        out[frame] = stack[frame]
        photo = prepare_photo(out[frame], **options)
        retouching = _retouching(marks.get(frame, {}))
        if not own:  # no shadow is marked anywhere
            if retouching["touch_up"] is not None:
                alone = prepare_marks(photo, **retouching)
                out[frame] = finish(Pipeline(supply_network).run(photo, alone, method, settings))
            return
        nearest = min(own, key=lambda marked: (abs(marked - frame), marked))
        if frame in own or nearest not in lessons:
            found, chosen = own.get(frame) or prepare_marks(photo, auto=True), settings
        else:
            found, chosen = apply_lesson(lessons[nearest], photo), for_taught(settings)
        found = with_retouching(photo, found, **retouching)
        out[frame] = finish(Pipeline(supply_network).run(photo, found, method, chosen))

    outcomes = Tasks().map(relight, range(len(stack)), "Frames", progress)
    return out, {frame: str(outcome) for frame, outcome in enumerate(outcomes) if outcome}
