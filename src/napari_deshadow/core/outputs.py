"""Hold the output of every stage of one run, and make pictures of them for the user.

A run on a large photo may have tiles. The run on the whole working copy is then called the
*overview*, and the overview and the tiles together are the *parts* of the run. The pictures here
blend all parts.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .model.footprint import Footprint, remaining_weight, resample_between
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
from .numerics.boxes import box_shape
from .numerics.resampling import band_mean, resize, resize_mask
from .rendering.warmth import AMBER_LOG_GAINS, NO_WARMTH_NOTE
from .types import Array, Box

NO_SHADOW = "Found no shadow, so the photo is unchanged. If there is one, draw a stroke in it."
ONLY_TOUCHED = "Found no shadow, so only the touch-up was applied."
NOT_SEARCHED = "No shadow is marked, so only the touch-up was applied."
MOSTLY_CHANGED = (
    "Finding shadows changed {share:.0%} of the photo. If most of it is not in shadow, draw a lit "
    "stroke on what should stay as it is."
)
MAX_HINTS = 8  # At most this many hints are shown.
CHANGED_BELOW = 0.97  # A pixel whose mean scale is under this counts as changed.
MIN_MASK_WEIGHT = 0.2  # A tile's shadows join the whole photo's mask where its weight is over this.


@dataclass(frozen=True, eq=False)
class Tile:
    """One part of a photo on which the stages ran again, at a finer resolution."""

    footprint: Footprint
    """Where it lies in the photo."""
    weight: Array
    """Its share of the result, from 0 to 1, at its working size."""
    stages: "Stages"
    """Its outputs."""


def _overview_weight(tiles: tuple[Tile, ...], shape: tuple[int, ...]) -> Array:
    """Return the weight that some tiles leave to the overview, at any size of the whole photo."""

    def weight_in_box(tile: Tile) -> tuple[Box, Array]:
        box = tile.footprint.box_in(shape)
        return box, tile.footprint.sample(tile.weight, shape, box)

    return remaining_weight(shape[:2], map(weight_in_box, tiles))


def _with_insets(
    overview: Relighting | None, tiles: tuple[Tile, ...], relightings: list[Relighting | None]
) -> Relighting | None:
    """Return the overview's relighting with those of the tiles, or None if any part has none."""
    if overview is None:
        return None
    insets = []
    for tile, relighting in zip(tiles, relightings, strict=True):
        if relighting is None:
            return None
        insets.append(Inset(tile.footprint, tile.stages.photo, relighting, tile.weight))
    return replace(overview, insets=tuple(insets))


def _nearest_indices(new_length: int, old_length: int) -> Array:
    """Return the old index that is nearest to the centre of each pixel of a resized axis."""
    return ((np.arange(new_length) + 0.5) * old_length / new_length).astype(int)


