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
    wanted: Collection[int],
    preset: Preset,
    progress: Progress,
) -> tuple[Array, dict[int, str]]:
    """Relight some frames of a stack, on local threads.

    Parameters
    ----------
    stack : array-like, (T, ...)
        The frames.
    prepare : callable
        Returns the prepared photo of one frame's pixels.
    marks : mapping
        The marks of each frame that has any, by its number.
    wanted : collection of int
        The frames to relight. The others are copied.
    preset : Preset
        The method and its parameters.
    progress : callable
        It may raise to cancel.

    Returns
    -------
    relit : ndarray
        A new array, in the stack's shape and dtype.
    failures : dict
        Why each frame that failed was left as it was, by its number.
    """

    def open_frame(frame: int) -> Photo:
        return prepare(np.asanyarray(stack[frame]))

    propagator = Propagator(open_frame, marks, wanted, preset, progress=progress)
    relit = np.empty(stack.shape, stack.dtype)

    def relight(frame: int) -> None:
        result = None
        try:
            if frame in wanted:
                result = propagator.relight(frame)
        finally:  # a frame that fails is copied too
            relit[frame] = stack[frame] if result is None else result.image

    errors = Tasks().map(relight, range(len(stack)), "Frames", progress)
    return relit, {frame: str(error) for frame, error in enumerate(errors) if error}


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
    """Remove the shadows from every frame of a time-lapse, of which only some need marks.

    An unmarked frame follows the nearest marked one. If that has strokes or a mask, the shadow in
    the unmarked frame is detected by its colours, so it may have moved. The frames then need the
    same materials and exposure. If the nearest marked frame has ``"auto"``, the unmarked frame is
    searched without strokes too. The frames run on up to four threads.

    Parameters
    ----------
    stack : NumPy or Dask array, (T, H, W) or (T, H, W, C)
        The frames, with time on the first axis. It is not changed.
    marks : dict
        The marks of at least one frame, by its number from 0. Each is a dictionary:
        ``{"lit": ..., "shadow": ...}``, ``{"mask": ...}`` or ``{"auto": True}``, with boolean
        (H, W) arrays as in `remove_shadow`. Any frame may also have ``"touch_up"`` and
        ``"restore"``, which apply to that frame alone. A frame with only those two counts as
        unmarked.
    method : {"refined", "paper"}, optional
        The method, as in `remove_shadow`.
    parameters : Parameters or dict, optional
        The method's parameters, or a dictionary of some of them.
    progress : callable, optional
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    **options
        The keywords of `remove_shadow` that describe the bands, such as ``channel_axis`` and
        ``nodata``. They refer to one frame.

    Returns
    -------
    relit : ndarray
        The relit stack, in the input's shape and dtype. It is held in memory, also for a Dask
        array.
    failures : dict of int to str
        Why each frame that failed was left as it was, by its number. An unmarked frame fails if
        no shadow of the marked frame's colours is found in it.

    Raises
    ------
    DeshadowError
        If no frame is marked, a frame's number is out of range, a dictionary has an unknown key, or
        a frame's marks cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_deshadow import load_sample
    >>> from napari_deshadow.batch import remove_in_stack
    >>> sample = load_sample("person_on_concrete")
    >>> stack = np.stack([sample.image, sample.image[:, ::-1]])
    >>> marks = {0: {"lit": sample.lit, "shadow": sample.shadow}}
    >>> relit, failures = remove_in_stack(stack, marks, method="paper")
    >>> relit.shape == stack.shape, failures
    (True, {})
    """
    check_method(method)
    preset = Preset(method, as_parameters(parameters))
    every_frame = range(len(stack))
    if not marks or any(frame not in every_frame for frame in marks):
        raise DeshadowError(f"Mark at least one frame, of those from 0 to {len(stack) - 1}.")
    marks_by_frame = {frame: _as_marks(frame, keywords) for frame, keywords in marks.items()}
    prepare = partial(prepare_photo, **options)
    return relight_stack(stack, prepare, marks_by_frame, every_frame, preset, progress)
