"""The stages in order, on one working copy.

Each method is a generator. Before every stage it yields that stage's name and the outputs so far,
so that `run_stages` can report progress, or stop there. ``call`` runs a stage only if its inputs
have changed since the last run.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .editing import apply_adjustments, edit_detection
from .errors import DeshadowError
from .model.photo import Photo
from .model.stages import DenseScale, Detection, EdgeStages, Relighting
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
from .refined.blank_border import as_marked, without_surround
from .refined.detection.dispatch import find_shadow
from .refined.illumination.dense_scale import needs_edge, spread_scale
from .refined.illumination.edge_ratios import align_by_fit, scale_from_fit, weigh_lines
from .refined.illumination.penumbra import FittedLines, fit_penumbra, fuse_brightness
from .refined.text_removal import lift_print
from .settings import LAST_STAGE, ORDER, STAGES, Settings
from .stage_cache import StageCache
from .types import Progress, no_progress

DONE = "done"

Run = Iterator[tuple[str, Stages]]


def _paper(call: StageCache, stages: Stages, marks: WorkingMarks, settings: Settings) -> Run:
    """Run the method of Gong and Cosker (2016)."""
    photo, strokes, given = stages.photo, marks.strokes, settings.parameters
    yield "detection", stages
    detection = marks.given_detection or call(
        detect_shadow,
        photo,
        strokes,
        mask_smoothing=given.mask_smoothing,
        marked_only=given.marked_only,
    )
    detection = _edited(call, photo, detection, marks)
    yield "fusion", (stages := replace(stages, detection=detection))
    fusion = call(fuse_channels, photo, strokes, median_size=given.median_size)
    yield "candidates", (stages := stages.with_edge(fusion=fusion))
    lines = call(sample_boundary, photo, detection, fusion, gradient_ratio=given.gradient_ratio)
    yield "lines", stages
    radius, bandwidth = given.cluster_radius, given.subgroup_bandwidth
    lines = call(reject_outliers, photo, lines, cluster_radius=radius, subgroup_bandwidth=bandwidth)
    yield "strip", (stages := stages.with_edge(lines=lines))
    strip = call(unwrap_penumbra, photo, lines)
    yield "aligned_strip", (stages := stages.with_edge(strip=strip))
    aligned_strip = call(align_strip, strip)
    yield "sparse", (stages := stages.with_edge(aligned_strip=aligned_strip))
    sparse = call(estimate_sparse_scale, photo, aligned_strip)
    yield "dense", (stages := stages.with_edge(sparse=sparse))
    dense = call(densify_scale, detection, sparse)
    yield "relit", (stages := replace(stages, dense=dense))
    relit = call(relight, dense)
    yield "corrected", (stages := replace(stages, relit=relit))
    detail = given.colour_range
    corrected = call(correct_colour, photo, detection, sparse, dense, relit, colour_range=detail)
    yield "final", stages
    yield DONE, replace(stages, final=_adjusted(call, dense, corrected, marks, settings))


def _refined(
    call: StageCache, stages: Stages, marks: WorkingMarks, settings: Settings, edge: bool
) -> Run:
    """Run our method. It measures the ``edge`` only if asked to, or if the gain needs it."""
    photo = stages.photo
    yield "ground", stages
    ground = call(lift_print, photo)
    yield "reading", stages
    reading = call(settings.read, ground, settings.network)
    yield "detection", stages
    detection = marks.given_detection or call(
        find_shadow,
        ground,
        marks.strokes,
        reading,
        auto=marks.auto,
        marked_only=settings.parameters.marked_only,
    )
    stages = replace(stages, detection=_edited(call, photo, detection, marks))
    lines = sparse = None
    if edge or needs_edge(ground, stages.detection, settings.lighting):
        for name, stages in _fitted_edge(call, ground, stages):  # noqa: B020
            yield name, stages
        lines, sparse = stages.lines, stages.sparse
    else:
        stages = replace(stages, measure_edge=partial(_edge_on_demand, ground, stages))
        yield "dense", stages
    assert lines is None or isinstance(lines, FittedLines)
    dense = call(spread_scale, ground, stages.detection, lines, sparse, settings.lighting)
    yield "relit", (stages := replace(stages, dense=dense))
    relit = call(relight, dense)
    yield "final", (stages := replace(stages, relit=relit))
    yield DONE, replace(stages, final=_adjusted(call, dense, relit, marks, settings))


def _fitted_edge(call: StageCache, ground: Photo, stages: Stages) -> Run:
    """Fit the penumbra along the mask's outline, and measure the step across it."""
    yield "fusion", stages
    fusion = call(fuse_brightness, ground)
    yield "candidates", (stages := stages.with_edge(fusion=fusion))
    lines = call(fit_penumbra, stages.photo, stages.detection, fusion)
    yield "lines", stages
    lines = call(weigh_lines, ground, lines)
    yield "strip", (stages := stages.with_edge(lines=lines))
    strip = call(unwrap_penumbra, stages.photo, lines)
    yield "aligned_strip", (stages := stages.with_edge(strip=strip))
    aligned_strip = call(align_by_fit, ground, strip)
    yield "sparse", (stages := stages.with_edge(aligned_strip=aligned_strip))
    yield "dense", stages.with_edge(sparse=call(scale_from_fit, ground, aligned_strip))