@dataclass(frozen=True, eq=False)
class Stages:
    """The output of each stage, at the working size. Those that have not run are None.

    `detection`, `relit` and `final` include the shadows of the `tiles`. The other outputs are the
    overview's alone. The methods that return pictures, lines and hints combine all parts.
    """

    photo: Photo
    """The photo, with the working copy that the stages read."""
    strokes: Strokes
    detection: Detection
    tiles: tuple[Tile, ...] = field(default=(), kw_only=True)
    """The finer runs on parts of a large photo, if it needed any."""
    overview_mask: Array | None = field(default=None, kw_only=True)
    """If there are tiles: the mask that the overview itself found."""
    measure_edge: Callable[[], EdgeStages] = field(default=EdgeStages, kw_only=True)
    """Returns the outputs from `fusion` to `sparse`. If the run skipped them, it computes them."""
    dense: DenseScale | None = None
    relit: Relighting | None = None
    """The plain division by the dense scale."""
    final: Relighting | None = None
    """The same after colour correction, sliders and retouching."""

    @cached_property
    def edge(self) -> EdgeStages:
        """The outputs of the stages that measure the shadow's edge."""
        return self.measure_edge()

    def with_edge(self, **outputs: Any) -> "Stages":
        """Return a copy in which more fields of `edge` are set."""
        return replace(self, measure_edge=partial(replace, self.edge, **outputs))

    @property
    def fusion(self) -> Fusion | None:
        """The fusion image."""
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
        """The kept lines side by side, with their penumbras aligned."""
        return self.edge.aligned_strip

    @property
    def sparse(self) -> SparseScale | None:
        """The scale on the sampling lines."""
        return self.edge.sparse

    def with_tiles(self, tiles: tuple[Tile, ...]) -> "Stages":
        """Return an overview's outputs, combined with those of its tiles."""
        if not tiles:
            return self
        overview = Footprint.of(self.photo)
        mask = self.detection.mask & (_overview_weight(tiles, overview.shape) > 0.5)
        for tile in tiles:
            tile_mask = tile.stages.detection.mask & (tile.weight > MIN_MASK_WEIGHT)
            cover = resample_between(tile_mask, tile.footprint, overview)
            # The threshold is relative, so that a shadow smaller than an overview pixel shows too.
            mask = mask | (cover > min(cover.max() / 2, 0.5))

        parts = [self, *(tile.stages for tile in tiles)]
        detectors = [part.detection.detector for part in parts if part.detection.detector]
        detector = detectors[0] if detectors else None
        # A part with no shadow has its last outputs even if the run stopped early. So an output
        # counts only if every part has it.
        return replace(
            self,
            tiles=tiles,
            overview_mask=self.detection.mask,
            detection=replace(self.detection, mask=mask, detector=detector),
            dense=self.dense if all(part.dense for part in parts) else None,
            relit=_with_insets(self.relit, tiles, [tile.stages.relit for tile in tiles]),
            final=_with_insets(self.final, tiles, [tile.stages.final for tile in tiles]),
        )

    def _parts(self) -> list["Stages"]:
        """Return the outputs of the overview, and then those of each tile."""
        return [self, *(tile.stages for tile in self.tiles)]

    def _weighted_parts(self) -> list[Tile]:
        """Return the overview as a tile with the weight that is left to it, and then the tiles."""
        weight = _overview_weight(self.tiles, self.photo.valid.shape)
        return [Tile(Footprint.of(self.photo), weight, self), *self.tiles]

    def has(self, name: str) -> bool:
        """Tell whether the overview or any tile has the output of the named stage."""
        return any(getattr(part, name) is not None for part in self._parts())

    def sampling_lines(self) -> tuple[Array, Array, float] | None:
        """Return the sampling lines of all parts, or None if there are none.

        Returns
        -------
        ends : (N, 2, 2) array
            Each line's shadow end and lit end, as a row and a column of the full-size photo.
        verdicts : (N,) array
            Each line's `Verdict`.
        pixel_size : float
            The side of the finest working pixel among those parts, in the photo's pixels.
        """
        ends = []
        verdicts = []
        pixel_sizes = []
        for part in self._weighted_parts():
            # Where parts overlap, only the one with over half of the weight shows its lines.
            if part.weight.max() > 0.5 and part.stages.lines is not None:
                rows, columns = np.clip(part.stages.lines.boundary.points, 0, None).astype(int).T
                lines = part.stages.lines.select(part.weight[rows, columns] > 0.5)
                working_ends = np.dstack(lines.positions(np.array([0, 1])))
                ends.append(part.stages.photo.to_full_size(working_ends) + part.footprint.corner)
                verdicts.append(lines.verdict)
                pixel_sizes.append(float(part.footprint.zoom[1]))
        if not ends:
            return None
        return np.concatenate(ends), np.concatenate(verdicts), min(pixel_sizes)

    def strip_picture(self, name: str) -> Array | None:
        """Return the ``"strip"`` or the ``"aligned_strip"`` of all parts as one (M, N, B) image.

        Return None if no part has one.
        """
        pictures = []
        for part in self._parts():
            strip = getattr(part, name)
            if strip is not None:
                # Each part has its own bright level, so all are brought to the overview's.
                pictures.append(strip.picture() * np.float32(part.photo.level / self.photo.level))
        if not pictures:
            return None
        height = max(len(picture) for picture in pictures)
        return np.hstack([resize(picture, (height, picture.shape[1])) for picture in pictures])

    def notes(self, parameters: Parameters | None = None) -> tuple[str, ...]:
        """Return the notes on a run, as `Result.notes` describes them."""
        notes = list(self.photo.encoding.notes)
        if not self.detection.mask.any():
            if self.final is None or self.final.retouching.touch_up is None:
                notes.append(NO_SHADOW)
            elif self.detection.detector is None:
                notes.append(NOT_SEARCHED)
            else:
                notes.append(ONLY_TOUCHED)
        elif self.detection.detector and self.dense and not self.strokes.shadow.any():
            scale = self.picture("dense_scale", self.photo.valid.shape)
            changed_share = np.mean(band_mean(scale)[self.photo.valid] < CHANGED_BELOW)
            if changed_share > 0.5:
                notes.append(MOSTLY_CHANGED.format(share=changed_share))
        if parameters and parameters.warmth and self.photo.bands.shape[2] != len(AMBER_LOG_GAINS):
            notes.append(NO_WARMTH_NOTE)
        return tuple(notes)

    def hints(self) -> tuple[Hint, ...]:
        """Return the detector's hints from all parts, in the pixels of the full-size photo."""
        hints = []
        for part in self._weighted_parts():
            for hint in part.stages.detection.hints:
                if part.weight[int(hint.row), int(hint.column)] <= 0.5:
                    continue
                point = np.array([hint.row, hint.column])
                row, column = part.stages.photo.to_full_size(point) + part.footprint.corner
                hints.append(Hint(max(round(row), 0), max(round(column), 0), hint.advice))
        return tuple(hints[:MAX_HINTS])

    def _picture_without_tiles(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return a picture of this working copy's own output, as `picture` does for all parts."""
        if name == "mask":
            mask = self.detection.mask if self.overview_mask is None else self.overview_mask
            return np.array(resize_mask(mask, shape))
        if name == "fusion" and self.fusion:
            return np.array(resize(self.fusion.image, shape))
        if name == "matte" and self.dense:
            return np.clip(resize(self.dense.matte, shape), 0, 1)
        if name == "sparse_scale" and self.sparse:
            # Interpolation would mix the lines' values with the 1 between them.
            rows = _nearest_indices(shape[0], self.photo.valid.shape[0])
            columns = _nearest_indices(shape[1], self.photo.valid.shape[1])
            return np.asarray(self.sparse.scale[rows][:, columns])
        # With no shadow there are no lines, and the dense scale, all 1, stands for both scales.
        if name in ("sparse_scale", "dense_scale") and self.dense:
            # The loss is resized, since 0 interpolates exactly and 1 does not.
            return 1 - resize(1 - self.dense.scale, shape)
        if name == "sparse_scale" and self.has("sparse"):
            return np.ones((*shape, self.photo.bands.shape[2]), np.float32)
        raise KeyError(f"No stage has made {name!r}.")

    def picture(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return a picture of one output over the whole photo, blended from all parts.

        Parameters
        ----------
        name : str
            ``"mask"``, ``"fusion"``, ``"matte"``, ``"sparse_scale"`` or ``"dense_scale"``.
        shape : (int, int)
            The height and the width of the picture.

        Returns
        -------
        array
            The scales have a last axis of B bands. The mask is boolean, and the rest are float32.

        Raises
        ------
        KeyError
            If the run stopped before that output.
        """
        picture = self._picture_without_tiles(name, shape)
        if not self.tiles:
            return picture

        # blend = lit_value + sum(weight * (part - lit_value)), so that lit ground stays exact.
        lit_value = np.float32(1 if name.endswith("scale") else 0)
        total = np.atleast_3d(picture - lit_value)
        total *= _overview_weight(self.tiles, shape)[..., None]
        for tile in self.tiles:
            box = tile.footprint.box_in(shape)
            part = tile.stages._picture_without_tiles(name, box_shape(box))
            if name == "fusion":
                part = np.minimum(part * np.float32(tile.stages.photo.level / self.photo.level), 1)
            weight = tile.footprint.sample(tile.weight, shape, box)
            total[box] += np.atleast_3d(part - lit_value) * weight[..., None]
        total = total.reshape(picture.shape)
        return total > 0.5 if name == "mask" else total + lit_value

    def full_size(self, name: str) -> Array:
        """Return a `picture` at the photo's size, with any bands where the caller had them."""
        picture = self.picture(name, self.photo.shape)
        return picture if picture.ndim == 2 else self.photo.in_callers_layout(picture)
