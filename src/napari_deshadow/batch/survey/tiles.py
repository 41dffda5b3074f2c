"""Read one tile of a survey, and relight it together with the coarser tiles above it.

Two coarser grids, 4 and 16 times as coarse, take the shadows that are too thick for a tile to see
across. All three run on the original pixels, and their results are blended.
"""

import zlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.cancelling import cancellable
from ...core.errors import DeshadowError
from ...core.model.footprint import Footprint, remainder, resample_between
from ...core.model.marks import Marks
from ...core.model.patches import Patches, draw
from ...core.model.photo import Photo
from ...core.model.stages import Inset, Relighting
from ...core.numerics.boxes import whole
from ...core.numerics.compiling import serial_opencv
from ...core.numerics.morphology import distance_to
from ...core.outputs import Stages
from ...core.refined.detection.colour.ratio_matching import KnownSteps
from ...core.refined.detection.network.features import ImageFeatures
from ...core.refined.detection.network.inference import Network
from ...core.refined.detection.network.reference import Reference
from ...core.settings import LAST_STAGE, Settings
from ...core.stage_cache import StageCache
from ...core.tiling.blending import crop_inset, render_box
from ...core.tiling.cropping import run_tile
from ...core.tiling.grid import Grid, Index
from ...core.tiling.scale import THICK, may_hold_shadow, thick_weight
from ...core.types import Array, Progress
from ...io.images.cache import Memo
from ...io.models.network import new_pipeline
from ...io.project.presets import Preset
from .changes import Change
from .source import Pixels, Source

RATIO = 4  # Each grid is this many times as coarse as the one below.
COARSER_GRIDS = 2
COARSE_BYTES = 128 << 20


@dataclass(frozen=True, eq=False)
class Instructions:
    """All that a tile is told: the settings, the marks, and what the strokes have shown."""

    preset: Preset
    marks: Marks[Patches]
    reference: Reference | None = None
    """The marked places, which the network is shown beside every tile of the finest grid."""
    steps: KnownSteps | None = None
    found: Patches = ()
    """The shadows that were found under the strokes. By colour, they stand in for strokes."""

    @property
    def detector(self) -> str | None:
        """The detector that runs, or None if a mask is given."""
        if self.marks.mask is not None:
            return None
        return "network" if self.preset.uses_network else "colour"

    def settings(self) -> Settings:
        """Return the settings, with this process's networks."""
        detects = self.detector is not None
        return new_pipeline().settings(self.preset.method, self.preset.parameters, detects)


@dataclass(frozen=True, eq=False)
class _CoarseTile:
    """What is kept of a tile of a coarser grid."""

    inset: Inset | None = None
    """Its recipe, without pixels, if it has a thick shadow."""
    needs_coarser: bool = False
    """Whether it may hold a shadow that is too thick even for itself."""

    @property
    def nbytes(self) -> int:
        return 3 * self.inset.photo.bands.nbytes if self.inset else 0


