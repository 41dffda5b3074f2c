"""Run a method on a whole photo: on its working copy, and on finer tiles if it needs them."""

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
from .refined.blank_border import without_surround
from .refined.detection.colour.propagation import ShadowColourModel, fit_colour_model
from .refined.detection.network.features import extract_features
from .refined.detection.network.inference import Network
from .refined.draft import Drafter
from .refined.illumination.network import LightingNetwork
from .refined.text_removal import lift_print
from .settings import LAST_STAGE, STAGES, Reader, Settings
from .stage_cache import StageCache
from .tiling.blending import render, render_box
from .tiling.photos import PhotoTiler
from .tiling.scale import MIN_ZOOM
from .types import Array, Box, Progress, no_progress


class Pipeline:
    """Runs the stages, and on later runs only those whose inputs have changed.

    Parameters
    ----------
    network : callable
        Asked for the detector by each run that needs it. If it gives None, the run detects by
        colour.
    lighting : callable
        Asked for the lighting network likewise.
    read : callable, optional
        Stands in for `extract_features` on whole photos, so that they can be encoded ahead of time.
    """

    def __init__(
        self,
        network: Callable[[Progress], Network | None],
        lighting: Callable[[], LightingNetwork | None],
        read: Reader = extract_features,
    ) -> None:
        self._network = network
        self._lighting = lighting
        self._read = read
        self._cache = StageCache()
        self._tiler = PhotoTiler()

    def settings(
        self, method: str, parameters: Parameters, detects: bool, progress: Progress = no_progress
    ) -> Settings:
        """Return the settings with the networks that they need. A run from a mask never detects."""
        check_method(method)
        network = None
        if detects and wants_network(method, parameters):
            # A download has its own share done, in words: the run's must not go back.
            network = self._network(lambda step, share: progress(f"{step}: {share:.0%}", 0.0))
        lighting = self._lighting() if method == "refined" else None
        return Settings(method, parameters, network, lighting, self._read)

    @serial_opencv
    def drafter(self, photo: Photo, parameters: Parameters, progress: Progress) -> Drafter | None:
        """Return what drafts a photo's gain, or None if it is not the network that detects."""
        settings, call = self.settings("refined", parameters, True, progress), self._cache
        ground = call(lift_print, call(without_surround, photo))
        reading = call(settings.read, ground, settings.network)
        return call(Drafter, ground, reading) if reading else None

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
        """Run up to and including the stage whose output is named ``until``."""
        settings = self.settings(method, parameters, marks.given_detection is None, progress)
        if marks.given_detection is None and settings.network is None:
            _require_both_strokes(marks, wants_network(method, parameters))
        with cancellable(progress) as progress:
            if method == "refined" and photo.reduction >= MIN_ZOOM:
                return self._tiler.run(self._cache, photo, marks, settings, until, progress)
            return run_stages(self._cache, photo, marks, settings, until, progress)


def _require_both_strokes(marks: WorkingMarks, network_was_wanted: bool) -> None:
    if marks.original.lit and marks.original.shadow:
        return
    if marks.strokes.lit.any() and marks.strokes.shadow.any():
        return
    why = "could not be loaded"
    if not network_was_wanted:
        why = 'takes method "refined", detector "network"'
    raise DeshadowError(
        f"Finding shadows unaided needs the network, which {why}. "
        "Without it, draw one stroke in the light and one in the shadow."
    )


def finish(stages: Stages, progress: Progress = no_progress) -> Array:
    """Relight the full-size photo, as the last part of a run's progress."""
    assert stages.final is not None
    start = len(STAGES) / (len(STAGES) + 1)
    image = render(
        stages.photo,
        stages.final,
        progress=lambda step, share: progress(step, start + share * (1 - start)),
    )
    progress("Done", 1.0)
    return image


def render_part(stages: Stages, box: Box, step: int = 1) -> Array:
    """The relit ``pixels[box][step // 2 :: step, step // 2 :: step]``, in the caller's layout.

    At a step of 1 these are the result's own pixels. At a larger one they are near to those.
    """
    assert stages.final is not None
    photo = stages.photo
    wanted = [range(n)[span][step // 2 :: step] for span, n in zip(box, photo.shape, strict=True)]
    some = tuple(slice(span.start % step, None, step) for span in wanted)
    rows, columns = (slice(span.start // step, span.start // step + len(span)) for span in wanted)
    masked = None if photo.masked is None else photo.masked[some]
    small = replace(photo, pixels=photo.pixels[some], masked=masked)
    if not all(wanted):
        return photo.in_callers_layout(np.array(small.pixels[rows, columns]))
    return photo.in_callers_layout(render_box(small, stages.final, (rows, columns)))


def detect_and_fit_colour_model(
    pipeline: Pipeline, photo: Photo, marks: WorkingMarks, method: str, parameters: Parameters
) -> ShadowColourModel:
    """Detect the shadow in the marked photo, and keep its colours."""
    stages = pipeline.run(photo, marks, method, parameters, until="detection")
    return fit_colour_model(photo, stages.detection.mask)
