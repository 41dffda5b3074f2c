"""A survey that has been calibrated, of which any part can be relit on demand."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any
from uuid import uuid4

import numpy as np

from ...core.errors import DeshadowError
from ...core.model.patches import fetch, scale_down
from ...core.model.photo import MIN_SIDE
from ...core.numerics.boxes import pieces, within
from ...core.tiling.grid import MAX_STRIDE, Grid, Index
from ...core.tiling.scale import SCALES
from ...core.types import Array, Box, Progress, no_progress
from ...io.images.cache import Memo
from ...io.images.tiff.changes import changed_pixels
from .changes import Change, apply_changes
from .source import Pixels, Source
from .tiles import Instructions, TileRunner

CHANGE_BYTES = 192 << 20


class Survey:
    """Relights any box of a lazy picture. A pixel's result does not depend on the box.

    `learn_survey` makes one. Any number of threads may share it.
    """

    def __init__(
        self, source: Source, instructions: Instructions, scale: float, name: str = ""
    ) -> None:
        self.source = source
        self.instructions = instructions
        self.grid = Grid(source.shape, scale)
        self._name = name or uuid4().hex
        self._runner = TileRunner(source, instructions, self.grid)
        self._changes = Memo(CHANGE_BYTES)
        self._previews: dict[int, Survey] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_survey, (
            _SurveyState(self._name, self.source, self.instructions, self.grid.scale),
        )

    @property
    def tile(self) -> int:
        """The side, in full-size pixels, of the squares that are blended at a time."""
        return int(MAX_STRIDE * max(self.grid.scale, 1))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the values."""
        return self.source.encoding.notes

    def change_in(
        self, index: Index, progress: Progress = no_progress, *, pixels: Pixels | None = None
    ) -> Change | None:
        """Relight one tile of the `grid`, and return the pixels that change."""
        pixels = pixels or self.source.read(self.grid.place(index).box)
        return self._runner.relight(index, pixels, progress)

    def checksum(self, index: Index, *, pixels: Pixels | None = None) -> int:
        """Return a number that changes if a tile's pixels, or its part of a large mask, do."""
        pixels = pixels or self.source.read(self.grid.place(index).box)
        return self._runner.checksum(index, pixels)

    def original(self, box: Box) -> Array:
        """(h, w, C): a box as it is stored."""
        return np.atleast_3d(np.asarray(fetch(self.source.levels[0], box), self.source.dtype))

    def changed_by(self, original: Array, box: Box, changes: Mapping[Index, Change]) -> Array:
        """A box's `original`, with the changes in the tiles that bear on it."""
        return apply_changes(original, box, changes, self.grid, self.source.encoding)

    def _preview(self, level: int) -> "Survey":
        levels = self.source.levels
        if level not in range(len(levels)):
            raise DeshadowError(f"The survey has no level {level}, only 0 to {len(levels) - 1}.")
        if level and level not in self._previews:
            zoom = np.divide(self.source.shape, levels[level].shape[:2])
            reduce = partial(scale_down, zoom=zoom.tolist())
            instructions = replace(
                self.instructions,
                marks=self.instructions.marks.map(reduce),
                found=reduce(self.instructions.found),
            )
            scale = max(
                it for it in SCALES if it <= max(1.25 * self.grid.scale / zoom.max(), SCALES[0])
            )
            source = replace(self.source, levels=levels[level:])
            self._previews.setdefault(level, Survey(source, instructions, scale))
        return self._previews[level] if level else self

    def _both(self, box: Box, progress: Progress) -> tuple[Array, Array]:
        spans = [span.indices(side) for span, side in zip(box, self.source.shape, strict=True)]
        if any(step != 1 for _, _, step in spans):
            raise DeshadowError("A box of a survey takes no step. Read a smaller level.")
        rows, columns = (slice(start, max(start, stop)) for start, stop, _ in spans)
        original = self.original(box := (rows, columns))
        relit, parts = original.copy(), pieces(box, (self.tile, self.tile))
        if min(self.grid.lengths) < MIN_SIDE or not original.size:
            return original, relit
        for done, part in enumerate(parts):

            def tell(step: str, _: float, share: float = done / len(parts)) -> None:
                progress(step, share)

            tell("Relighting", 0)
            found = {
                index: self._changes.get(index, partial(self.change_in, index, tell))
                for index in self.grid.tiles_over(part)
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
        return changed_pixels(*self._preview(level)._both(box, progress))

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


@dataclass(frozen=True)
class _SurveyState:
    """A survey on its way to a worker, which knows it by its name."""

    name: str
    source: Source = field(compare=False)
    instructions: Instructions = field(compare=False)
    scale: float


@lru_cache(maxsize=2)
def _restore_survey(parcel: _SurveyState) -> Survey:
    """A worker's tasks share one copy, and so what it has found in the coarse tiles."""
    return Survey(parcel.source, parcel.instructions, parcel.scale, parcel.name)
