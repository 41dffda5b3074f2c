"""Check a survey and its marks, and learn from a few tiles what serves all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...core.cancelling import cancellable
from ...core.errors import DeshadowError
from ...core.mark_preparation import check_mask_or_auto
from ...core.model.marks import Marks
from ...core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ...core.model.patches import as_patches
from ...core.numerics.compiling import serial_opencv
from ...core.types import Progress, no_progress
from ...io.models.network import supply_network
from ...io.project.presets import Preset
from .calibration import STUDIED, Calibrator, limit_tile_scale, stroke_points
from .engine import Survey
from .source import Source, as_levels
from .tiles import Instructions


def _from_strokes(source: Source, told: Instructions, auto: bool, progress: Progress) -> Survey:
    """Study the strokes, of which there may be none if ``auto``."""
    lit = stroke_points(told.marks.lit or (), source.shape)
    shadow = stroke_points(told.marks.shadow or (), source.shape)
    for name, place, given in (("lit", "the light", lit), ("shadow", "the shadow", shadow)):
        if not given and not auto:
            raise DeshadowError(f"The {name} stroke is missing. Draw one in {place}.")
    if not (told.detector == "network" or (lit and shadow)):
        raise DeshadowError(
            'Finding shadows unaided needs the network: method "refined", detector "network". '
            "Without it, draw one stroke in the light and one in the shadow."
        )
    marked_only = told.preset.parameters.marked_only
    calibrator = Calibrator(source, told, progress)
    for points in shadow if marked_only else shadow[:STUDIED]:
        calibrator.detect_at_stroke(points, lit, auto)
    if not (calibrator.marked or auto):
        raise DeshadowError("Found no shadow. Draw a longer stroke inside a shadow.")
    # Strokes in a large shadow do not prove that there are no small ones.
    if told.detector == "network" and not marked_only and (auto or calibrator.scale_by_width() > 1):
        calibrator.sample()
    scale = calibrator.scale()
    told = replace(
        told,
        found=tuple(calibrator.marked),
        steps=calibrator.steps([] if marked_only else lit, scale),
    )
    if told.detector == "network" and not marked_only:
        told = replace(told, reference=calibrator.reference(lit, shadow, scale))
    return Survey(source, told, scale)


@serial_opencv
def learn_survey(
    levels: Any,
    lit: Any = None,
    shadow: Any = None,
    *,
    mask: Any = None,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int] | None = None,
    skip_bands: Sequence[int] | None = None,
    scale: float | Sequence[float] | None = None,
    offset: float | Sequence[float] | None = None,
) -> Survey:
    """Get ready to relight a picture that does not fit in memory. Only a few places are read.

    Parameters
    ----------
    levels : lazy (H, W) or (H, W, C) array, or a list of them from the largest on
        Anything that can be sliced, such as a Dask or zarr array.
    lit, shadow, mask, touch_up, restore : `Patch`, list of them, or boolean array
        An array may have any size, and lies over the whole survey. Strokes teach every part of
        the survey, and correct the part in which they lie.

    The rest are those of `remove_shadow`.
    """
    check_method(method)
    preset, levels = Preset(method, as_parameters(parameters)), as_levels(levels)
    check_mask_or_auto(mask, auto)
    source = Source.of(
        levels,
        progress,
        alpha=alpha,
        nodata=nodata,
        value_range=value_range,
        bands=bands,
        skip_bands=skip_bands,
        scale=scale,
        offset=offset,
    )
    marks = Marks(
        as_patches(lit, "lit stroke", source.shape),
        as_patches(shadow, "shadow stroke", source.shape),
        None if mask is None else as_patches(mask, "mask", source.shape, lazy=True),
        touch_up=as_patches(touch_up, "touch-up", source.shape),
        restore=as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    if marks.mask == ():
        raise DeshadowError("The mask is empty, so there is no shadow to remove.")
    if mask is None and marks.touch_up and not (auto or marks.lit or marks.shadow):
        marks = replace(marks, mask=())
    if marks.mask is None and not (preset.uses_network and supply_network(progress)):
        preset = _by_colour(preset)
    told = Instructions(preset, marks)
    with cancellable(progress) as progress:
        if marks.mask is None:
            return _from_strokes(source, told, auto, progress)
        calibrator = Calibrator(source, told, progress)
        if marks.mask:
            calibrator.sample()
        return Survey(source, replace(told, steps=calibrator.steps([], 1)), calibrator.scale())


def calibrate_from_example(
    teacher: Survey, levels: Any, touch_up: Any, restore: Any, told: dict[str, Any]
) -> Survey:
    """Another survey, in which shadows look as they do in a marked one."""
    source = Source.of(as_levels(levels), no_progress, **told)
    old = teacher.instructions
    marks = Marks(
        touch_up=as_patches(touch_up, "touch-up", source.shape),
        restore=as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    preset = old.preset if old.preset.uses_network and supply_network() else _by_colour(old.preset)
    if not preset.uses_network and old.steps is None:
        raise DeshadowError("The marked photo's shadow is too small to learn from.")
    preset = replace(preset, parameters=replace(preset.parameters, marked_only=False))
    scale = limit_tile_scale(teacher.grid.scale, source)
    return Survey(source, Instructions(preset, marks, old.reference, old.steps), scale)


def _by_colour(preset: Preset) -> Preset:
    """Every worker must detect as this process does, whether or not it can get the network."""
    return replace(preset, parameters=replace(preset.parameters, detector="colour"))
