"""Remove the shadow from every frame of a time-lapse."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.model.marks import Marks
from ..core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.model.photo import Photo, prepare_photo
from ..core.types import Array, Progress, no_progress
from ..io.project.presets import Preset
from .propagation import Propagator
from .tasks import Tasks


def relight_stack(
    stack: Any,
    prepare: Callable[[Array], Photo],
    marks: Mapping[int, Marks[Array]],
    due: Collection[int],
    preset: Preset,
    progress: Progress,
) -> tuple[Array, dict[int, str]]:
    """A copy of a stack with the ``due`` frames relit, and why any of them was left as it was."""
    propagator = Propagator(
        lambda frame: prepare(np.asanyarray(stack[frame])), marks, due, preset, None, progress
    )
    out = np.empty(stack.shape, stack.dtype)

    def relight(frame: int) -> None:
        result = None
        try:
            result = propagator.relight(frame) if frame in due else None
        finally:
            out[frame] = stack[frame] if result is None else result.image

    outcomes = Tasks().map(relight, range(len(stack)), "Frames", progress)
    return out, {frame: str(outcome) for frame, outcome in enumerate(outcomes) if outcome}


def _as_marks(frame: int, keywords: Mapping[str, Any]) -> Marks[Array]:
    """Return one frame's dictionary of marks as `Marks`, or refuse a name that is not known."""
    known = Marks().as_keywords()
    unknown = [name for name in keywords if name not in known and name != "edits"]
    if unknown:
        raise DeshadowError(
            f"Frame {frame} has the mark {unknown[0]!r}. Use only these: {', '.join(known)}."
        )
    marks: Marks[Array] = Marks(**{name: keywords[name] for name in keywords if name in known})
    return marks.with_edits(keywords.get("edits"))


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
    preset, due = Preset(method, as_parameters(parameters)), range(len(stack))
    if not marks or any(frame not in due for frame in marks):
        raise DeshadowError(f"Mark at least one frame, of those from 0 to {len(stack) - 1}.")
    frames = {frame: _as_marks(frame, keywords) for frame, keywords in marks.items()}
    return relight_stack(stack, partial(prepare_photo, **options), frames, due, preset, progress)
