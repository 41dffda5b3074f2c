"""Check a survey and its marks, run the calibration, and return a `Survey` that is ready."""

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
from .calibration import SAMPLING, Calibrator, limit_tile_scale, stroke_points
from .engine import Survey
from .source import Source, as_levels
from .tiles import Instructions


def _with_colour_detector(preset: Preset) -> Preset:
    """Fix the detector to colour, so that a worker that does have the network does not use it."""
    return replace(preset, parameters=replace(preset.parameters, detector="colour"))


def _calibrate_from_strokes(
    source: Source, instructions: Instructions, auto: bool, progress: Progress
) -> Survey:
    """Calibrate a survey whose shadows must be detected. With ``auto``, it needs no strokes."""
    lit = stroke_points(instructions.marks.lit or (), source.shape)
    shadow = stroke_points(instructions.marks.shadow or (), source.shape)
    uses_network = instructions.detector == "network"
    if not (lit or auto):
        raise DeshadowError("The lit stroke is missing. Draw one in the light.")
    if not (shadow or auto):
        raise DeshadowError("The shadow stroke is missing. Draw one in the shadow.")
    if not (uses_network or (lit and shadow)):
        raise DeshadowError(
            'Finding shadows unaided needs the network: method "refined", detector "network". '
            "Without it, draw one stroke in the light and one in the shadow."
        )

    # If only marked shadows are to be removed, every stroke matters. Otherwise a few are examples.
    marked_only = instructions.preset.parameters.marked_only
    studied_strokes = shadow if marked_only else shadow[: SAMPLING.strokes]
    calibrator = Calibrator(source, instructions, progress)
    for points in studied_strokes:
        calibrator.detect_at_stroke(points, lit, auto)
    if not (calibrator.marked_shadows or auto):
        raise DeshadowError("Found no shadow. Draw a longer stroke inside a shadow.")

    searches_everywhere = uses_network and not marked_only
    # Strokes in a large shadow do not prove that there are no small ones.
    if searches_everywhere and (auto or calibrator.tile_scale_by_width() > 1):
        calibrator.sample_random_tiles()
    scale = calibrator.tile_scale()
    instructions = replace(
        instructions,
        marked_shadows=tuple(calibrator.marked_shadows),
        edge_ratios=calibrator.edge_ratios([] if marked_only else lit, scale),
    )
    if searches_everywhere:
        instructions = replace(instructions, reference=calibrator.reference(lit, shadow, scale))
    return Survey(source, instructions, scale)


