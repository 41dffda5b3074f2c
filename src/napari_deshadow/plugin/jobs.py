"""One run, from a snapshot of the user's layers to pictures. Touches no layer and no Qt."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.inputs.parameters import Parameters
from ..core.inputs.photo import Photo, prepare_photo
from ..core.pipeline import STEPS, Pipeline, finish, prepare_marks, with_edits
from ..core.rendering import render
from ..core.result import Result
from ..core.stages import Marks
from ..core.types import Array, Progress, no_progress
from ..io.network import supply_network
from ..io.strokes import split_strokes
from .drawing import Raster
from .geometry import Plane
from .pictures import Picture, reduced, step_pictures
from .strokes_layer import LIT, SHADOW

LAST_STEP = STEPS[-1].output


@dataclass(frozen=True)
class Drawn:
    """The user's marks, as captured."""

    own: Raster | None = None
    """The plugin's strokes layer."""
    both: Raster | None = None
    """A user's Labels layer with both strokes."""
    lit: Raster | None = None
    shadow: Raster | None = None
    mask: Raster | None = None
    edits: Array | None = field(default=None, compare=False)

    def resolve(
        self, photo: Photo, everything: bool = False
    ) -> tuple[Array | None, Array | None, Array | None, list[str]]:
        """The lit strokes, the shadow strokes and the mask at full size, and what was assumed."""
        lit = shadow = note = None
        mask = None if self.mask is None else self.mask() != 0
        if mask is not None and not everything:  # strokes do not count beside a mask
            return None, None, mask, []
        if self.both is not None:
            lit, shadow, note = split_strokes(self.both(), lambda: photo, "the strokes layer")
        elif self.own is not None:
            labels = self.own()
            lit, shadow = labels == LIT, labels == SHADOW
        lit = lit if self.lit is None else self.lit() != 0
        shadow = shadow if self.shadow is None else self.shadow() != 0
        if everything:
            lit, shadow = (np.zeros(photo.shape, bool) if m is None else m for m in (lit, shadow))
        return lit, shadow, mask, [note] if note else []


@dataclass(frozen=True, eq=False)
class Request:
    """All that a run needs."""

    plane: Plane
    data: Any
    """The layer's data, which may be lazy."""
    selector: tuple[int | slice, ...]
    placement: list[float]
    options: dict[str, Any]
    drawn: Drawn
    method: str
    parameters: Parameters
    until: str
    live: bool
    """A live run trusts the photo's pixels to be as they were, and leaves visibility alone."""

    def asks_the_same_as(self, other: "Request") -> bool:
        """Whether the two would give the same pictures in the same place."""
        names = ("selector", "options", "method", "parameters", "until", "placement", "drawn")
        return (
            self.data is other.data
            and self.drawn.edits is other.drawn.edits
            and all(getattr(self, name) == getattr(other, name) for name in names)
        )


@dataclass(frozen=True, eq=False)
class Delivery:
    """A part of a run's output, ready to show."""

    request: Request
    pictures: list[Picture]
    result: Result | None = None
    notes: list[str] = field(default_factory=list)
    final: bool = False


def _same_marks(first: Marks, second: Marks) -> bool:
    masks = [marks.given and marks.given.mask for marks in (first, second)]
    return (
        np.array_equal(first.strokes.lit, second.strokes.lit)
        and np.array_equal(first.strokes.shadow, second.strokes.shadow)
        and np.array_equal(*masks)  # type: ignore[arg-type]
    )


class Engine:
    """Runs requests for one photo, and keeps whatever the next run can use again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pipeline = Pipeline(supply_network)
        self._photo: tuple[Request, Photo] | None = None
        self._marks: Marks | None = None

    def _photo_for(self, request: Request) -> Photo:
        last, known = self._photo or (None, None)
        same = bool(
            last
            and last.data is request.data
            and (last.selector, last.options) == (request.selector, request.options)
        )
        if known and same and request.live:
            return known
        photo = prepare_photo(np.asanyarray(request.data[request.selector]), **request.options)
        if known and same and np.shares_memory(known.pixels[:1, :1], photo.pixels[:1, :1]):
            unchanged = known.level == photo.level and np.array_equal(known.bands, photo.bands)
            photo = known if unchanged and np.array_equal(known.valid, photo.valid) else photo
        self._photo = replace(request, drawn=Drawn()), photo
        return photo

    def result(self, request: Request) -> Result:
        """Run a whole request for its result alone."""
        return next(done.result for done in self.run(request, no_progress) if done.result)

    def run(self, request: Request, progress: Progress) -> Iterator[Delivery]:
        """Yield a large photo's preview, then the result, then the steps."""
        with self._lock:
            progress("Reading the photo", 0.0)
            photo = self._photo_for(request)
            lit, shadow, mask, notes = request.drawn.resolve(photo)
            marks = prepare_marks(photo, lit, shadow, mask)
            if self._marks is None or not _same_marks(self._marks, marks):
                self._marks = marks
            marks = with_edits(photo, self._marks, request.drawn.edits)
            stages = self._pipeline.run(
                photo,
                marks,
                request.method,
                request.parameters,
                until=request.until,
                progress=progress,
            )
        if stages.final is not None:
            if (small := reduced(photo)) is not photo:
                zoom = np.divide(photo.shape, small.shape)
                yield Delivery(
                    request, [Picture("preview", "photo", render(small, stages.final), zoom)]
                )
            result = Result(finish(stages, progress), request.method, request.parameters, stages)
            advice = dict.fromkeys(hint.advice for hint in result.hints)
            notes += [*result.notes, *(f"At a yellow ring: {text}" for text in advice)]
            yield Delivery(request, [Picture("result", "photo", result.image)], result)
        for picture in step_pictures(stages):  # one by one, so that a new stroke can cut in
            yield Delivery(request, [picture])
        yield Delivery(request, [], notes=notes, final=True)
