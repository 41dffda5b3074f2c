"""The stages in order."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from .inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from .inputs.photo import Photo, prepare_photo
from .inputs.strokes import prepare_mask, prepare_strokes, strokes_from_mask
from .numerics.compiling import serial_opencv
from .numerics.resampling import resize_mask
from .paper.colour import correct_colour
from .paper.densifying import densify_scale
from .paper.detection import detect_shadow
from .paper.fusion import fuse_channels
from .paper.outliers import reject_outliers
from .paper.relighting import relight
from .paper.sampling import sample_boundary
from .paper.scales import estimate_sparse_scale
from .paper.unwrapping import align_strip, unwrap_penumbra
from .refined.finding.colour.segmentation import segment_shadow
from .refined.finding.colour.teaching import Lesson, learn_lesson
from .refined.ground import lift_print
from .refined.lighting.penumbra import fit_penumbra, fuse_brightness
from .refined.lighting.spreading import spread_scale
from .refined.lighting.steps import align_by_fit, scale_from_fit, weigh_lines
from .rendering import render
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .result import Result, Stages
from .stages import Detection, Edits, Marks, require_two_sides
from .types import Array, Progress, no_progress


@dataclass(frozen=True)
class Step:
    """One stage. Its functions' arguments name the earlier outputs and parameters they need."""

    output: str
    label: str
    paper: Callable[..., Any]
    refined: Callable[..., Any] | None = None

    def function(self, method: str) -> Callable[..., Any]:
        """The function that a method runs here."""
        return self.refined if method == "refined" and self.refined else self.paper


def _as_it_is(photo: Photo) -> Photo:
    return photo


STEPS = (
    Step("ground", "Reading the ground", _as_it_is, lift_print),
    Step("detection", "Detecting the shadow", detect_shadow, segment_shadow),
    Step("fusion", "Fusing the channels", fuse_channels, fuse_brightness),
    Step("candidates", "Sampling the edge", sample_boundary, fit_penumbra),
    Step("lines", "Rejecting outliers", reject_outliers, weigh_lines),
    Step("strip", "Unwrapping the penumbra", unwrap_penumbra),
    Step("aligned_strip", "Aligning the strip", align_strip, align_by_fit),
    Step("sparse", "Estimating the scale", estimate_sparse_scale, scale_from_fit),
    Step("dense", "Spreading the scale", densify_scale, spread_scale),
    Step("relit", "Relighting", relight),
    Step("corrected", "Correcting the colour", correct_colour, calm_noise),
    Step("final", "Setting the strength", soften),
)


@cache
def arguments_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of what a stage reads."""
    return tuple(inspect.signature(function).parameters)


def prepare_marks(photo: Photo, lit: Any = None, shadow: Any = None, mask: Any = None) -> Marks:
    """Check strokes or a mask against a photo."""
    if mask is None:
        return Marks(prepare_strokes(photo, lit, shadow))
    small = prepare_mask(photo, mask)
    if lit is None and shadow is None:
        return Marks(strokes_from_mask(photo, small), Detection(small))
    return Marks(prepare_strokes(photo, lit, shadow), Detection(small))


def with_edits(photo: Photo, marks: Marks, edits: Array | None) -> Marks:
    """Add what was painted on the mask: an array of any size, 1 where added, -1 where erased."""
    if edits is None:
        return marks
    added, removed = (resize_mask(edits == sign, photo.valid.shape) for sign in (1, -1))
    return replace(marks, edits=Edits(added, removed))


def edit_detection(photo: Photo, detection: Detection, edits: Edits) -> Detection:
    """Apply what the user painted on the mask."""
    mask = (detection.mask | edits.added) & ~edits.removed & photo.valid
    require_two_sides(photo, mask)
    painted = edits.added | edits.removed
    hints = tuple(h for h in detection.hints if not painted[int(h.row), int(h.column)])
    return Detection(mask, detection.confidence, hints)


class Pipeline:
    """Runs the stages, and on later runs only those whose inputs have changed."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def _call(self, name: str, function: Callable[..., Any], values: dict[str, Any]) -> Any:
        arguments = {name: values[name] for name in arguments_of(function)}
        # Stage outputs compare by identity, and parameters by value.
        key = (function, *arguments.values())
        if name not in self._last or self._last[name][0] != key:
            self._last[name] = key, function(**arguments)
        return self._last[name][1]

    @serial_opencv
    def run(
        self,
        photo: Photo,
        marks: Marks,
        method: str,
        parameters: Parameters,
        *,
        until: str = STEPS[-1].output,
        progress: Progress = no_progress,
    ) -> Stages:
        """Run up to and including the stage whose output is named ``until``."""
        check_method(method)
        values = {
            "photo": photo,
            "strokes": marks.strokes,
            "edits": marks.edits,
            **vars(parameters),
        }
        for done, step in enumerate(STEPS):
            progress(step.label, done / (len(STEPS) + 1))
            if step.output == "detection":
                function = step.function(method)
                values["detection"] = marks.given or self._call("detection", function, values)
                if marks.edits is not None:
                    values["detection"] = self._call("edited", edit_detection, values)
            else:
                values[step.output] = self._call(step.output, step.function(method), values)
            if step.output == until:
                break
        return Stages(
            **{item.name: values[item.name] for item in fields(Stages) if item.name in values}
        )