def _calibrate_from_mask(source: Source, instructions: Instructions, progress: Progress) -> Survey:
    """Calibrate a survey whose shadows are given. An empty mask leaves only the touch-up."""
    calibrator = Calibrator(source, instructions, progress)
    if instructions.marks.mask:
        calibrator.sample_random_tiles()
    instructions = replace(instructions, edge_ratios=calibrator.edge_ratios([], 1))
    return Survey(source, instructions, calibrator.tile_scale())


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
    """Prepare to relight a picture that does not fit in memory.

    Only a few places are read. They give the range of the values, the size of the tiles, and what
    the marked shadows look like. Nothing is relit until the returned survey is read or written.

    Each mark is a `Patch`, a list of them, or a boolean (h, w) array. An array may have any size
    with the survey's aspect ratio, and is stretched over all of it.

    Parameters
    ----------
    levels : array-like, or list of array-like
        The (H, W) or (H, W, C) picture, or the levels of its pyramid from the largest on. Anything
        with a shape and a dtype that can be sliced will do: Dask, zarr, or `open_tiff`'s levels.
    lit : Patch, list of Patch, or array, optional
        Strokes in the light. On a dark thing, one also spares things with the same edge ratio.
    shadow : Patch, list of Patch, or array, optional
        Strokes in a shadow. Both kinds inform the whole survey, and correct their own place.
    mask : Patch, list of Patch, or array, optional
        The shadows, from any detector, in place of strokes. It may be lazy.
    auto : bool
        Whether to find the shadows without strokes. Strokes then only correct what is found.
    touch_up : Patch, list of Patch, or array, optional
        Where to even the light to match its surroundings. It may be the only mark.
    restore : Patch, list of Patch, or array, optional
        Where the original is to be kept bit for bit. It may be lazy.
    method : str
        ``"refined"``, or ``"paper"`` for the method of Gong and Cosker (2016).
    parameters : Parameters or dict, optional
        The settings that differ from the defaults.
    progress : callable, optional
        Called with a label and the share done. Raise from it to cancel.
    alpha : bool, optional
        Whether the last band is alpha. By default the band's content decides.
    nodata : float, optional
        The value that marks missing data.
    value_range : (float, float), optional
        The value of no light, and the highest value allowed. By default both are inferred.
    bands : sequence of int, optional
        The bands to relight, counted from 1. The others are kept.
    skip_bands : sequence of int, optional
        Bands that are not reflected light, counted from 1. ``bands`` overrules it.
    scale : float or sequence of float, optional
        The light is ``value * scale + offset``. Give one number, or one for each band.
    offset : float or sequence of float, optional
        The offset in that formula. It takes the place of the black in ``value_range``.

    Returns
    -------
    Survey
        Relights any box on demand. `write_survey` writes all of it.

    Raises
    ------
    DeshadowError
        If the picture or the marks cannot be used. The message says why.

    Examples
    --------
    >>> import numpy as np
    >>> pixels = np.full((64, 96), 200, np.uint8)
    >>> pixels[20:44, 30:66] = 80
    >>> survey = learn_survey(pixels, mask=pixels < 100, method="paper")
    >>> relit = survey.read(np.s_[30:34, 46:50])
    >>> relit.shape, bool(relit.min() > 190)
    ((4, 4), True)
    """
    check_method(method)
    preset = Preset(method, as_parameters(parameters))
    levels = as_levels(levels)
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
        lit=as_patches(lit, "lit stroke", source.shape),
        shadow=as_patches(shadow, "shadow stroke", source.shape),
        mask=None if mask is None else as_patches(mask, "mask", source.shape, lazy=True),
        touch_up=as_patches(touch_up, "touch-up", source.shape),
        restore=as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    if marks.mask == ():
        raise DeshadowError("The mask is empty, so there is no shadow to remove.")
    if mask is None and marks.touch_up and not (auto or marks.lit or marks.shadow):
        marks = replace(marks, mask=())  # With an empty mask, no tile looks for shadows.
    if marks.mask is None and not (preset.uses_network and supply_network(progress)):
        preset = _with_colour_detector(preset)

    instructions = Instructions(preset, marks)
    with cancellable(progress) as progress:
        if marks.mask is None:
            return _calibrate_from_strokes(source, instructions, auto, progress)
        return _calibrate_from_mask(source, instructions, progress)


def calibrate_from_example(
    example: Survey, levels: Any, touch_up: Any, restore: Any, options: dict[str, Any]
) -> Survey:
    """Prepare an unmarked survey, whose shadows are taken to look like those of a marked one.

    Parameters
    ----------
    example : Survey
        Its settings, reference, edge ratios and tile scale are used.
    levels, touch_up, restore
        Those of the new survey, as for `learn_survey`.
    options : dict
        The new survey's band options, as keywords for `Source.of`.

    Returns
    -------
    Survey

    Raises
    ------
    DeshadowError
        If the detection is by colour, and the example's edge ratio could not be measured.
    """
    source = Source.of(as_levels(levels), no_progress, **options)
    marks = Marks(
        touch_up=as_patches(touch_up, "touch-up", source.shape),
        restore=as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    preset = example.instructions.preset
    edge_ratios = example.instructions.edge_ratios
    if not (preset.uses_network and supply_network()):
        preset = _with_colour_detector(preset)
    if not preset.uses_network and edge_ratios is None:
        raise DeshadowError("The marked photo's shadow is too small to learn from.")
    # No shadow is marked here, so `marked_only` would remove none.
    preset = replace(preset, parameters=replace(preset.parameters, marked_only=False))
    instructions = Instructions(preset, marks, example.instructions.reference, edge_ratios)
    return Survey(source, instructions, limit_tile_scale(example.grid.scale, source))
