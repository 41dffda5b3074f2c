"""Relight one tile of a survey.

A tile may lie wholly inside a large shadow, and see no lit ground to compare with. So two coarser
grids, 4 and 16 times as coarse, take the shadows that are too thick for the grid below. A coarse
tile's relighting is cropped to each fine tile as an *inset*. All are applied to the original pixels
and blended, so nothing is relit twice.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.cancelling import cancellable
from ...core.errors import DeshadowError
from ...core.model.footprint import Footprint, remaining_weight, resample_between
from ...core.model.marks import Marks
from ...core.model.patches import Patches, rasterise_patches
from ...core.model.photo import Photo
from ...core.model.stages import Inset, Relighting
from ...core.numerics.boxes import whole_box
from ...core.numerics.compiling import serial_opencv
from ...core.numerics.morphology import distance_to
from ...core.outputs import Stages
from ...core.refined.detection.colour.ratio_matching import KnownRatios
from ...core.refined.detection.network.features import ImageFeatures
from ...core.refined.detection.network.inference import Network
from ...core.refined.detection.network.reference import Reference
from ...core.settings import LAST_STAGE, Settings
from ...core.stage_cache import StageCache
from ...core.tiling.blending import crop_inset, render_box
from ...core.tiling.cropping import run_tile
from ...core.tiling.grid import Grid, TileIndex
from ...core.tiling.scale import THICK_RADIUS, may_hold_shadow, thick_shadow_weight
from ...core.types import Array, Progress
from ...io.images.cache import ResultCache
from ...io.models.network import new_pipeline
from ...io.project.presets import Preset
from .changes import Change
from .source import Pixels, Source

GRID_RATIO = 4  # Each grid is this many times as coarse as the one below.
COARSER_GRIDS = 2
COARSE_CACHE_BYTES = 128 << 20  # of coarse tiles, which many fine tiles share


@dataclass(frozen=True, eq=False)
class Instructions:
    """What all tiles share: the settings, the marks, and what the calibration has measured."""

    preset: Preset
    marks: Marks[Patches]
    reference: Reference | None = None
    """Crops around the strokes, which the network sees beside every tile of the finest grid."""
    edge_ratios: KnownRatios | None = None
    """The log ratios of lit to dark across the edges of the marked shadows, and of lookalikes."""
    marked_shadows: Patches = ()
    """The shadows under the strokes. They stand in for strokes where tiles cannot search."""

    @property
    def detector(self) -> str | None:
        """The detector that runs: "network" or "colour", or None if a mask is given."""
        if self.marks.mask is not None:
            return None
        return "network" if self.preset.uses_network else "colour"

    def settings(self) -> Settings:
        """Return the pipeline's settings. The networks in them are those of the calling process."""
        detects = self.detector is not None
        return new_pipeline().settings(self.preset.method, self.preset.parameters, detects)


@dataclass(frozen=True, eq=False)
class _CoarseTile:
    """What is cached of a tile of a coarser grid."""

    inset: Inset | None = None
    """Its relighting, without its pixels, if it has a thick shadow."""
    needs_coarser: bool = False
    """Whether it may hold a shadow that is too thick even for itself."""

    @property
    def nbytes(self) -> int:
        """An estimate for the cache: the working copy, and about twice that for the relighting."""
        return 3 * self.inset.photo.bands.nbytes if self.inset else 0


def _remaining_weight(footprint: Footprint, insets: Sequence[Inset]) -> Array:
    """Return the (h, w) part of a weight of 1 that some insets leave on a tile."""
    return remaining_weight(
        footprint.shape, [(whole_box(footprint.shape), inset.weight) for inset in insets]
    )


def _at_full_size(footprint: Footprint) -> Footprint:
    """Return a footprint whose working pixels are the survey's own."""
    return replace(footprint, shape=footprint.size)


