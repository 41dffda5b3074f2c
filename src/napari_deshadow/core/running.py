"""Run a list of stages on one working copy, and keep what the next run can use again."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any

import numpy as np

from .errors import DeshadowError
from .inputs.photo import Photo
from .inputs.strokes import (
    require_contrast,
)
from .numerics.morphology import distance_to
from .paper.relighting import relight
from .refined.lighting.penumbra import fuse_brightness
from .refined.lighting.spreading import needs_edge
from .refined.surround import as_marked, without_surround
from .result import Stages
from .stages import DenseScale, Detection, EdgeStages, Edits, Marks, require_two_sides
from .types import Progress


@dataclass(frozen=True)
class Step:
    """One stage. Its functions' arguments name the earlier outputs and parameters they need."""

    output: str
    label: str
    paper: Callable[..., Any]
    refined: Callable[..., Any] | None = None
    on_edge: bool = False
    """Whether it measures the edge. The refined method can often put that off until asked."""

    def function(self, method: str) -> Callable[..., Any]:
        """The function that a method runs here."""
        return self.refined if method == "refined" and self.refined else self.paper


@cache
def arguments_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of what a stage reads."""
    return tuple(inspect.signature(function).parameters)


def edit_detection(photo: Photo, detection: Detection, edits: Edits, auto: bool) -> Detection:
    """Apply what the user painted on the mask."""
    mask = (detection.mask | edits.added) & ~edits.removed & photo.valid
    if not auto:
        require_two_sides(photo, mask)
    painted = edits.added | edits.removed
    hints = tuple(h for h in detection.hints if not painted[int(h.row), int(h.column)])
    matte, spared = detection.matte, edits.removed
    if matte is not None:
        erased = detection.mask & ~mask
        if erased.any():  # An erased shadow takes its penumbra with it.
            spared = spared | (distance_to(erased) < distance_to(mask))
        matte = np.where(mask == detection.mask, matte * ~spared, mask)
    if detection.spared is not None:
        spared = spared | detection.spared
    return replace(detection, mask=mask, hints=hints, matte=matte, spared=spared & ~mask)


def _unchanged(values: dict[str, Any]) -> Stages:
    """The stages of a photo in which there is no shadow to remove."""
    photo, detection = values["photo"], values["detection"]
    dense = DenseScale(np.ones_like(photo.bands))
    nothing, edge = relight(dense), partial(EdgeStages, fuse_brightness(values["ground"]))
    detection = replace(detection, mask=np.zeros_like(detection.mask))
    final = replace(nothing, retouching=values["retouching"])
    return Stages(
        photo,
        values["strokes"],
        detection,
        measure_edge=edge,
        dense=dense,
        relit=nothing,
        final=final,
    )


def _edge_of(values: dict[str, Any]) -> EdgeStages:
    return EdgeStages(**{item.name: values.get(item.name) for item in fields(EdgeStages)})


def _measure_edge(steps: tuple[Step, ...], ground: Photo, detection: Detection) -> EdgeStages:
    """Run the refined method's edge stages late, as far as there is an edge to measure."""
    values = {"photo": ground, "ground": ground, "detection": detection}
    with suppress(DeshadowError):
        for step in steps:
            if step.on_edge:
                function = step.function("refined")
                values[step.output] = function(*(values[name] for name in arguments_of(function)))
    return _edge_of(values)


class _CancelledError(Exception):
    """Carries a caller's own error past the handlers of the stages' errors."""


@contextmanager
def cancellable(progress: Progress) -> Iterator[Progress]:
    """A progress callback that ends the run even by raising a `DeshadowError`."""

    def report(step: str, share: float) -> None:
        try:
            progress(step, share)
        except DeshadowError as error:
            raise _CancelledError(error) from error

    try:
        yield report
    except _CancelledError as cancelled:
        raise cancelled.args[0] from None


class Runner:
    """Runs the stages on one working copy, each again only when its inputs have changed."""

    def __init__(self, steps: tuple[Step, ...]) -> None:
        self._steps = steps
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
        values = settings | {"photo": photo, **vars(marks)}
        if values["method"] == "refined":
            inset = self.call("inset", without_surround, values)
            values["photo"] = as_marked(photo, inset, marks.strokes)
        return values

    def advance(self, values: dict[str, Any], until: str, progress: Progress) -> None:
        """Add to ``values`` the outputs that they lack, up to ``until`` or an empty mask."""
        edge_wanted = any(step.on_edge and step.output == until for step in self._steps)
        for done, step in enumerate(self._steps):
            if step.on_edge and not (edge_wanted or _needs_edge(values)):
                values[step.output] = None
            elif step.output not in values:
                progress(step.label, done / (len(self._steps) + 1))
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
        measure = partial(replace, _edge_of(values))
        if "fusion" in values and values["fusion"] is None:
            measure = partial(_measure_edge, self._steps, values["ground"], values["detection"])
        names = ({item.name for item in fields(Stages)} - {"windows"}) & values.keys()
        return Stages(**{name: values[name] for name in names}, measure_edge=measure)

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
        require_usable(photo, marks, settings)
        return self.complete(self.start(photo, marks, settings), until, progress)


def _needs_edge(values: dict[str, Any]) -> bool:
    return needs_edge(values["ground"], values["detection"], values["lighting"])


def _found(values: dict[str, Any]) -> bool:
    return "detection" not in values or bool(values["detection"].mask.any())


def require_usable(photo: Photo, marks: Marks, settings: dict[str, Any]) -> None:
    """Refuse marks that the detector cannot use at this photo's working size."""
    if marks.doubt:
        raise marks.doubt
    if marks.given is None and settings["network"] is None:
        require_contrast(photo, marks.strokes)
