"""Run a method on a whole photo, and render the result.

The stages run on the photo's working copy. If a large photo has shadows that are too narrow for
that copy, they also run on finer tiles.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .cancelling import cancellable
from .errors import DeshadowError
from .methods import run_stages
from .model.parameters import Parameters, check_method, wants_network
from .model.photo import Photo
from .model.working_marks import WorkingMarks
from .numerics.compiling import serial_opencv
from .outputs import Stages
from .refined.blank_border import exclude_blank_border
from .refined.detection.colour.propagation import ShadowColourModel, fit_colour_model
from .refined.detection.network.features import extract_features
from .refined.detection.network.inference import Network
from .refined.draft import Drafter
from .refined.illumination.network import LightingNetwork
from .refined.text_removal import lift_print
from .settings import LAST_STAGE, STAGES, FeatureExtractor, Settings, progress_before
from .stage_cache import StageCache
from .tiling.blending import render, render_box
from .tiling.photos import PhotoTiler
from .tiling.scale import MIN_ZOOM
from .types import Array, Box, Progress, no_progress


class Pipeline:
    """Runs the stages on a photo, and on later runs only those whose inputs have changed.

    The core never loads a network itself, so it is given functions that do. `new_pipeline`, in
    ``io.models.network``, makes a pipeline with the usual ones.

    Parameters
    ----------
    network : callable
        Takes a progress callback, and returns the detector. Each run that needs the detector calls
        it. If it returns None, the run detects by colour.
    lighting : callable
        Returns the lighting network, or None. Each run of the refined method calls it.
    read : callable, optional
        Takes the place of `extract_features` on whole photos, so that they can be encoded ahead of
        time.
    """

    def __init__(
        self,
        network: Callable[[Progress], Network | None],
        lighting: Callable[[], LightingNetwork | None],
        read: FeatureExtractor = extract_features,
    ) -> None:
        self._get_network = network
        self._get_lighting = lighting
        self._get_features = read
        self._cache = StageCache()
        self._tiler = PhotoTiler()

    def settings(
        self, method: str, parameters: Parameters, detects: bool, progress: Progress = no_progress
    ) -> Settings:
        """Return the settings of a run, with the networks that it needs loaded.

        ``detects`` is False for a run from a given mask, which needs no detector.
        """
        check_method(method)

        def report_loading(label: str, fraction: float) -> None:
            # A download's fraction goes into the label, because the run's own must never fall.
            progress(f"{label}: {fraction:.0%}", 0.0)

        network = None
        if detects and wants_network(method, parameters):
            network = self._get_network(report_loading)
        lighting = self._get_lighting() if method == "refined" else None
        return Settings(method, parameters, network, lighting, self._get_features)

    @serial_opencv
    def drafter(self, photo: Photo, parameters: Parameters, progress: Progress) -> Drafter | None:
        """Return the object that gives a quick preview of a photo's gain while the user draws.

        It shares its features with `run`. Return None if the network is not the detector.
        """
        settings = self.settings("refined", parameters, detects=True, progress=progress)
        ground = self._cache(lift_print, self._cache(exclude_blank_border, photo))
        features = self._cache(settings.read, ground, settings.network)
        return self._cache(Drafter, ground, features) if features else None

    @serial_opencv
    def run(
        self,
        photo: Photo,
        marks: WorkingMarks,
        method: str,
        parameters: Parameters,
        *,
        until: str = LAST_STAGE,
        progress: Progress = no_progress,
    ) -> Stages:
        """Run a method on a photo. `render_result` then renders the result at full size.

        Parameters
        ----------
        photo : Photo
            From `prepare_photo`. Pass the same object again to reuse the outputs of the last run.
        marks : WorkingMarks
            From `prepare_marks`.
        method : str
            ``"refined"`` or ``"paper"``.
        parameters : Parameters
            The method's parameters.
        until : str
            The name of the last stage to run, from `STAGES`.
        progress : callable
            Called with a label and the fraction done. Raise from it to cancel.

        Returns
        -------
        Stages
            The outputs of the stages, with those of any tiles.

        Raises
        ------
        DeshadowError
            If a stroke is missing and the network cannot do without it, or the marks point at no
            shadow that can be measured.
        """
        detects = marks.given_detection is None
        settings = self.settings(method, parameters, detects, progress)
        if detects and settings.network is None:
            _require_both_strokes(marks, wants_network(method, parameters))
        with cancellable(progress) as progress:
            if method == "refined" and photo.reduction >= MIN_ZOOM:
                return self._tiler.run(self._cache, photo, marks, settings, until, progress)
            return run_stages(self._cache, photo, marks, settings, until, progress)


def _require_both_strokes(marks: WorkingMarks, network_was_wanted: bool) -> None:
    """Raise a `DeshadowError` unless there are strokes of both kinds, at either size."""
    if marks.original.lit and marks.original.shadow:
        return
    if marks.strokes.lit.any() and marks.strokes.shadow.any():
        return
    if network_was_wanted:
        reason = "could not be loaded"
    else:
        reason = 'takes method "refined", detector "network"'
    raise DeshadowError(
        f"Finding shadows unaided needs the network, which {reason}. "
        "Without it, draw one stroke in the light and one in the shadow."
    )


def render_result(stages: Stages, progress: Progress = no_progress) -> Array:
    """Render the final relighting of a run at the photo's full size.

    Parameters
    ----------
    stages : Stages
        The outputs of a run that went to the last stage.
    progress : callable
        The run's callback. Its fraction goes on from where the stages ended, up to 1.

    Returns
    -------
    array
        The relit photo, in the shape and dtype of the original.
    """
    assert stages.final is not None
    start = progress_before(len(STAGES))

    def report(label: str, fraction: float) -> None:
        progress(label, start + fraction * (1 - start))

    image = render(stages.photo, stages.final, progress=report)
    progress("Done", 1.0)
    return image


def render_part(stages: Stages, box: Box, stride: int = 1) -> Array:
    """Render a part of the result, perhaps at a lower resolution, for a preview.

    Parameters
    ----------
    stages : Stages
        The outputs of a run that went to the last stage.
    box : Box
        The rows and columns of the full-size photo.
    stride : int
        Every so many rows and columns are rendered, from ``stride // 2`` on.

    Returns
    -------
    array
        The relit ``pixels[box][stride // 2 :: stride, stride // 2 :: stride]``, with the channels
        where the caller had them. At a stride of 1 these are exactly the result's pixels. At a
        larger one they are close to those.
    """
    assert stages.final is not None
    photo = stages.photo
    rows = range(photo.shape[0])[box[0]][stride // 2 :: stride]
    columns = range(photo.shape[1])[box[1]][stride // 2 :: stride]

    # Subsample the whole photo on the grid that has those rows and columns, and render a box of it.
    grid = np.s_[rows.start % stride :: stride, columns.start % stride :: stride]
    masked = None if photo.masked is None else photo.masked[grid]
    subsampled = replace(photo, pixels=photo.pixels[grid], masked=masked)
    top = rows.start // stride
    left = columns.start // stride
    part = slice(top, top + len(rows)), slice(left, left + len(columns))
    if not rows or not columns:
        return photo.in_callers_layout(np.array(subsampled.pixels[part]))
    return photo.in_callers_layout(render_box(subsampled, stages.final, part))


def detect_and_fit_colour_model(
    pipeline: Pipeline, photo: Photo, marks: WorkingMarks, method: str, parameters: Parameters
) -> ShadowColourModel:
    """Detect the shadow in a marked photo, and fit a model of its colours for other frames."""
    stages = pipeline.run(photo, marks, method, parameters, until="detection")
    return fit_colour_model(photo, stages.detection.mask)
