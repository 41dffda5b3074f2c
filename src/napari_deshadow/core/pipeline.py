"""The stages in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .errors import DeshadowError
from .inputs.parameters import Parameters, check_method, wants_network
from .inputs.photo import Photo
from .inputs.retouching import Retouching
from .marking import prepare_marks, with_edits, with_retouching
from .numerics.compiling import serial_opencv
from .numerics.morphology import shrink
from .numerics.resampling import band_mean
from .paper.colour import correct_colour
from .paper.densifying import densify_scale
from .paper.detection import detect_shadow
from .paper.fusion import fuse_channels
from .paper.outliers import reject_outliers
from .paper.relighting import relight
from .paper.sampling import sample_boundary
from .paper.scales import estimate_sparse_scale
from .paper.unwrapping import align_strip, unwrap_penumbra
from .refined.finding.choice import find_shadow
from .refined.finding.colour.teaching import Lesson, learn_lesson
from .refined.finding.network.graphs import Network
from .refined.finding.network.reading import read_ground
from .refined.ground import lift_print
from .refined.lighting.network import LightingNetwork
from .refined.lighting.penumbra import fit_penumbra, fuse_brightness
from .refined.lighting.spreading import spread_scale
from .refined.lighting.steps import align_by_fit, scale_from_fit, weigh_lines
from .refined.surround import RIM
from .rendering import render, render_box
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .rendering.warmth import warm
from .result import Stages
from .running import Runner, Step, arguments_of, cancellable, edit_detection, require_usable
from .stages import DenseScale, Detection, Edits, Marks, Relighting
from .types import Array, Box, Progress, no_progress
from .windows.choosing import Overview
from .windows.closer import Closer
from .windows.planning import MIN_GAIN

__all__ = [
    "STEPS", "Pipeline", "adjust", "arguments_of", "finish", "prepare_marks", "render_part",
    "teach", "with_edits", "with_retouching",
]  # fmt: skip


def _as_it_is(photo: Photo) -> Photo:
    return photo


def _uncorrected(relit: Relighting) -> Relighting:
    return relit


def adjust(
    dense: DenseScale,
    corrected: Relighting,
    retouching: Retouching,
    *,
    strength: float,
    warmth: float,
    noise_reduction: float,
) -> Relighting:
    """The user's last word, which is the same under either method."""
    toned = warm(soften(corrected, strength=strength), dense, warmth=warmth)
    if toned.offset is not None:
        toned = replace(toned, shade=1 - band_mean(dense.scale[toned.box]) ** np.float32(strength))
    return replace(calm_noise(toned, noise_reduction=noise_reduction), retouching=retouching)


STEPS = (
    Step("ground", "Reading the ground", _as_it_is, lift_print),
    Step("reading", "Looking at the photo", read_ground),
    Step("detection", "Detecting the shadow", detect_shadow, find_shadow),
    Step("fusion", "Fusing the channels", fuse_channels, fuse_brightness, on_edge=True),
    Step("candidates", "Sampling the edge", sample_boundary, fit_penumbra, on_edge=True),
    Step("lines", "Rejecting outliers", reject_outliers, weigh_lines, on_edge=True),
    Step("strip", "Unwrapping the penumbra", unwrap_penumbra, on_edge=True),
    Step("aligned_strip", "Aligning the strip", align_strip, align_by_fit, on_edge=True),
    Step("sparse", "Estimating the scale", estimate_sparse_scale, scale_from_fit, on_edge=True),
    Step("dense", "Spreading the scale", densify_scale, spread_scale),
    Step("relit", "Relighting", relight),
    Step("corrected", "Correcting the colour", correct_colour, _uncorrected),
    Step("final", "Adjusting the result", adjust),
)


def _left_over(photo: Photo, detection: Detection, settled: Edits) -> Detection:
    """The overview's detection, less what the windows have settled."""
    return edit_detection(photo, detection, settled, auto=True)


class Pipeline:
    """Runs the stages, and on later runs only those whose inputs have changed.

    ``network`` is asked for the network by each run that needs it. If it gives none, the run
    detects by colour. Likewise ``lighting``, without which the gain is only the matte times the
    median step.
    """

    def __init__(
        self,
        network: Callable[[Progress], Network | None],
        lighting: Callable[[], LightingNetwork | None],
    ) -> None:
        self._supply, self._lighting = network, lighting
        self._runner, self._closer = Runner(STEPS), Closer(partial(Runner, STEPS))

    def _network(
        self, marks: Marks, method: str, parameters: Parameters, progress: Progress
    ) -> Network | None:
        """The network if this run uses it. If not, the marks must do without."""
        if marks.given:
            return None
        wanted = wants_network(method, parameters)
        # A download has its own share done, in words: the run's must not go back.
        if wanted and (
            network := self._supply(lambda s, share: progress(f"{s}: {share:.0%}", 0.0))
        ):
            return network
        drawn = marks.drawn.lit is not None and marks.drawn.shadow is not None
        if not (drawn or (marks.strokes.lit.any() and marks.strokes.shadow.any())):
            why = "could not be loaded" if wanted else 'takes method "refined", detector "network"'
            raise DeshadowError(
                f"Finding shadows unaided needs the network, which {why}. "
                "Without it, draw one stroke in the light and one in the shadow."
            )
        return None

    def _in_windows(
        self, photo: Photo, marks: Marks, settings: dict[str, Any], until: str, progress: Progress
    ) -> Stages:
        """Detect in the whole photo, hand the small shadows to windows, and go on with the rest."""
        values, fault = self._runner.start(photo, marks, settings), None
        self._runner.advance(values, "ground", progress)
        try:
            require_usable(photo, marks, settings)
            self._runner.advance(values, "detection", progress)
        except DeshadowError as error:
            values["detection"], fault = Detection(np.zeros_like(photo.valid)), error
        inset, mask = values["photo"], values["detection"].mask
        surround = None if inset is photo else shrink(photo.valid & ~inset.valid, RIM - 1)
        overview = Overview(
            inset, surround, marks, mask, fault, settings["network"], settings["marked_only"]
        )
        done = [step.output for step in STEPS].index("detection")
        windows, settled = self._closer.look(
            overview,
            partial(Runner.run, settings=settings, until=until),
            lambda step, share: progress(step, (done + share) / (len(STEPS) + 1)),
        )
        if (settled & mask).any():
            values["settled"] = Edits(np.zeros_like(settled), settled)
            values["detection"] = self._runner.call("left over", _left_over, values)
        stages = self._runner.complete(values | {"windows": windows}, until, progress)
        return stages.with_windows(windows)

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
        closer: bool = True,
    ) -> Stages:
        """Run up to and including the stage whose output is named ``until``.

        With ``closer``, shadows that are small for their photo are estimated in windows.
        """
        check_method(method)
        network = self._network(marks, method, parameters, progress)
        settings = {"method": method, "network": network, **vars(parameters.under(method))}
        settings["lighting"] = self._lighting() if method == "refined" else None
        with cancellable(progress) as progress:
            if closer and method == "refined" and photo.reduction >= MIN_GAIN:
                return self._in_windows(photo, marks, settings, until, progress)
            return self._runner.run(photo, marks, settings=settings, until=until, progress=progress)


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


def teach(
    pipeline: Pipeline, photo: Photo, marks: Marks, method: str, parameters: Parameters
) -> Lesson:
    """Detect the shadow in the marked photo, and keep its colours."""
    stages = pipeline.run(photo, marks, method, parameters, until="detection")
    return learn_lesson(photo, stages.detection.mask)
