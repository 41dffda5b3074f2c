"""What a run gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .inputs.parameters import Parameters
from .inputs.photo import Photo
from .inputs.places import Place, carry
from .inputs.strokes import Strokes
from .numerics.resampling import band_mean, resize, resize_mask
from .rendering import render
from .rendering.warmth import AMBER, NO_WARMTH
from .stages import (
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
from .types import Array

NO_SHADOW = "Found no shadow, so the photo is unchanged. If there is one, draw a stroke in it."
ONLY_TOUCHED = "Found no shadow, so only the touch-up was applied."
MOSTLY_CHANGED = (
    "Finding shadows changed {share:.0%} of the photo. If most of it is not in shadow, draw a lit "
    "stroke on what should stay as it is."
)
CHANGED = 0.97  # A pixel whose scale is under this counts as changed.
NOT_SEARCHED = "No shadow is marked, so only the touch-up was applied."


@dataclass(frozen=True, eq=False)
class Window:
    """The stages as run again, on a finer grid, around some small shadows."""

    place: Place
    weight: Array
    """Its share of the result, from 0 to 1, at its working size."""
    stages: "Stages"


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage's own output, at the working size. Those that have not run are None.

    `detection`, `relit` and `final` include the shadows of the `windows`. The other fields leave
    those out, and the methods bring all together.
    """

    photo: Photo
    strokes: Strokes
    detection: Detection
    windows: tuple[Window, ...] = field(default=(), kw_only=True)
    measure_edge: Callable[[], EdgeStages] = field(default=EdgeStages, kw_only=True)
    """Gives the stages from `fusion` to `sparse`. If the result did not need them, they run now."""
    dense: DenseScale | None = None
    relit: Relighting | None = None
    final: Relighting | None = None

    @cached_property
    def _edge(self) -> EdgeStages:
        return self.measure_edge()

    @property
    def fusion(self) -> Fusion | None:
        """The fused channel."""
        return self._edge.fusion

    @property
    def lines(self) -> SamplingLines | None:
        """The sampling lines across the shadow's edge."""
        return self._edge.lines

    @property
    def strip(self) -> PenumbraStrip | None:
        """The kept lines side by side."""
        return self._edge.strip

    @property
    def aligned_strip(self) -> PenumbraStrip | None:
        """The same, with their penumbras aligned."""
        return self._edge.aligned_strip

    @property
    def sparse(self) -> SparseScale | None:
        """The scale that those lines measure."""
        return self._edge.sparse

    def with_windows(self, windows: tuple[Window, ...]) -> "Stages":
        """An overview's stages, joined by those of its windows."""
        if not windows:
            return self
        whole, mask = Place.of(self.photo), self.detection.mask
        for window in windows:
            share = carry(window.stages.detection.mask, window.place, whole)
            mask = mask | (share > min(share.max() / 2, 0.5))
        detector = windows[0].stages.detection.detector
        joined: dict[str, Any] = {
            "detection": replace(self.detection, mask=mask, detector=detector)
        }
        if windows[0].stages.dense is None and windows[0].stages.fusion is None:
            joined["measure_edge"] = EdgeStages
        for name in ("dense", "relit", "final"):
            if getattr(windows[0].stages, name) is None:  # the run stopped before it
                joined[name] = None
            elif isinstance(own := getattr(self, name), Relighting):
                insets = (
                    Inset(it.place, it.stages.photo, getattr(it.stages, name), it.weight)
                    for it in windows
                )
                joined[name] = replace(own, insets=tuple(insets))
        return replace(self, windows=windows, **joined)

    def _parts(self) -> list[tuple[Place, "Stages"]]:
        return [(Place.of(self.photo), self), *((it.place, it.stages) for it in self.windows)]

    def has(self, name: str) -> bool:
        """Whether the overview or any window has a stage's output."""
        return any(getattr(stages, name) is not None for _, stages in self._parts())

    def sampling_lines(self) -> tuple[Array, Array, float] | None:
        """All lines' (N, 2, 2) full-size ends, their verdicts, and the finest working pixel."""
        ends, verdicts, zooms = [], [], []
        for place, stages in self._parts():
            if stages.lines is not None:
                own = np.dstack(stages.lines.positions(np.array([0, 1])))
                ends.append(stages.photo.to_full_size(own) + place.corner)
                verdicts.append(stages.lines.verdict)
                zooms.append(float(place.zoom[1]))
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
            share = np.mean(band_mean(self.dense.scale)[self.photo.valid] < CHANGED)
            if share > 0.5:
                notes.append(MOSTLY_CHANGED.format(share=share))
        if parameters and parameters.warmth and self.photo.bands.shape[2] != len(AMBER):
            notes.append(NO_WARMTH)
        return tuple(notes)

    def hints(self) -> tuple[Hint, ...]:
        """Detection's hints, placed on the full-size photo."""
        hints = []
        for place, stages in self._parts():
            for hint in stages.detection.hints:
                at = stages.photo.to_full_size(np.array([hint.row, hint.column])) + place.corner
                hints.append(Hint(max(round(at[0]), 0), max(round(at[1]), 0), hint.advice))
        return tuple(hints)

    def _own_picture(self, name: str, shape: tuple[int, ...]) -> Array:
        """A picture of this working copy's stages alone, channels last."""
        if name == "mask":
            return np.array(resize_mask(self.detection.mask, shape))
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

    def full_size(self, name: str) -> Array:
        """One of the pictures that `Result` offers, at the photo's size."""
        photo = self.photo
        if name == "relit" and self.relit:
            return render(photo, self.relit)
        picture = self._own_picture(name, photo.shape)
        for window in self.windows:
            below = picture[window.place.box_in(photo.shape)]
            own = window.stages._own_picture(name, below.shape[:2])
            weight = resize(window.weight, below.shape)
            if name == "mask":
                np.copyto(below, own, where=weight > 0.5)
                continue
            if name == "fusion":
                own = np.minimum(own * np.float32(window.stages.photo.level / photo.level), 1)
            weight = weight if own.ndim == 2 else weight[..., None]
            below[...] = np.where(weight < 1, below + weight * (own - below), own)
        return picture if picture.ndim == 2 else photo.in_callers_layout(picture)


