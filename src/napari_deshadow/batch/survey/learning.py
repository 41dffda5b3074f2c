"""Learn from a few windows what serves the whole survey: the working scale, and the look."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import DeshadowError
from ...core.inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ...core.inputs.strokes import Strokes, evenly, strokes_from_mask
from ...core.marking import check_mask_or_auto
from ...core.numerics.boxes import enlarged, whole
from ...core.numerics.compiling import serial_opencv
from ...core.pipeline import Pipeline
from ...core.stages import Marks
from ...core.types import Array, Progress, no_progress
from ...io.network import new_pipeline, supply_network
from ...io.presets import Preset
from .engine import Survey
from .grid import MARGIN, SIDE, STRIDE, THICK, Grid
from .look import Look, radii, region_steps, touching, usual
from .patches import Marking, Patch, Patches, as_patches, drawn
from .recipes import Finder, View, run_in
from .source import Source, as_levels

SCALES = (1, 2, 4)  # full-size pixels a working pixel; coarser work is for the higher tiers
USUAL_SCALE, MAX_SCALE = 2, 64
MIN_RADIUS = {2: 30, 4: 160}  # full-size pixels that the usual shadow needs, by scale
SPECK = 2.5  # working pixels of radius
WINDOW_BYTES = 48 << 20
TEACHERS = 4  # strokes of either kind that are studied
SAMPLED, SEARCHED = 4, 25  # windows with shadow that are wanted, and that are tried for it


@dataclass
class _Student:
    """Gathers what the windows that it is shown have to say."""

    source: Source
    preset: Preset
    marking: Marking
    network: bool
    progress: Progress
    steps: list[Array] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    """The shadows' radii, in full-size pixels."""
    found: list[Patch] = field(default_factory=list)
    """The shadows that strokes mark."""

    def view(self, middle: Array, scale: int) -> View | None:
        rows, columns = (
            slice(start := max(min(int(at / scale) - SIDE // 2, n - SIDE), 0), min(start + SIDE, n))
            for at, n in zip(middle, Grid(self.source.shape, scale).lengths, strict=True)
        )
        pixels = self.source.read(box := (rows, columns), scale, self.progress)
        return None if pixels.blank else View.of(self.source, box, scale, pixels, scale)

    @property
    def first_scale(self) -> int:
        return _fitting(USUAL_SCALE, self.source)

    def detect(self, view: View, marks: Marks, pipeline: Pipeline, marked_only: bool) -> Array:
        settings = replace(self.preset.parameters, marked_only=marked_only)
        self.progress("Learning", 0.0)
        options = {"method": self.preset.method, "parameters": settings, "until": "detection"}
        return run_in(view, pipeline, marks, **options).detection.mask

    def detect_unaided(self, view: View, pipeline: Pipeline) -> Array:
        nothing = np.zeros_like(view.photo.valid)
        return self.detect(view, Marks(Strokes(nothing, nothing), auto=True), pipeline, False)

    def note_sizes(self, view: View, mask: Array) -> None:
        found = radii(mask)[1]
        self.sizes += (found[found >= SPECK] * view.scale).tolist()

    def _marked(self, view: View, pipeline: Pipeline, auto: bool) -> Array:
        strokes = view.strokes(self.marking)
        marks = Marks(strokes, auto=self.network and (auto or not strokes.lit.any()))
        return touching(self.detect(view, marks, pipeline, True), strokes.shadow)

    def study_shadow(self, points: Array, lit: Array, auto: bool) -> None:
        """Find the shadow under a stroke, in a window that is just large enough for it."""
        if len(lit):
            away, nearest = KDTree(lit).query(evenly(points, 200))
            if not self.network or away.min() < max(STRIDE, np.ptp(points, axis=0).max()):
                points = np.vstack([points, lit[nearest[away.argmin()]]])
        middle, scale = (points.min(axis=0) + points.max(axis=0)) / 2, self.first_scale
        while STRIDE * scale < np.ptp(points, axis=0).max():
            scale *= 2
        while True:
            view, pipeline = self.view(middle, scale), new_pipeline()
            if view is None or not view.strokes(self.marking).shadow.any():
                raise DeshadowError("The shadow stroke lies on no-data only. Draw it elsewhere.")
            mask = self._marked(view, pipeline, auto)
            if scale >= MAX_SCALE or not self._cut(view, mask):
                break
            scale *= 2
        self.found.append(Patch(mask, enlarged(view.box, scale)))
        self.steps += usual(region_steps(view.photo, mask)[1])
        self.note_sizes(view, mask)
        if self.network and mask.any():
            seen = self.detect_unaided(view, pipeline)
            self.note_sizes(view, seen & ~touching(seen, mask))

    def _cut(self, view: View, mask: Array) -> bool:
        """Whether a marked shadow goes on beyond a window, and the rest of it is needed."""
        lengths = Grid(self.source.shape, view.scale).lengths
        beyond = any(
            (span.start > 0 and mask.take(0, axis).any())
            or (span.stop < length and mask.take(-1, axis).any())
            for axis, (span, length) in enumerate(zip(view.box, lengths, strict=True))
        )
        return beyond and (self.preset.parameters.marked_only or radii(mask)[1].max() > THICK)

    def look(self) -> Look:
        """The shadows' steps, and those of the dark things that lie under lit strokes."""
        look = Look(tuple(self.steps), radius=self.radius)
        lit = _strokes(self.marking.lit, self.source.shape) if self.marking.mask is None else ()
        for points in islice(lit, TEACHERS):
            if view := self.view(points[len(points) // 2], self.first_scale):
                look = look.with_lookalike(view.photo, **vars(view.strokes(self.marking)))
        return look

    def sample(self, scale: int) -> None:
        """With no stroke to say where, look here and there until some shadows have been seen."""
        steps, grid = [], Grid(self.source.shape, scale)
        windows = grid.bearing_on(whole(grid.shape))
        for number in np.random.default_rng(0).permutation(len(windows))[:SEARCHED]:
            box, given = grid.window(windows[number]), self.marking.mask
            if given is not None and not (mask := drawn(given, box, grid.scale)).any():
                continue
            pixels = self.source.read(box, grid.scale, self.progress)
            view = (
                None if pixels.blank else View.of(self.source, box, grid.scale, pixels, grid.scale)
            )
            if view is None or (given is None and not Look().may_be_in(view.photo)):
                continue
            mask = self.detect_unaided(view, new_pipeline()) if given is None else mask
            if (mask := mask & view.photo.valid).any() and (view.photo.valid & ~mask).any():
                self.note_sizes(view, mask)
                steps.append((view, mask, region_steps(view.photo, mask)[1]))
            if len(steps) == SAMPLED:
                break
        if steps:
            self.steps += usual(np.vstack([it[2] for it in steps]))
        if steps and self.marking.mask is not None and not self.steps:
            strokes_from_mask(steps[0][0].photo, steps[0][1])  # says what is wrong with it

    @property
    def radius(self) -> float:
        return float(np.quantile(self.sizes or [0], 0.5, method="lower"))

    def scale(self) -> int:
        """The coarsest at which the usual shadow is still well drawn."""
        if not self.sizes:
            return self.first_scale
        return max(it for it in SCALES if self.radius >= MIN_RADIUS.get(it, 0))


def _fitting(scale: int, source: Source) -> int:
    """A scale, or a finer one at which a window is small in memory, and mostly filled."""
    heavy = (SIDE * scale) ** 2 * source.channels * source.dtype.itemsize > WINDOW_BYTES
    small = max(source.shape) <= 0.75 * SIDE * scale or min(source.shape) < MARGIN * scale
    return _fitting(scale // 2, source) if scale > 1 and (heavy or small) else scale


def _strokes(patches: Patches, shape: tuple[int, int]) -> Iterator[Array]:
    """Each stroke's (N, 2) places on the survey, the largest first."""
    found = [region for patch in patches for region in patch.regions()]
    for points, _ in sorted(found, key=lambda region: -region[1]):
        if len(points := points[((points >= 0) & (points < shape)).all(axis=1)]):
            yield evenly(points, 2000)


def _covered(patches: list[Patch], points: Array) -> bool:
    row, column = (slice(int(at), int(at) + 1) for at in points[len(points) // 2])
    return bool(drawn(tuple(patches), (row, column), 1).any())


def _from_strokes(student: _Student, auto: bool) -> Marking:
    """Study the strokes, and give the marks by which every window is then to go."""
    marking, only = student.marking, student.preset.parameters.marked_only
    lit, shadow = (list(_strokes(it, student.source.shape)) for it in (marking.lit, marking.shadow))
    for name, place, given in (("lit", "the light", lit), ("shadow", "the shadow", shadow)):
        if not given and not auto:
            raise DeshadowError(f"The {name} stroke is missing. Draw one in {place}.")
    if not (student.network or (lit and shadow)):
        raise DeshadowError(
            'Finding shadows unaided needs the network: method "refined", detector "network". '
            "Without it, draw one stroke in the light and one in the shadow."
        )
    for points in shadow:
        if (only or len(student.found) < TEACHERS) and not _covered(student.found, points):
            student.study_shadow(points, np.vstack([np.empty((0, 2)), *lit]), auto)
    if only:
        return replace(marking, mask=tuple(it for own in student.found for it in own.parts()))
    if not (student.steps or auto):
        raise DeshadowError("Found no shadow. Draw a longer stroke inside a shadow.")
    if auto:
        student.sample(student.first_scale)
    if not student.sizes and student.first_scale > 1:  # they may be too small to see
        student.sample(1)
    return marking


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
    marking = Marking(
        as_patches(lit, "lit stroke", source.shape),
        as_patches(shadow, "shadow stroke", source.shape),
        None if mask is None else as_patches(mask, "mask", source.shape, lazy=True),
        as_patches(touch_up, "touch-up", source.shape),
        as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    if marking.mask == ():
        raise DeshadowError("The mask is empty, so there is no shadow to remove.")
    if mask is None and marking.touch_up and not (auto or marking.lit or marking.shadow):
        marking = replace(marking, mask=())
    searching = marking.mask is None
    network = searching and preset.uses_network and supply_network(progress) is not None
    if searching and not network:
        preset = _by_colour(preset)
    student = _Student(source, preset, marking, network, progress)
    if searching:
        marking = _from_strokes(student, auto)
    elif marking.mask:
        student.sample(student.first_scale)
    return Survey(
        source, Finder(preset, marking, student.look()), _fitting(student.scale(), source)
    )


def taught_by(
    teacher: Survey, levels: Any, touch_up: Any, restore: Any, told: dict[str, Any]
) -> Survey:
    """Another survey, in which shadows look as they do in a marked one."""
    source, old = Source.of(as_levels(levels), no_progress, **told), teacher.finder
    if not old.look.steps:
        raise DeshadowError("The marked photo's shadow is too small to learn from.")
    marking = Marking(
        touch_up=as_patches(touch_up, "touch-up", source.shape),
        restore=as_patches(restore, "area to restore", source.shape, lazy=True),
    )
    preset = old.preset if old.preset.uses_network and supply_network() else _by_colour(old.preset)
    return Survey(source, Finder(preset, marking, old.look), _fitting(teacher.grid.scale, source))


def _by_colour(preset: Preset) -> Preset:
    """Every worker must detect as this process does, whether or not it can get the network."""
    return replace(preset, parameters=replace(preset.parameters, detector="colour"))