class TileRunner:
    """Relights the tiles of one grid. Any number of threads may share one."""

    def __init__(self, source: Source, instructions: Instructions, grid: Grid) -> None:
        self._source = source
        self._instructions = instructions
        self._grid = grid
        self._coarse_tiles = ResultCache(COARSE_CACHE_BYTES)

    def _features_with_reference(
        self, photo: Photo, network: Network | None
    ) -> ImageFeatures | None:
        """Extract a tile's features, so that the network decodes them beside the reference's."""
        reference = self._instructions.reference
        assert reference
        return reference.read(self._source.with_shared_encoding(photo), network)

    def _run(
        self, photo: Photo, footprint: Footprint, until: str, progress: Progress, cache: StageCache
    ) -> Stages | None:
        """Run the stages on a tile. Return None if it has no edge to measure."""
        instructions = self._instructions
        settings = instructions.settings()
        # The reference has the scale of the finest grid, so it would mislead a coarser one.
        is_on_finest_grid = footprint.zoom.max() < 2 * self._grid.scale
        if instructions.reference and is_on_finest_grid:
            settings = replace(settings, read=self._features_with_reference)
        try:
            return run_tile(
                photo,
                footprint,
                instructions.marks,
                settings,
                marked_shadows=instructions.marked_shadows,
                edge_ratios=instructions.edge_ratios,
                cache=cache,
                until=until,
                progress=progress,
            )
        except DeshadowError:
            return None

    def _may_be_thick(self, photo: Photo, footprint: Footprint, radius: float) -> bool:
        """Tell quickly whether a shadow may hold a disc of a radius, in working pixels."""
        mask = self._instructions.marks.mask
        if mask is None:
            edge_ratios = self._instructions.edge_ratios
            return may_hold_shadow(photo, radius, edge_ratios, self._source.bright)
        return bool(distance_to(~rasterise_patches(mask, footprint)).max() >= radius)

    def _coarse_tile(self, grid: Grid, index: TileIndex, progress: Progress) -> _CoarseTile:
        """Run a tile of a coarser grid, and stop as soon as it proves to have no thick shadow."""
        footprint, photo = self._source.reduced_tile(
            grid.footprint(index), int(grid.scale), progress
        )
        if photo is None or not self._may_be_thick(photo, footprint, THICK_RADIUS / GRID_RATIO):
            return _CoarseTile()
        needs_coarser = self._may_be_thick(photo, footprint, THICK_RADIUS)

        cache = StageCache()
        detected = self._run(photo, footprint, "detection", progress, cache)
        if detected is None:
            return _CoarseTile(None, needs_coarser)
        weight = thick_shadow_weight(detected.detection, GRID_RATIO)
        if not weight.any():
            return _CoarseTile(None, needs_coarser)

        stages = self._run(photo, footprint, LAST_STAGE, progress, cache)
        if stages is None or stages.final is None:
            return _CoarseTile(None, needs_coarser)
        without_pixels = replace(stages.photo, pixels=np.empty((0, 0, 0)), masked=None)
        inset = Inset(footprint, without_pixels, stages.final, weight * grid.tile_weight(index))
        return _CoarseTile(inset, needs_coarser)

    def _coarse_insets(
        self, photo: Photo, footprint: Footprint, progress: Progress
    ) -> tuple[Inset, ...]:
        """Return the parts of the coarser tiles' relightings that lie on a tile."""
        # Go up through the grids for as long as a shadow may be too thick for the last one.
        insets_by_grid: list[list[Inset]] = []
        grid = self._grid
        while (
            len(insets_by_grid) < COARSER_GRIDS
            and len(grid) > 1
            and min(grid.working_size) > THICK_RADIUS
        ):
            grid = Grid(grid.shape, grid.scale * GRID_RATIO)
            tiles = []
            for index in grid.tiles_over(footprint.box):
                run = partial(self._coarse_tile, grid, index, progress)
                tiles.append(self._coarse_tiles.get((grid, index), run))
            insets_by_grid.append([tile.inset for tile in tiles if tile.inset])
            if not any(tile.needs_coarser for tile in tiles):
                break

        # The coarsest grid takes its weight first. Each finer one gets a share of what is left.
        insets: list[Inset] = []
        for coarse_insets in reversed(insets_by_grid):
            remaining = _remaining_weight(footprint, insets)
            for inset in coarse_insets:
                weight = resample_between(inset.weight, inset.footprint, footprint) * remaining
                if weight.any():
                    insets.append(crop_inset(inset, photo, footprint, weight))
        return tuple(insets)

    def _retouching(self, footprint: Footprint) -> Marks[Array]:
        """Return a tile's part of the areas to touch up and to restore, at full size."""
        marks = self._instructions.marks
        full_size = _at_full_size(footprint)
        touch_up = rasterise_patches(marks.touch_up, full_size) if marks.touch_up else None
        restore = rasterise_patches(marks.restore, full_size) if marks.restore else None
        if touch_up is not None and touch_up.all():
            raise DeshadowError(
                f"A touch-up on this survey must be under {min(footprint.size)} pixels across, so "
                "that it has surroundings to match."
            )
        return Marks(touch_up=touch_up, restore=restore).retouching()

    @serial_opencv
    def relight(self, index: TileIndex, pixels: Pixels, progress: Progress) -> Change | None:
        """Relight one tile.

        Parameters
        ----------
        index : (int, int)
            The row and the column of the tile in the grid.
        pixels : Pixels
            Its full-size pixels.
        progress : callable

        Returns
        -------
        Change or None
            The pixels that change, or None if there are none.

        Raises
        ------
        DeshadowError
            If a touch-up covers the whole tile.
        """
        footprint = self._grid.footprint(index)
        photo = self._source.working_copy(pixels, footprint.shape)
        if photo is None:
            return None
        stages = None
        with cancellable(progress) as progress:
            insets = self._coarse_insets(photo, footprint, progress)
            if _remaining_weight(footprint, insets).any():
                stages = self._run(photo, footprint, LAST_STAGE, progress, StageCache())

        if stages and stages.final:
            photo = stages.photo
            relighting = stages.final
        else:  # The tile has no shadow of its own, but may have insets or a touch-up.
            relighting = Relighting(whole_box((0, 0)), photo.bands[:0, :0])
        relighting = replace(relighting, insets=insets, retouching=self._retouching(footprint))
        if not (insets or relighting.scale.size or relighting.retouching.touch_up is not None):
            return None
        return Change.between(photo.pixels, render_box(photo, relighting), footprint.box)

    def checksum(self, index: TileIndex, pixels: Pixels) -> int:
        """Return the CRC-32 of a tile's pixels, and of its part of the marks that may be lazy."""
        marks = self._instructions.marks
        full_size = _at_full_size(self._grid.footprint(index))
        checksum = zlib.crc32(np.ascontiguousarray(pixels.values).data)
        for patches in (marks.mask, marks.restore):
            if patches:
                checksum = zlib.crc32(rasterise_patches(patches, full_size).data, checksum)
        return checksum
