"""The stages in order."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from .errors import DeshadowError
from .inputs.parameters import Parameters, check_method, wants_network
from .inputs.photo import Photo
from .inputs.retouching import Retouching, prepare_retouching
from .inputs.strokes import (
    prepare_mask,
    prepare_strokes,
    reduce_strokes,
    require_contrast,
    strokes_from_mask,
)
from .numerics.compiling import serial_opencv
from .numerics.resampling import band_mean, resize_mask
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
from .refined.lighting.penumbra import fit_penumbra, fuse_brightness
from .refined.lighting.refining import Refiner
from .refined.lighting.spreading import spread_scale
from .refined.lighting.steps import align_by_fit, scale_from_fit, weigh_lines
from .refined.surround import as_marked, without_surround
from .rendering import render
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .rendering.warmth import warm
from .result import Stages
from .stages import DenseScale, Detection, Edits, Marks, Relighting, require_two_sides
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
    Step("fusion", "Fusing the channels", fuse_channels, fuse_brightness),
    Step("candidates", "Sampling the edge", sample_boundary, fit_penumbra),
    Step("lines", "Rejecting outliers", reject_outliers, weigh_lines),
    Step("strip", "Unwrapping the penumbra", unwrap_penumbra),
    Step("aligned_strip", "Aligning the strip", align_strip, align_by_fit),
    Step("sparse", "Estimating the scale", estimate_sparse_scale, scale_from_fit),
    Step("dense", "Spreading the scale", densify_scale, spread_scale),
    Step("relit", "Relighting", relight),
    Step("corrected", "Correcting the colour", correct_colour, _uncorrected),
    Step("final", "Adjusting the result", adjust),
)


@cache
def arguments_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of what a stage reads."""
    return tuple(inspect.signature(function).parameters)


def prepare_marks(
    photo: Photo,
    lit: Any = None,
    shadow: Any = None,
    mask: Any = None,
    *,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
) -> Marks:
    """Check the marks against a photo. With ``auto``, either stroke may be missing.

    A touch-up may also come alone, and then no shadow is looked for.
    """
    retouching = prepare_retouching(photo, touch_up, restore)
    if retouching.touch_up is not None and mask is None and not auto:
        strokes = reduce_strokes(photo, lit, shadow, optional=True)
        if not (strokes.lit.any() or strokes.shadow.any()):
            return Marks(strokes, Detection(np.zeros_like(photo.valid)), retouching=retouching)
    return replace(_shadow_marks(photo, lit, shadow, mask, auto), retouching=retouching)


def with_retouching(photo: Photo, marks: Marks, touch_up: Any, restore: Any) -> Marks:
    """Add what the two retouching brushes painted to marks that came from elsewhere."""
    return replace(marks, retouching=prepare_retouching(photo, touch_up, restore))


def _shadow_marks(photo: Photo, lit: Any, shadow: Any, mask: Any, auto: bool) -> Marks:
    if mask is None:
        return Marks(reduce_strokes(photo, lit, shadow, optional=auto), auto=auto)
    if auto:
        raise DeshadowError("A mask says where the shadow is, so it cannot go with auto.")
    small = prepare_mask(photo, mask)
    if lit is None and shadow is None:
        return Marks(strokes_from_mask(photo, small), Detection(small))
    return Marks(prepare_strokes(photo, lit, shadow), Detection(small))


def with_edits(photo: Photo, marks: Marks, edits: Array | None) -> Marks:
    """Add what was painted on the mask: an array of any size, 1 where added, -1 where erased."""
    if edits is None or (marks.given and not marks.given.mask.any()):  # a touch-up alone
        return marks
    added, removed = (resize_mask(edits == sign, photo.valid.shape) for sign in (1, -1))
    return replace(marks, edits=Edits(added, removed))


def edit_detection(photo: Photo, detection: Detection, edits: Edits, auto: bool) -> Detection:
    """Apply what the user painted on the mask."""
    mask = (detection.mask | edits.added) & ~edits.removed & photo.valid
    if not auto:
        require_two_sides(photo, mask)
    painted = edits.added | edits.removed
    hints = tuple(h for h in detection.hints if not painted[int(h.row), int(h.column)])
    matte = detection.matte
    if matte is not None:
        matte = np.where(mask == detection.mask, matte, mask)
    spared = edits.removed if detection.spared is None else edits.removed | detection.spared
    return replace(detection, mask=mask, hints=hints, matte=matte, spared=spared & ~mask)


def _unchanged(values: dict[str, Any]) -> Stages:
    """The stages of a photo in which there is no shadow to remove."""
    photo, detection = values["photo"], values["detection"]
    dense = DenseScale(np.ones_like(photo.bands))
    nothing, fusion = relight(dense), fuse_brightness(values["ground"])
    detection = replace(detection, mask=np.zeros_like(detection.mask))
    final = replace(nothing, retouching=values["retouching"])
    return Stages(
        photo, values["strokes"], detection, fusion, dense=dense, relit=nothing, final=final
    )


class Pipeline:
    """Runs the stages, and on later runs only those whose inputs have changed.

    ``network`` is asked for the network by each run that needs it. If it gives none, the run
    detects by colour. Likewise ``refiner``, without which the scale stays a draft.
    """

    def __init__(
        self, network: Callable[[Progress], Network | None], refiner: Callable[[], Refiner | None]
    ) -> None:
        self._supply, self._refiner = network, refiner
        self._last: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def _call(self, name: str, function: Callable[..., Any], values: dict[str, Any]) -> Any:
        arguments = {name: values[name] for name in arguments_of(function)}
        # Stage outputs compare by identity, and parameters by value.
        key = (function, *arguments.values())
        if name not in self._last or self._last[name][0] != key:
            self._last[name] = key, function(**arguments)
        return self._last[name][1]

    def _network(
        self, photo: Photo, marks: Marks, method: str, parameters: Parameters, progress: Progress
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
        if not (marks.strokes.lit.any() and marks.strokes.shadow.any()):
            why = "could not be loaded" if wanted else 'takes method "refined", detector "network"'
            raise DeshadowError(
                f"Finding shadows unaided needs the network, which {why}. "
                "Without it, draw one stroke in the light and one in the shadow."
            )
        require_contrast(photo, marks.strokes)
        return None

    def _step(self, step: Step, method: str, marks: Marks, values: dict[str, Any]) -> None:
        given = marks.given if step.output == "detection" else None
        values[step.output] = given or self._call(step.output, step.function(method), values)
        if step.output == "detection" and marks.edits is not None:
            values["detection"] = self._call("edited", edit_detection, values)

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
        network = self._network(photo, marks, method, parameters, progress)
        values = {"photo": photo, "network": network, **vars(marks)}
        values |= vars(parameters.under(method))
        if method == "refined":
            inset = self._call("inset", without_surround, values)
            values |= {"photo": as_marked(photo, inset, marks.strokes), "refiner": self._refiner()}
        for done, step in enumerate(STEPS):
            progress(step.label, done / (len(STEPS) + 1))
            try:
                self._step(step, method, marks, values)
            except DeshadowError:
                # What was found unaided has no edge to measure, and so was no shadow.
                if not marks.auto or "detection" not in values or marks.strokes.shadow.any():
                    raise
                return _unchanged(values)
            if step.output == "detection" and not values["detection"].mask.any():
                return _unchanged(values)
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


def teach(
    pipeline: Pipeline, photo: Photo, marks: Marks, method: str, parameters: Parameters
) -> Lesson:
    """Detect the shadow in the marked photo, and keep its colours."""
    stages = pipeline.run(photo, marks, method, parameters, until="detection")
    return learn_lesson(photo, stages.detection.mask)
