"""A survey that has been learned, of which any part can be relit on demand."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any
from uuid import uuid4

import numpy as np

from ...core.errors import DeshadowError
from ...core.inputs.retouching import Retouching
from ...core.numerics.boxes import pieces, sides, whole, within
from ...core.numerics.compiling import serial_opencv
from ...core.rendering import render
from ...core.stages import Relighting
from ...core.types import Array, Box, Progress, no_progress
from ...io.memo import Memo
from .changes import Change, blended, differing
from .grid import RATIO, STRIDE, THICK, Grid, Index
from .patches import drawn
from .recipes import Finder, Recipe, View
from .source import Pixels, Source, fetch

CHANGE_BYTES, RECIPE_BYTES = 192 << 20, 96 << 20
MIN_WORKING_SIDE = 4  # pixels


class _Chain(tuple[Recipe, ...]):
    """The recipes of a coarse window and of those that hold it, the coarsest first."""

    @property
    def nbytes(self) -> int:
        return sum(recipe.nbytes for recipe in self)


class Survey:
    """Relights any box of a lazy picture. A pixel's result does not depend on the box.

    `learn_survey` makes one. Any number of threads may share it.
    """

    def __init__(self, source: Source, finder: Finder, scale: int, name: str = "") -> None:
        self.source, self.grid, self.finder = source, Grid(source.shape, scale), finder
        self._name = name or uuid4().hex
        self._changes, self._recipes = Memo(CHANGE_BYTES), Memo(RECIPE_BYTES)
        self._previews: dict[int, Survey] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (_Parcel(self._name, self.source, self.finder, self.grid.scale),)

    @property
    def tile(self) -> int:
        """The side, in full-size pixels, of the squares that are worked on."""
        return STRIDE * self.grid.scale

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the values."""
        return self.source.encoding.notes

    def _under(self, grid: Grid, index: Index, progress: Progress) -> _Chain:
        """What the coarser tiers do to a window."""
        if (coarser := grid.coarser) is None:
            return _Chain()
        parent = coarser.holding(index)
        make = partial(self._coarse, coarser, parent, progress)
        return self._recipes.get((coarser.tier, parent), make)

    def _coarse(self, grid: Grid, index: Index, progress: Progress) -> _Chain:
        box, scale = grid.window(index), grid.scale
        pixels = self.source.read(box, scale, progress)
        view = View.of(self.source, box, scale, pixels, scale)
        bright = self.source.bright
        if view is None or not self.finder.may_be_thick(view, bright, THICK / RATIO):
            return _Chain()
        beyond = self.finder.may_be_thick(view, bright, THICK)
        chain = self._under(grid, index, progress) if beyond else _Chain()
        if (relit := _through(chain, pixels, box, scale)) is not pixels:
            view = View.of(self.source, box, scale, relit, scale) or view
        recipe = self.finder.recipe(view, _taken(chain, box, scale), True, progress)
        return chain if recipe is None else _Chain([*chain, recipe.without_pixels()])

    @serial_opencv
    def change_in(self, index: Index, progress: Progress = no_progress) -> Change | None:
        """Relight one of the finest windows."""
        box, scale, marking = self.grid.window(index), self.grid.scale, self.finder.marking
        full = self.grid.full_size(box)
        if (original := self.source.read(full)).blank:
            return None
        chain = self._under(self.grid, index, progress)
        pixels = _through(chain, original, full, 1)
        view = View.of(self.source, box, scale, pixels, 1)
        if view and (
            recipe := self.finder.recipe(view, _taken(chain, box, scale), False, progress)
        ):
            pixels = recipe.applied(pixels, full, 1)
        relit = pixels.values
        if view and marking.touch_up and (brushed := drawn(marking.touch_up, full, 1)).any():
            relit = _touched_up(view, pixels, brushed, self.tile)
        if relit is original.values:
            return None
        if marking.restore:
            relit = np.where(drawn(marking.restore, full, 1)[..., None], original.values, relit)
        return Change.between(original.values, relit, full)

    def original(self, box: Box) -> Array:
        """(h, w, C): a box as it is stored."""
        return np.atleast_3d(np.asarray(fetch(self.source.levels[0], box), self.source.dtype))

    def changed_by(self, original: Array, box: Box, changes: Mapping[Index, Change]) -> Array:
        """A box's `original`, with the changes in the windows that bear on it."""
        return blended(original, box, changes, self.grid, self.source.encoding)

    def _preview(self, level: int) -> "Survey":
        levels = self.source.levels
        if level not in range(len(levels)):
            raise DeshadowError(f"The survey has no level {level}, only 0 to {len(levels) - 1}.")
        if level and level not in self._previews:
            zoom = np.divide(self.source.shape, levels[level].shape[:2])
            marking, look = self.finder.marking.reduced(zoom.tolist()), self.finder.look
            look = replace(look, radius=look.radius / zoom.max())
            finder = replace(self.finder, marking=marking, look=look)
            scale = max(self.grid.scale >> round(np.log2(zoom.max())), 1)
            source = replace(self.source, levels=levels[level:])
            self._previews.setdefault(level, Survey(source, finder, scale))
        return self._previews[level] if level else self

    def _both(self, box: Box, progress: Progress) -> tuple[Array, Array]:
        spans = [span.indices(side) for span, side in zip(box, self.source.shape, strict=True)]
        if any(step != 1 for _, _, step in spans):
            raise DeshadowError("A box of a survey takes no step. Read a smaller level.")
        rows, columns = (slice(start, max(start, stop)) for start, stop, _ in spans)
        original = self.original(box := (rows, columns))
        relit, parts = original.copy(), pieces(box, (self.tile, self.tile))
        if min(self.grid.lengths) < MIN_WORKING_SIDE or not original.size:
            return original, relit
        for done, part in enumerate(parts):

            def tell(step: str, _: float, share: float = done / len(parts)) -> None:
                progress(step, share)

            tell("Relighting", 0)
            found = {
                index: self._changes.get(index, partial(self.change_in, index, tell))
                for index in self.grid.bearing_on(part)
            }
            if changes := {index: it for index, it in found.items() if it}:
                own = within(part, box)
                relit[own] = self.changed_by(original[own], part, changes)
        return original, relit

    def read(self, box: Box, level: int = 0, progress: Progress = no_progress) -> Array:
        """A box of a level, relit. Levels after the first are previews, from their own pixels."""
        relit = self._preview(level)._both(box, progress)[1]
        return relit if len(self.source.levels[0].shape) == 3 else relit[..., 0]

    def changed(self, box: Box, level: int = 0, progress: Progress = no_progress) -> Array:
        """(h, w): the pixels in a box that `read` changes."""
        return differing(*self._preview(level)._both(box, progress))

    def to_dask(self, level: int = 0) -> Any:
        """A level, relit, as a lazy array."""
        import dask.array

        preview = self._preview(level)
        shape, dtype = tuple(preview.source.levels[0].shape), self.source.dtype
        chunks = dask.array.core.normalize_chunks((preview.tile,) * 2 + shape[2:], shape)
        return dask.array.map_blocks(
            partial(_block, preview),
            chunks=chunks,
            dtype=dtype,
            meta=np.empty((0,) * len(shape), dtype),
            name=f"relit-{preview._name}",
        )