@dataclass(frozen=True, eq=False)
class Result:
    """The photo without its shadow, and every step on the way.

    The steps are brought to the photo's size when first read, so unread ones cost nothing.
    """

    image: Array = field(repr=False)
    """The result, in the input's shape and dtype."""
    method: str
    parameters: Parameters
    stages: Stages = field(repr=False)
    given_mask: Any = field(default=None, repr=False)

    @cached_property
    def mask(self) -> Array:
        """(H, W) bool: the shadow."""
        if self.given_mask is not None:
            return np.asarray(np.asarray(self.given_mask) != 0)
        return self.stages.full_size("mask")

    @cached_property
    def fusion(self) -> Array:
        """(H, W) float32: the fusion image."""
        return self.stages.full_size("fusion")

    @cached_property
    def sparse_scale(self) -> Array:
        """Float32, one value a band: the scale along the sampling lines, and 1 elsewhere."""
        return self.stages.full_size("sparse_scale")

    @cached_property
    def dense_scale(self) -> Array:
        """Float32, one value a band: the share of the light left; exactly 1 on lit ground."""
        return self.stages.full_size("dense_scale")

    @cached_property
    def matte(self) -> Array:
        """(H, W) float32: how much shadow there is, from 0 on lit ground to 1 in the umbra."""
        return self.stages.full_size("matte")

    @cached_property
    def relit(self) -> Array:
        """The result before colour correction, in the input's shape and dtype."""
        return self.stages.full_size("relit")

    @property
    def hints(self) -> tuple[Hint, ...]:
        """Where another stroke would help: each has a ``row``, a ``column`` and ``advice``."""
        return self.stages.hints()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the input, whether it held no shadow, and what had no effect."""
        return self.stages.notes(self.parameters)

    @property
    def detector(self) -> str | None:
        """The detector that ran: ``"network"``, ``"colour"``, or None for a given mask."""
        return self.stages.detection.detector