class TileRunner:
    """Relights the tiles of one grid. Any number of threads may share one."""

    def __init__(self, source: Source, instructions: Instructions, grid: Grid) -> None:
        self._source = source
        self._instructions = instructions
        self._grid = grid
        self._coarse_tiles = Memo(COARSE_BYTES)

    def _features_with_reference(
        self, photo: Photo, network: Network | None
    ) -> ImageFeatures | None:
        reference = self._instructions.reference
        assert reference
        return reference.read(self._source.with_shared_encoding(photo), network)

    def _run(
        self, photo: Photo, place: Footprint, until: str, progress: Progress, cache: StageCache
    ) -> Stages | None:
        """Run the stages on a tile. Return None if it has no edge to measure."""
        told = self._instructions
        settings = told.settings()
        if told.reference and place.zoom.max() < 2 * self._grid.scale:
            settings = replace(settings, read=self._features_with_reference)
        try:
            return run_tile(
                photo,
                place,
                told.marks,
                settings,
                found=told.found,
                steps=told.steps,
                cache=cache,
                until=until,
                progress=progress,
            )
        except DeshadowError:
            return None

    def _may_be_thick(self, photo: Photo, place: Footprint, radius: float) -> bool:
        mask = self._instructions.marks.mask
        if mask is None:
            return may_hold_shadow(photo, radius, self._instructions.steps, self._source.bright)
        return bool(distance_to(~draw(mask, place)).max() >= radius)

    def _coarse_tile(self, grid: Grid, index: Index, progress: Progress) -> _CoarseTile:
        place, photo = self._source.reduced_tile(grid.place(index), int(grid.scale), progress)
        if photo is None or not self._may_be_thick(photo, place, THICK / RATIO):
            return _CoarseTile()
        needs_coarser = self._may_be_thick(photo, place, THICK)
        cache = StageCache()
        found = self._run(photo, place, "detection", progress, cache)
        if found is None or not (thick := thick_weight(found.detection, RATIO)).any():
            return _CoarseTile(None, needs_coarser)
        stages = self._run(photo, place, LAST_STAGE, progress, cache)
        if stages is None or stages.final is None:
            return _CoarseTile(None, needs_coarser)
        bare = replace(stages.photo, pixels=np.empty((0, 0, 0)), masked=None)
        inset = Inset(place, bare, stages.final, thick * grid.own_weight(index))
        return _CoarseTile(inset, needs_coarser)

    def _coarse_insets(
        self, photo: Photo, place: Footprint, progress: Progress
    ) -> tuple[Inset, ...]:
        """Return the coarser tiles' parts in a tile. The coarsest take their weight first."""
        levels: list[list[Inset]] = []
        grid = self._grid
        while len(levels) < COARSER_GRIDS and len(grid) > 1 and min(grid.lengths) > THICK:
            grid = Grid(grid.shape, grid.scale * RATIO)
            tiles = [
                self._coarse_tiles.get(
                    (grid, index), partial(self._coarse_tile, grid, index, progress)
                )
                for index in grid.tiles_over(place.box)
            ]
            levels.insert(0, [tile.inset for tile in tiles if tile.inset])
            if not any(tile.needs_coarser for tile in tiles):
                break
        insets: list[Inset] = []
        for level in levels:
            left = remainder(place.shape, [(whole(place.shape), it.weight) for it in insets])
            for inset in level:
                weight = resample_between(inset.weight, inset.place, place) * left
                if weight.any():
                    insets.append(crop_inset(inset, photo, place, weight))
        return tuple(insets)

    def _retouching(self, place: Footprint) -> Marks[Array]:
        marks, full_size = self._instructions.marks, replace(place, shape=place.size)
        touch_up = draw(marks.touch_up, full_size) if marks.touch_up else None
        restore = draw(marks.restore, full_size) if marks.restore else None
        if touch_up is not None and touch_up.all():
            raise DeshadowError(
                f"A touch-up on this survey must be under {min(place.size)} pixels across, so "
                "that it has surroundings to match."
            )
        return Marks(touch_up=touch_up, restore=restore).retouching()

    @serial_opencv
    def relight(self, index: Index, pixels: Pixels, progress: Progress) -> Change | None:
        """Relight one tile, and return the pixels that change."""
        place = self._grid.place(index)
        photo = self._source.working_copy(pixels, place.shape)
        if photo is None:
            return None
        stages = None
        with cancellable(progress) as progress:
            insets = self._coarse_insets(photo, place, progress)
            if remainder(place.shape, [(whole(place.shape), it.weight) for it in insets]).any():
                stages = self._run(photo, place, LAST_STAGE, progress, StageCache())
        recipe = Relighting(whole((0, 0)), photo.bands[:0, :0])
        if stages and stages.final:
            photo, recipe = stages.photo, stages.final
        recipe = replace(recipe, insets=insets, retouching=self._retouching(place))
        if not (insets or recipe.scale.size or recipe.retouching.touch_up is not None):
            return None
        return Change.between(photo.pixels, render_box(photo, recipe), place.box)

    def checksum(self, index: Index, pixels: Pixels) -> int:
        """Return the CRC-32 of a tile's pixels, and of its part of the marks that may be lazy."""
        place, marks = self._grid.place(index), self._instructions.marks
        checksum = zlib.crc32(np.ascontiguousarray(pixels.values).data)
        for patches in filter(None, (marks.mask, marks.restore)):
            checksum = zlib.crc32(draw(patches, replace(place, shape=place.size)).data, checksum)
        return checksum