def _block(survey: Survey, block_info: Any = None) -> Array:
    rows, columns = (slice(*span) for span in block_info[None]["array-location"][:2])
    return survey.read((rows, columns))


class _Parcel:
    """A survey on its way to a worker, which knows it by its name."""

    def __init__(self, name: str, *parts: Any) -> None:
        self.name, self.parts = name, parts

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Parcel) and self.name == other.name


@lru_cache(maxsize=2)
def _received(parcel: _Parcel) -> Survey:
    """A worker's tasks share one copy, and so what it has found in the coarse windows."""
    source, finder, scale = parcel.parts
    return Survey(source, finder, scale, parcel.name)


def _through(chain: _Chain, pixels: Pixels, box: Box, scale: int) -> Pixels:
    for recipe in chain:
        pixels = recipe.applied(pixels, box, scale)
    return pixels


def _taken(chain: _Chain, box: Box, scale: int) -> Array:
    taken = np.zeros(sides(box), bool)
    for recipe in chain:
        taken |= recipe.claims(box, scale)
    return taken


def _touched_up(view: View, pixels: Pixels, brushed: Array, limit: int) -> Array:
    if brushed.all():
        raise DeshadowError(
            f"A touch-up on this survey must be under {limit} pixels across, so that it has "
            "surroundings to match."
        )
    photo = replace(view.photo, pixels=pixels.values, masked=pixels.missing)
    nothing = Relighting(whole((0, 0)), photo.bands[:0, :0], retouching=Retouching(brushed))
    return np.atleast_3d(render(photo, nothing))