def _edge_on_demand(ground: Photo, stages: Stages) -> EdgeStages:
    """Run `_fitted_edge` late, as far as there is an edge to measure."""
    edge = EdgeStages()
    with suppress(DeshadowError):
        for _, so_far in _fitted_edge(StageCache(), ground, stages):
            edge = so_far.edge
    return edge


def _edited(call: StageCache, photo: Photo, detection: Detection, marks: WorkingMarks) -> Detection:
    if marks.edits is None:
        return detection
    return call(edit_detection, photo, detection, marks.edits, marks.auto)


def _adjusted(
    call: StageCache, dense: DenseScale, relit: Relighting, marks: WorkingMarks, settings: Settings
) -> Relighting:
    given = settings.parameters.under(settings.method)
    assert given.noise_reduction is not None
    return call(
        apply_adjustments,
        dense,
        relit,
        marks.retouching,
        strength=given.strength,
        warmth=given.warmth,
        noise_reduction=given.noise_reduction,
    )


def _fusion_alone(photo: Photo) -> EdgeStages:
    return EdgeStages(fuse_brightness(lift_print(photo)))


def stages_without_shadow(
    photo: Photo, marks: WorkingMarks, detection: Detection | None = None
) -> Stages:
    """Return the stages of a photo in which there is no shadow to remove."""
    nothing = np.zeros_like(photo.valid)
    dense = DenseScale(np.ones_like(photo.bands))
    relit = relight(dense)
    return Stages(
        photo,
        marks.strokes,
        replace(detection, mask=nothing) if detection else Detection(nothing),
        measure_edge=partial(_fusion_alone, photo),
        dense=dense,
        relit=relit,
        final=replace(relit, retouching=marks.retouching),
    )


def photo_for_method(
    call: StageCache, photo: Photo, marks: WorkingMarks, settings: Settings
) -> Photo:
    """Return the photo as the stages read it. The refined method sets a blank surround aside."""
    if settings.method != "refined":
        return photo
    return as_marked(photo, call(without_surround, photo), marks.strokes)


def run_stages(
    call: StageCache,
    photo: Photo,
    marks: WorkingMarks,
    settings: Settings,
    until: str = LAST_STAGE,
    progress: Progress = no_progress,
) -> Stages:
    """Run a method on one working copy.

    Parameters
    ----------
    call : StageCache
        Keeps the outputs for the next run on this photo.
    photo : Photo
    marks : Marks
    settings : Settings
    until : str
        The output of the last stage to run. If no shadow is found, every output is given.
    progress : callable

    Raises
    ------
    DeshadowError
        If the marks point at no shadow that can be measured.
    """
    if marks.reduction_error:
        raise marks.reduction_error
    if marks.given_detection is None and settings.network is None:
        require_contrast(photo, marks.strokes)
    photo = photo_for_method(call, photo, marks, settings)
    stages = Stages(photo, marks.strokes, Detection(np.zeros_like(photo.valid)))
    if settings.method == "refined":
        wants_edge = ORDER["detection"] < ORDER[until] < ORDER["dense"]
        run = _refined(call, stages, marks, settings, wants_edge)
    else:
        run = _paper(call, stages, marks, settings)
    try:
        for name, stages in run:
            position = ORDER.get(name, len(STAGES))
            if position > ORDER["detection"] and not stages.detection.mask.any():
                return stages_without_shadow(photo, marks, stages.detection)
            if position > ORDER[until]:
                break
            progress(STAGES[position].label, position / (len(STAGES) + 1))
    except DeshadowError:
        # What was found unaided has no edge to measure, and so was no shadow.
        is_unasked = marks.auto and not marks.strokes.shadow.any()
        if not (is_unasked and stages.detection.mask.any()):
            raise
        return stages_without_shadow(photo, marks, stages.detection)
    return stages