def finish(stages: Stages, progress: Progress = no_progress) -> Array:
    """Relight the full-size photo, as the last part of a run's progress."""
    assert stages.final is not None
    start = len(STEPS) / (len(STEPS) + 1)
    image = render(
        stages.photo,
        stages.final,
        progress=lambda step, share: progress(step, start + share * (1 - start)),
    )
    progress("Done", 1.0)
    return image


def teach(photo: Photo, marks: Marks, method: str, parameters: Parameters) -> Lesson:
    """Detect the shadow in the marked photo, and keep its colours."""
    stages = Pipeline().run(photo, marks, method, parameters, until="detection")
    return learn_lesson(photo, stages.detection.mask)


def remove_shadow(
    image: Any,
    lit: Any = None,
    shadow: Any = None,
    *,
    mask: Any = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    channel_axis: int = -1,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
) -> Result:
    """Remove a shadow by relighting the photo's own pixels.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array of integers or floats
        The photo. It is never changed. NaN and masked pixels are ignored and kept.
    lit, shadow : (H, W) boolean arrays
        Rough strokes in the light and in the shadow.
    mask : (H, W) boolean array, optional
        The shadow, from any detector, in place of strokes.
    method : str
        ``"refined"``, or ``"paper"`` for the method of Gong and Cosker (2016).
    parameters : Parameters or dict, optional
    progress : callable, optional
        Called with the next step's name and the share done. Raise from it to cancel.
    channel_axis : int
        The axis of a 3D photo that holds the channels.
    alpha : bool, optional
        Whether the last band is alpha. By default the band's content decides.
    nodata : number, optional
        A value that marks missing data.
    value_range : (black, white), optional
        The value of no light, and the highest value allowed. By default both are inferred.

    Raises
    ------
    DeshadowError
        If the input cannot be used; the message says why, and what to do.

    Examples
    --------
    >>> photo = np.full((60, 90), 200, np.uint8)
    >>> photo[20:40, 30:60] = 80
    >>> result = remove_shadow(photo, mask=photo < 100)
    >>> round(float(result.dense_scale[30, 45]), 1)
    0.4
    """
    check_method(method)
    settings, progress = as_parameters(parameters), progress or no_progress
    photo = prepare_photo(
        image, channel_axis=channel_axis, alpha=alpha, nodata=nodata, value_range=value_range
    )
    marks = prepare_marks(photo, lit, shadow, mask)
    stages = Pipeline().run(photo, marks, method, settings, progress=progress)
    result = finish(stages, progress)
    if np.ma.isMaskedArray(image):
        result = np.ma.array(result, mask=np.ma.getmask(image).copy(), fill_value=image.fill_value)
    return Result(result, method, settings, stages, mask)
