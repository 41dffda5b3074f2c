"""List the stages of both methods in order, for one working copy.

``run.stage(name, function, ...)`` is ``function(...)`` with bookkeeping: it reports progress, skips
the work if the arguments have not changed since the last run, keeps the output, and ends the method
after the last stage that was asked for. See `StageRunner`.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .editing import apply_adjustments, edit_detection
from .errors import DeshadowError
from .model.photo import Photo
from .model.stages import DenseScale, Detection, EdgeStages, Relighting, SparseScale
from .model.strokes import require_contrast
from .model.working_marks import WorkingMarks
from .outputs import Stages
from .paper.colour_correction import correct_colour
from .paper.dense_scale import densify_scale
from .paper.detection import detect_shadow
from .paper.fusion import fuse_channels
from .paper.outliers import reject_outliers
from .paper.relighting import relight
from .paper.sampling import sample_boundary
from .paper.sparse_scale import estimate_sparse_scale
from .paper.unwrapping import align_strip, unwrap_penumbra
from .refined.blank_border import exclude_blank_border, keep_border_if_marked
from .refined.detection.dispatch import find_shadow
from .refined.illumination.dense_scale import needs_fitted_edge, spread_scale
from .refined.illumination.edge_ratios import align_by_fit, scale_from_fit, weigh_lines
from .refined.illumination.penumbra import FittedLines, fit_penumbra, fuse_brightness
from .refined.text_removal import lift_print
from .settings import LAST_STAGE, ORDER, Settings
from .stage_cache import StageCache
from .stage_runner import LastStageDone, StageRunner
from .types import Progress, no_progress


def _paper_method(run: StageRunner, photo: Photo, marks: WorkingMarks, settings: Settings) -> None:
    """Run the method of Gong and Cosker (2016). The comments name the paper's sections."""
    strokes = marks.strokes
    parameters = settings.parameters

    # 3.A, pre-processing: detect the shadow, and fuse the channels into one that shows its edge.
    run.begin("detection")
    detection = marks.given_detection or run.cache(
        detect_shadow,
        photo,
        strokes,
        mask_smoothing=parameters.mask_smoothing,
        marked_only=parameters.marked_only,
    )
    detection = _finish_detection(run, photo, detection, marks)
    if not detection.mask.any():
        return
    fusion = run.stage("fusion", fuse_channels, photo, strokes, median_size=parameters.median_size)

    # 3.B, penumbra unwrapping: sample lines across the edge, and lay the good ones side by side.
    candidates = run.stage(
        "candidates",
        sample_boundary,
        photo,
        detection,
        fusion,
        gradient_ratio=parameters.gradient_ratio,
    )
    lines = run.stage(
        "lines",
        reject_outliers,
        photo,
        candidates,
        cluster_radius=parameters.cluster_radius,
        subgroup_bandwidth=parameters.subgroup_bandwidth,
    )
    strip = run.stage("strip", unwrap_penumbra, photo, lines)
    aligned_strip = run.stage("aligned_strip", align_strip, strip)

    # 3.C, relighting: estimate the scale on the lines, interpolate it, and divide by it.
    sparse = run.stage("sparse", estimate_sparse_scale, photo, aligned_strip)
    dense = run.stage("dense", densify_scale, detection, sparse)
    relit = run.stage("relit", relight, dense)

    # 3.D, colour correction: match the contrast of the relit area to that of the lit ground.
    corrected = run.stage(
        "corrected",
        correct_colour,
        photo,
        detection,
        sparse,
        dense,
        relit,
        colour_range=parameters.colour_range,
    )
    _adjust(run, dense, corrected, marks, settings)


def _refined_method(
    run: StageRunner, photo: Photo, marks: WorkingMarks, settings: Settings, wants_edge: bool
) -> None:
    """Run the refined method: one network finds the shadow, and another estimates its gain."""
    # The "ground" is the photo with any printed text removed, so that ink is not taken for shadow.
    ground = run.stage("ground", lift_print, photo)
    features = run.stage("features", settings.read, ground, settings.network)

    run.begin("detection")
    detection = marks.given_detection or run.cache(
        find_shadow,
        ground,
        marks.strokes,
        features,
        auto=marks.auto,
        marked_only=settings.parameters.marked_only,
    )
    detection = _finish_detection(run, photo, detection, marks)
    if not detection.mask.any():
        return

    # The network's matte is usually enough for the gain. The edge is then measured only if
    # someone reads one of its stages.
    lines = sparse = None
    if wants_edge or needs_fitted_edge(ground, detection, settings.lighting):
        lines, sparse = _measure_edge(run, photo, ground, detection)
    else:
        measure_later = partial(_measure_edge_later, ground, run.outputs)
        run.outputs = replace(run.outputs, measure_edge=measure_later)

    dense = run.stage("dense", spread_scale, ground, detection, lines, sparse, settings.lighting)
    relit = run.stage("relit", relight, dense)
    _adjust(run, dense, relit, marks, settings)


