"""Every stage's output from one run, and the pictures of them that a user can look at."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .model.footprint import Footprint, remainder, resample_between
from .model.parameters import Parameters
from .model.photo import Photo
from .model.stages import (
    DenseScale,
    Detection,
    EdgeStages,
    Fusion,
    Hint,
    Inset,
    PenumbraStrip,
    Relighting,
    SamplingLines,
    SparseScale,
)
from .model.strokes import Strokes
from .numerics.boxes import sides
from .numerics.resampling import band_mean, resize, resize_mask
from .rendering.warmth import AMBER, NO_WARMTH
from .types import Array

NO_SHADOW = "Found no shadow, so the photo is unchanged. If there is one, draw a stroke in it."
ONLY_TOUCHED = "Found no shadow, so only the touch-up was applied."
MOSTLY_CHANGED = (
    "Finding shadows changed {share:.0%} of the photo. If most of it is not in shadow, draw a lit "
    "stroke on what should stay as it is."
)
MAX_HINTS = 8
CHANGED = 0.97  # A pixel whose scale is under this counts as changed.
NOT_SEARCHED = "No shadow is marked, so only the touch-up was applied."


@dataclass(frozen=True, eq=False)
class Tile:
    """The stages as run again on a part of the photo, at a finer scale."""

    footprint: Footprint
    weight: Array
    """Its share of the result, from 0 to 1, at its working size."""
    stages: "Stages"


def _with_insets(
    own: Relighting | None, tiles: tuple[Tile, ...], recipes: list[Relighting | None]
) -> Relighting | None:
    """Return the overview's recipe with those of the tiles, if all of them have got so far."""
    insets = [
        Inset(tile.footprint, tile.stages.photo, recipe, tile.weight)
        for tile, recipe in zip(tiles, recipes, strict=True)
        if recipe
    ]
    return replace(own, insets=tuple(insets)) if own and len(insets) == len(tiles) else None


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage's own output, at the working size. Those that have not run are None.

    `detection`, `relit` and `final` include the shadows of the `tiles`. The other fields leave
    those out, and the methods bring all together.
    """

    photo: Photo
    strokes: Strokes
    detection: Detection
    tiles: tuple[Tile, ...] = field(default=(), kw_only=True)
    overview_mask: Array | None = field(default=None, kw_only=True)
    """If there are tiles: the mask that the overview itself found."""
    measure_edge: Callable[[], EdgeStages] = field(default=EdgeStages, kw_only=True)
    """Gives the stages from `fusion` to `sparse`. If the result did not need them, they run now."""
    dense: DenseScale | None = None
    relit: Relighting | None = None
    final: Relighting | None = None

    @cached_property
    def edge(self) -> EdgeStages:
        """The stages that measure the shadow's edge."""
        return self.measure_edge()

    def with_edge(self, **outputs: Any) -> "Stages":
        """Return these stages with more fields of `EdgeStages` filled in."""
        return replace(self, measure_edge=partial(replace, self.edge, **outputs))

    @property
    def fusion(self) -> Fusion | None:
        """The fused channel."""
        return self.edge.fusion

    @property
    def lines(self) -> SamplingLines | None:
        """The sampling lines across the shadow's edge."""
        return self.edge.lines

    @property
    def strip(self) -> PenumbraStrip | None:
        """The kept lines side by side."""
        return self.edge.strip

    @property
    def aligned_strip(self) -> PenumbraStrip | None:
        """The same, with their penumbras aligned."""
        return self.edge.aligned_strip

    @property
    def sparse(self) -> SparseScale | None:
        """The scale that those lines measure."""
        return self.edge.sparse

    def with_tiles(self, tiles: tuple[Tile, ...]) -> "Stages":
        """Return an overview's stages, joined by those of its tiles."""
        if not tiles:
            return self
        everything = Footprint.of(self.photo)
        mask = self.detection.mask & (self._own_weight(tiles, everything.shape) > 0.5)
        for tile in tiles:
            share = resample_between(
                tile.stages.detection.mask & (tile.weight > 0.2), tile.footprint, everything
            )
            mask = mask | (share > min(share.max() / 2, 0.5))
        parts = [self, *(tile.stages for tile in tiles)]
        detector = next(
            (part.detection.detector for part in parts if part.detection.detector), None
        )
        joined = replace(
            self,
            tiles=tiles,
            overview_mask=self.detection.mask,
            detection=replace(self.detection, mask=mask, detector=detector),
        )
        # A part with no shadow has every output, even if the run stopped before it.
        return replace(
            joined,
            dense=self.dense if all(part.dense for part in parts) else None,
            relit=_with_insets(self.relit, tiles, [tile.stages.relit for tile in tiles]),
            final=_with_insets(self.final, tiles, [tile.stages.final for tile in tiles]),
        )

    @staticmethod
    def _own_weight(tiles: tuple[Tile, ...], shape: tuple[int, ...]) -> Array:
        """Return the weight that some tiles leave to the overview, at any size."""
        boxes = [tile.footprint.box_in(shape) for tile in tiles]
        return remainder(
            shape[:2],
            (
                (box, tile.footprint.sample(tile.weight, shape, box))
                for tile, box in zip(tiles, boxes, strict=True)
            ),
        )

    def _parts(self) -> list[tuple[Footprint, "Stages"]]:
        return [(Footprint.of(self.photo), self), *((it.footprint, it.stages) for it in self.tiles)]

    def _weights(self) -> list[Array]:
        """Return the weight of each of the `_parts`, at its own working size."""
        own = self._own_weight(self.tiles, self.photo.valid.shape)
        return [own, *(tile.weight for tile in self.tiles)]

    def has(self, name: str) -> bool:
        """Whether the overview or any tile has a stage's output."""
        return any(getattr(stages, name) is not None for _, stages in self._parts())

    def sampling_lines(self) -> tuple[Array, Array, float] | None:
        """All lines' (N, 2, 2) full-size ends, their verdicts, and the finest working pixel."""
        ends, verdicts, zooms = [], [], []
        for (footprint, stages), weight in zip(self._parts(), self._weights(), strict=True):
            if weight.max() > 0.5 and stages.lines is not None:
                rows, columns = np.clip(stages.lines.boundary.points, 0, None).astype(int).T
                lines = stages.lines.select(weight[rows, columns] > 0.5)
                own = np.dstack(lines.positions(np.array([0, 1])))
                ends.append(stages.photo.to_full_size(own) + footprint.corner)
                verdicts.append(lines.verdict)
                zooms.append(float(footprint.zoom[1]))
        return (np.concatenate(ends), np.concatenate(verdicts), min(zooms)) if ends else None

    def strip_picture(self, name: str) -> Array | None:
        """(M, N, B): every ``"strip"`` or every ``"aligned_strip"``, side by side."""
        parts = [
            strip.picture() * np.float32(stages.photo.level / self.photo.level)
            for _, stages in self._parts()
            if (strip := getattr(stages, name)) is not None
        ]
        height = max(map(len, parts), default=0)
        return np.hstack([resize(it, (height, it.shape[1])) for it in parts]) if parts else None

    def notes(self, parameters: Parameters | None = None) -> tuple[str, ...]:
        """What was assumed about the input, whether it held no shadow, and what had no effect."""
        notes = list(self.photo.encoding.notes)
        if not self.detection.mask.any():
            touched = self.final is not None and self.final.retouching.touch_up is not None
            searched = self.detection.detector is not None
            notes += [NO_SHADOW if not touched else ONLY_TOUCHED if searched else NOT_SEARCHED]
        elif self.detection.detector and self.dense and not self.strokes.shadow.any():
            scale = self.picture("dense_scale", self.photo.valid.shape)
            share = np.mean(band_mean(scale)[self.photo.valid] < CHANGED)
            if share > 0.5:
                notes.append(MOSTLY_CHANGED.format(share=share))
        if parameters and parameters.warmth and self.photo.bands.shape[2] != len(AMBER):
            notes.append(NO_WARMTH)
        return tuple(notes)

    def hints(self) -> tuple[Hint, ...]:
        """Detection's hints, placed on the full-size photo."""
        hints = []
        for (footprint, stages), weight in zip(self._parts(), self._weights(), strict=True):
            for hint in stages.detection.hints:
                if weight[int(hint.row), int(hint.column)] <= 0.5:
                    continue
                at = stages.photo.to_full_size(np.array([hint.row, hint.column])) + footprint.corner
                hints.append(Hint(max(round(at[0]), 0), max(round(at[1]), 0), hint.advice))
        return tuple(hints[:MAX_HINTS])

    def _own_picture(self, name: str, shape: tuple[int, ...]) -> Array:
        """A picture of this working copy's stages alone, channels last."""
        if name == "mask":
            mask = self.detection.mask if self.overview_mask is None else self.overview_mask
            return np.array(resize_mask(mask, shape))
        if name == "fusion" and self.fusion:
            return np.array(resize(self.fusion.image, shape))
        if name == "matte" and self.dense:
            return np.clip(resize(self.dense.matte, shape), 0, 1)
        if name == "sparse_scale" and self.sparse:
            rows, columns = (
                ((np.arange(full) + 0.5) * small / full).astype(int)
                for full, small in zip(shape, self.photo.valid.shape, strict=True)
            )
            return np.asarray(self.sparse.scale[rows][:, columns])
        # With no shadow there are no lines, and both scales are 1 throughout.
        if name in ("sparse_scale", "dense_scale") and self.dense:
            return 1 - resize(1 - self.dense.scale, shape)
        if name == "sparse_scale" and self.has("sparse"):
            return np.ones((*shape, self.photo.bands.shape[2]), np.float32)
        raise KeyError(f"No stage has made {name!r}.")

    def picture(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return one of the steps that `Result` offers, at any size, with its channels last."""
        picture = self._own_picture(name, shape)
        if not self.tiles:
            return picture
        # Departures from the value on lit ground are blended, so that this value stays exact.
        lit = np.float32(name.endswith("scale"))
        total = np.atleast_3d(picture - lit)
        total *= self._own_weight(self.tiles, shape)[..., None]
        for tile in self.tiles:
            box = tile.footprint.box_in(shape)
            own = tile.stages._own_picture(name, sides(box))
            if name == "fusion":
                own = np.minimum(own * np.float32(tile.stages.photo.level / self.photo.level), 1)
            weight = tile.footprint.sample(tile.weight, shape, box)
            total[box] += np.atleast_3d(own - lit) * weight[..., None]
        total = total.reshape(picture.shape)
        return total > 0.5 if name == "mask" else total + lit

    def full_size(self, name: str) -> Array:
        """Return one of those steps at the photo's size, and in its layout."""
        picture = self.picture(name, self.photo.shape)
        return picture if picture.ndim == 2 else self.photo.in_callers_layout(picture)
