"""The stages in order."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any

import numpy as np

from .errors import DeshadowError
from .inputs.parameters import Parameters, check_method, wants_network
from .inputs.photo import Photo
from .inputs.places import Place
from .inputs.retouching import Retouching, prepare_retouching
from .inputs.strokes import (
    Strokes,
    as_marks,
    checked_strokes,
    prepare_mask,
    reduce_strokes,
    require_contrast,
    strokes_from_mask,
    working_strokes,
)
from .numerics.compiling import serial_opencv
from .numerics.morphology import shrink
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
from .refined.surround import RIM, as_marked, without_surround
from .rendering import render, render_box
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .rendering.warmth import warm
from .result import Stages
from .stages import DenseScale, Detection, Drawn, Edits, Marks, Relighting, require_two_sides
from .types import Array, Box, Progress, no_progress
from .windows.closer import Closer, Overview
from .windows.planning import MIN_GAIN, small_shadows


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


def _reduced_marks(photo: Photo, strokes: dict[str, Array], mask: Any, auto: bool) -> Marks:
    if mask is None:
        return Marks(working_strokes(photo, strokes), auto=auto)
    small = prepare_mask(photo, mask)
    if not strokes:
        return Marks(strokes_from_mask(photo, small), Detection(small))
    require_contrast(photo, reduced := working_strokes(photo, strokes))
    return Marks(reduced, Detection(small))


def _shadow_marks(photo: Photo, lit: Any, shadow: Any, mask: Any, auto: bool) -> Marks:
    if mask is not None:
        if auto:
            raise DeshadowError("A mask says where the shadow is, so it cannot go with auto.")
        mask = as_marks(mask, "mask", photo)
    optional = auto or (mask is not None and lit is None and shadow is None)
    strokes = checked_strokes(photo, lit, shadow, optional)
    drawn = Drawn(**strokes, mask=mask)
    try:
        return replace(_reduced_marks(photo, strokes, mask, auto), drawn=drawn)
    except DeshadowError as doubt:
        # Marks that are too fine for the working copy may do very well in a window.
        nothing = np.zeros_like(photo.valid)
        given = None if mask is None else Detection(nothing)
        marks = Marks(Strokes(nothing, nothing), given, auto=auto, drawn=drawn, doubt=doubt)
        asked = marks.asked & photo.valid
        if not asked.any() or (asked != small_shadows(Place.of(photo), asked)).any():
            raise
        return marks


def with_edits(photo: Photo, marks: Marks, edits: Array | None) -> Marks:
    """Add what was painted on the mask: an array of any size, 1 where added, -1 where erased."""
    touch_up_alone = marks.given and not (marks.given.mask.any() or marks.doubt)
    if edits is None or touch_up_alone:
        return marks
    added, removed = (resize_mask(edits == sign, photo.valid.shape) for sign in (1, -1))
    return replace(marks, edits=Edits(added, removed), drawn=replace(marks.drawn, edits=edits))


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


class _Cache:
    """Runs the stages on one working copy, each again only when its inputs have changed."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def call(self, name: str, function: Callable[..., Any], values: dict[str, Any]) -> Any:
        """The output of a function, given those of ``values`` that it names."""
        arguments = {name: values[name] for name in arguments_of(function)}
        # Marks, detections and parameters compare by value, and all else by identity.
        key = (function, *arguments.values())
        if name not in self._last or self._last[name][0] != key:
            self._last[name] = key, function(**arguments)
        return self._last[name][1]

    def start(self, photo: Photo, marks: Marks, settings: dict[str, Any]) -> dict[str, Any]:
        """All that the first stage may read."""
        values = settings | {"photo": photo, **_fields(marks)}
        if values["method"] == "refined":
            inset = self.call("inset", without_surround, values)
            values["photo"] = as_marked(photo, inset, marks.strokes)
        return values

    def advance(self, values: dict[str, Any], until: str, progress: Progress) -> None:
        """Add to ``values`` the outputs that they lack, up to ``until`` or an empty mask."""
        for done, step in enumerate(STEPS):
            if step.output not in values:
                progress(step.label, done / (len(STEPS) + 1))
                given = values["given"] if step.output == "detection" else None
                function = step.function(values["method"])
                values[step.output] = given or self.call(step.output, function, values)
                if step.output == "detection" and values["edits"] is not None:
                    values["detection"] = self.call("edited", edit_detection, values)
            if step.output == until or not _found(values):
                return

    def complete(self, values: dict[str, Any], until: str, progress: Progress) -> Stages:
        """The stages up to ``until``."""
        try:
            self.advance(values, until, progress)
        except DeshadowError:
            # What was found unaided has no edge to measure, and so was no shadow.
            unasked = values["auto"] and not values["strokes"].shadow.any()
            if "detection" not in values or not (unasked or values.get("windows")):
                raise
            return _unchanged(values)
        if not _found(values):
            return _unchanged(values)
        names = {item.name for item in fields(Stages)} - {"windows"}
        return Stages(**{name: values[name] for name in names & values.keys()})

    def run(
        self,
        photo: Photo,
        marks: Marks,
        *,
        settings: dict[str, Any],
        until: str,
        progress: Progress,
    ) -> Stages:
        """A whole run, with no windows."""
        _require_usable(photo, marks, settings)
        return self.complete(self.start(photo, marks, settings), until, progress)


def _fields(marks: Marks) -> dict[str, Any]:
    return {item.name: getattr(marks, item.name) for item in fields(marks)}


def _found(values: dict[str, Any]) -> bool:
    return "detection" not in values or bool(values["detection"].mask.any())


def _require_usable(photo: Photo, marks: Marks, settings: dict[str, Any]) -> None:
    """Refuse marks that the detector cannot use at this photo's working size."""
    if marks.doubt:
        raise marks.doubt
    if marks.given is None and settings["network"] is None:
        require_contrast(photo, marks.strokes)


def _left_over(photo: Photo, detection: Detection, settled: Edits) -> Detection:
    """The overview's detection, less what the windows have settled."""
    return edit_detection(photo, detection, settled, auto=True)


class Pipeline:
    """Runs the stages, and on later runs only those whose inputs have changed.

    ``network`` is asked for the network by each run that needs it. If it gives none, the run
    detects by colour. Likewise ``refiner``, without which the scale stays a draft.
    """

    def __init__(
        self, network: Callable[[Progress], Network | None], refiner: Callable[[], Refiner | None]
    ) -> None:
        self._supply, self._refiner = network, refiner
        self._cache, self._closer = _Cache(), Closer(_Cache)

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
        values, fault = self._cache.start(photo, marks, settings), None
        self._cache.advance(values, "ground", progress)
        try:
            _require_usable(photo, marks, settings)
            self._cache.advance(values, "detection", progress)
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
            partial(_Cache.run, settings=settings, until=until),
            lambda step, share: progress(step, (done + share) / (len(STEPS) + 1)),
        )
        if (settled & mask).any():
            values["settled"] = Edits(np.zeros_like(settled), settled)
            values["detection"] = self._cache.call("left over", _left_over, values)
        stages = self._cache.complete(values | {"windows": windows}, until, progress)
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
        if method == "refined":
            settings["refiner"] = self._refiner()
            if closer and photo.reduction >= MIN_GAIN:
                return self._in_windows(photo, marks, settings, until, progress)
        return self._cache.run(photo, marks, settings=settings, until=until, progress=progress)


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