def _measure_edge(
    run: StageRunner, photo: Photo, ground: Photo, detection: Detection
) -> tuple[FittedLines, SparseScale]:
    """Fit the penumbra along the mask's outline, and measure the lit-to-shadow ratio across it."""
    fusion = run.stage("fusion", fuse_brightness, ground)
    candidates = run.stage("candidates", fit_penumbra, photo, detection, fusion)
    lines = run.stage("lines", weigh_lines, ground, candidates)
    strip = run.stage("strip", unwrap_penumbra, photo, lines)
    aligned_strip = run.stage("aligned_strip", align_by_fit, ground, strip)
    sparse = run.stage("sparse", scale_from_fit, ground, aligned_strip)
    return lines, sparse


def _measure_edge_later(ground: Photo, stages: Stages) -> EdgeStages:
    """Measure the edge after the run. If a stage fails, return the outputs of those before it."""
    run = StageRunner(StageCache(), stages)
    with suppress(DeshadowError):
        _measure_edge(run, stages.photo, ground, stages.detection)
    return run.outputs.edge


def _finish_detection(
    run: StageRunner, photo: Photo, detection: Detection, marks: WorkingMarks
) -> Detection:
    """Apply the user's edits of the mask, and keep the result as the output of detection."""
    if marks.edits is not None:
        detection = run.cache(edit_detection, photo, detection, marks.edits, marks.auto)
    run.keep("detection", detection)
    return detection


def _adjust(
    run: StageRunner, dense: DenseScale, relit: Relighting, marks: WorkingMarks, settings: Settings
) -> None:
    """Run the last stage of either method, which applies the sliders and the retouching."""
    parameters = settings.parameters.under(settings.method)
    assert parameters.noise_reduction is not None
    run.stage(
        "final",
        apply_adjustments,
        dense,
        relit,
        marks.retouching,
        strength=parameters.strength,
        warmth=parameters.warmth,
        noise_reduction=parameters.noise_reduction,
    )


def _fusion_only(photo: Photo) -> EdgeStages:
    """Return the edge stages of a photo with no shadow. Only the fusion image needs no edge."""
    return EdgeStages(fuse_brightness(lift_print(photo)))


def stages_without_shadow(
    photo: Photo, marks: WorkingMarks, detection: Detection | None = None
) -> Stages:
    """Return the outputs of a run that found no shadow: an empty mask, and a scale of 1.

    The retouching still applies. Of a ``detection``, all but the mask is kept.
    """
    empty = np.zeros_like(photo.valid)
    dense = DenseScale(np.ones_like(photo.bands))
    relit = relight(dense)
    return Stages(
        photo,
        marks.strokes,
        replace(detection, mask=empty) if detection else Detection(empty),
        measure_edge=partial(_fusion_only, photo),
        dense=dense,
        relit=relit,
        final=replace(relit, retouching=marks.retouching),
    )


def photo_for_method(
    cache: StageCache, photo: Photo, marks: WorkingMarks, settings: Settings
) -> Photo:
    """Return the photo that the stages read. In the refined method, a blank border is no data."""
    if settings.method != "refined":
        return photo
    return keep_border_if_marked(photo, cache(exclude_blank_border, photo), marks.strokes)


def run_stages(
    cache: StageCache,
    photo: Photo,
    marks: WorkingMarks,
    settings: Settings,
    until: str = LAST_STAGE,
    progress: Progress = no_progress,
) -> Stages:
    """Run a method on one working copy, which is that of a whole photo or of one tile.

    Parameters
    ----------
    cache : StageCache
        The outputs of earlier runs on this working copy. It is updated.
    photo : Photo
        The working copy.
    marks : WorkingMarks
        The user's marks, at the working size.
    settings : Settings
        The method, its parameters and its networks.
    until : str
        The name of the last stage to run, from `STAGES`.
    progress : callable
        Called before each stage, with its label and the fraction done.

    Returns
    -------
    Stages
        The outputs up to ``until``. If detection finds no shadow, there is a final relighting
        whatever ``until`` is.

    Raises
    ------
    DeshadowError
        If the marks point at no shadow that can be measured.
    """
    if marks.reduction_error:
        raise marks.reduction_error
    if marks.given_detection is None and settings.network is None:
        # Only the network can make sense of strokes that show no contrast.
        require_contrast(photo, marks.strokes)
    photo = photo_for_method(cache, photo, marks, settings)
    no_outputs = Stages(photo, marks.strokes, Detection(np.zeros_like(photo.valid)))
    run = StageRunner(cache, no_outputs, until, progress)
    try:
        if settings.method == "refined":
            wants_edge = ORDER["detection"] < ORDER[until] < ORDER["dense"]
            _refined_method(run, photo, marks, settings, wants_edge)
        else:
            _paper_method(run, photo, marks, settings)
    except LastStageDone:
        return run.outputs
    except DeshadowError:
        # A region that was found without a shadow stroke, and has no edge to measure, is no shadow.
        is_unmarked = marks.auto and not marks.strokes.shadow.any()
        if is_unmarked and run.outputs.detection.mask.any():
            return stages_without_shadow(photo, marks, run.outputs.detection)
        raise
    if not run.outputs.detection.mask.any():
        return stages_without_shadow(photo, marks, run.outputs.detection)
    return run.outputs
