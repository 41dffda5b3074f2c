"""Relight any part of a calibrated survey on demand.

The tiles lie on a fixed grid. To read a box, the tiles that overlap it are relit, or taken from a
cache, and are then blended.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any
from uuid import uuid4

import numpy as np

from ...core.errors import DeshadowError
from ...core.model.patches import read_box, scale_down
from ...core.model.photo import MIN_SIDE
from ...core.numerics.boxes import relative_to_box, split_box
from ...core.tiling.grid import MAX_STRIDE, Grid, TileIndex
from ...core.tiling.scale import TILE_SCALES
from ...core.types import Array, Box, Progress, no_progress
from ...io.images.cache import ResultCache
from ...io.images.tiff.changes import changed_pixels
from .changes import Change, apply_changes
from .source import Pixels, Source
from .tiles import Instructions, TileRunner

CACHE_BYTES = 192 << 20  # of the changes of the tiles that were relit last
PREVIEW_TOLERANCE = 1.25  # A preview's working pixels may be this much coarser than the survey's.


class Survey:
    """A large picture, of which any box can be relit on demand. `learn_survey` makes one.

    A pixel's result does not depend on the box in which it is read. Any number of threads may share
    one survey, and it can be sent to Dask workers.

    Attributes
    ----------
    source : Source
        The lazy pixels, and the meaning of their values.
    instructions : Instructions
        The settings, the marks, and what the calibration has measured.
    grid : Grid
        The tiles. ``grid.scale`` is the number of full-size pixels along one working pixel.
    """

    def __init__(
        self, source: Source, instructions: Instructions, scale: float, name: str = ""
    ) -> None:
        self.source = source
        self.instructions = instructions
        self.grid = Grid(source.shape, scale)
        self._name = name or uuid4().hex
        self._runner = TileRunner(source, instructions, self.grid)
        self._changes = ResultCache(CACHE_BYTES)
        self._previews: dict[int, Survey] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        state = _SurveyState(self._name, self.source, self.instructions, self.grid.scale)
        return _restore_survey, (state,)

    @property
    def tile(self) -> int:
        """The side, in full-size pixels, of the squares that are blended at a time."""
        return int(MAX_STRIDE * max(self.grid.scale, 1))

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the user on what was guessed about the values, such as a no-data value."""
        return self.source.encoding.notes

    def change_in(
        self, index: TileIndex, progress: Progress = no_progress, *, pixels: Pixels | None = None
    ) -> Change | None:
        """Relight one tile, without the cache.

        Parameters
        ----------
        index : (int, int)
            The row and the column of the tile in the ``grid``.
        progress : callable, optional
            Called with a label and the share done. Raise from it to cancel.
        pixels : Pixels, optional
            The tile's pixels, if the caller has read them from the ``source`` already.

        Returns
        -------
        Change or None
            The pixels that change, before they are blended with other tiles. None if none do.
        """
        pixels = pixels or self.source.read(self.grid.footprint(index).box)
        return self._runner.relight(index, pixels, progress)

    def checksum(self, index: TileIndex, *, pixels: Pixels | None = None) -> int:
        """Return a CRC-32 of a tile's pixels, and of its part of the mask and the restored area.

        The arguments are those of `change_in`.
        """
        pixels = pixels or self.source.read(self.grid.footprint(index).box)
        return self._runner.checksum(index, pixels)

    def original(self, box: Box) -> Array:
        """Return the (h, w, C) stored values in a box, with nothing masked."""
        return np.atleast_3d(np.asarray(read_box(self.source.levels[0], box), self.source.dtype))

    def changed_by(self, original: Array, box: Box, changes: Mapping[TileIndex, Change]) -> Array:
        """Return the (h, w, C) `original` of a box, with some tiles' changes blended into it."""
        return apply_changes(original, box, changes, self.grid, self.source.encoding)

    def _at_level(self, level: int) -> "Survey":
        """Return this survey, or a preview that relights the pixels of a smaller level."""
        levels = self.source.levels
        if level not in range(len(levels)):
            raise DeshadowError(f"The survey has no level {level}, only 0 to {len(levels) - 1}.")
        if level == 0:
            return self
        if level not in self._previews:
            zoom = np.divide(self.source.shape, levels[level].shape[:2])
            to_level = partial(scale_down, zoom=zoom.tolist())
            instructions = replace(
                self.instructions,
                marks=self.instructions.marks.map(to_level),
                marked_shadows=to_level(self.instructions.marked_shadows),
            )
            # Keep the size of a working pixel on the ground, as far as the level's pixels allow.
            limit = max(PREVIEW_TOLERANCE * self.grid.scale / zoom.max(), TILE_SCALES[0])
            scale = max(candidate for candidate in TILE_SCALES if candidate <= limit)
            source = replace(self.source, levels=levels[level:])
            # If two threads get here at once, the first one's preview is kept.
            self._previews.setdefault(level, Survey(source, instructions, scale))
        return self._previews[level]

    def _clip(self, box: Box) -> Box:
        """Return a box with explicit bounds that lie within the survey."""
        spans = []
        for span, side in zip(box, self.source.shape, strict=True):
            start, stop, step = span.indices(side)
            if step != 1:
                raise DeshadowError("A box of a survey takes no step. Read a smaller level.")
            spans.append(slice(start, max(start, stop)))
        return spans[0], spans[1]

    def _original_and_relit(self, box: Box, progress: Progress) -> tuple[Array, Array]:
        """Return the (h, w, C) values in a box before and after relighting."""
        box = self._clip(box)
        original = self.original(box)
        relit = original.copy()
        if min(self.grid.working_size) < MIN_SIDE or original.size == 0:
            return original, relit

        blocks = split_box(box, (self.tile, self.tile))
        for number, block in enumerate(blocks):
            # Show the label of each stage, but the progress of the whole box.
            def report(label: str, _: float, share: float = number / len(blocks)) -> None:
                progress(label, share)

            report("Relighting", 0)
            changes = {}
            for index in self.grid.tiles_over(block):
                if change := self._changes.get(index, partial(self.change_in, index, report)):
                    changes[index] = change
            if changes:
                part = relative_to_box(block, box)
                relit[part] = self.changed_by(original[part], block, changes)
        return original, relit

    def read(self, box: Box, level: int = 0, progress: Progress = no_progress) -> Array:
        """Return the relit pixels in a box.

        Parameters
        ----------
        box : (slice, slice)
            The rows and the columns of that level, such as ``np.s_[:512, 1000:2000]``. They take
            no step.
        level : int
            The level of the pyramid. 0 is the full size. Any other is a preview: its own pixels are
            relit, so it can differ from a reduced copy of level 0.
        progress : callable, optional
            Called with a label and the share done. Raise from it to cancel.

        Returns
        -------
        (h, w) or (h, w, C) array
            It has the bands and the type of the survey.

        Raises
        ------
        DeshadowError
            If there is no such level, or the box has a step.
        """
        _, relit = self._at_level(level)._original_and_relit(box, progress)
        return relit if len(self.source.levels[0].shape) == 3 else relit[..., 0]

    def changed(self, box: Box, level: int = 0, progress: Progress = no_progress) -> Array:
        """Return the (h, w) boolean array of the pixels that `read` changes, with its arguments."""
        original, relit = self._at_level(level)._original_and_relit(box, progress)
        return changed_pixels(original, relit)

    def to_dask(self, level: int = 0) -> Any:
        """Return a whole relit level as a lazy array.

        Parameters
        ----------
        level : int
            The level of the pyramid, as for `read`.

        Returns
        -------
        dask.array.Array
            It has the shape and the type of that level. A chunk is relit when it is computed.
        """
        import dask.array

        survey = self._at_level(level)
        shape = tuple(survey.source.levels[0].shape)
        dtype = self.source.dtype
        chunks = dask.array.core.normalize_chunks((survey.tile, survey.tile, *shape[2:]), shape)
        return dask.array.map_blocks(
            partial(_read_chunk, survey),
            chunks=chunks,
            dtype=dtype,
            meta=np.empty((0,) * len(shape), dtype),
            name=f"relit-{survey._name}",
        )


def _read_chunk(survey: Survey, block_info: Any = None) -> Array:
    """Relight the chunk that Dask asks for. ``block_info[None]`` describes the output."""
    rows, columns = block_info[None]["array-location"][:2]
    return survey.read((slice(*rows), slice(*columns)))


@dataclass(frozen=True)
class _SurveyState:
    """A pickled survey. Two states with the same name and scale are the same survey."""

    name: str
    source: Source = field(compare=False)
    instructions: Instructions = field(compare=False)
    scale: float


@lru_cache(maxsize=2)
def _restore_survey(state: _SurveyState) -> Survey:
    """Unpickle a survey. All tasks on a worker get the same object, and so share its caches."""
    return Survey(state.source, state.instructions, state.scale, state.name)
