"""What a run gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .inputs.parameters import Parameters
from .inputs.photo import Photo
from .inputs.strokes import Strokes
from .numerics.resampling import resize, resize_mask
from .rendering import render
from .rendering.warmth import AMBER, NO_WARMTH
from .stages import (
    DenseScale,
    Detection,
    Fusion,
    Hint,
    PenumbraStrip,
    Relighting,
    SamplingLines,
    SparseScale,
)
from .types import Array

NO_SHADOW = "Found no shadow, so the photo is unchanged. If there is one, draw a stroke in it."
ONLY_TOUCHED = "Found no shadow, so only the touch-up was applied."
NOT_SEARCHED = "No shadow is marked, so only the touch-up was applied."


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage's own output, at the working size. Those that have not run are None."""

    photo: Photo
    strokes: Strokes
    detection: Detection
    fusion: Fusion | None = None
    lines: SamplingLines | None = None
    strip: PenumbraStrip | None = None
    aligned_strip: PenumbraStrip | None = None
    sparse: SparseScale | None = None
    dense: DenseScale | None = None
    relit: Relighting | None = None
    final: Relighting | None = None

    def notes(self, parameters: Parameters | None = None) -> tuple[str, ...]:
        """What was assumed about the input, whether it held no shadow, and what had no effect."""
        notes = list(self.photo.encoding.notes)
        if not self.detection.mask.any():
            touched = self.final is not None and self.final.retouching.touch_up is not None
            searched = self.detection.detector is not None
            notes += [NO_SHADOW if not touched else ONLY_TOUCHED if searched else NOT_SEARCHED]
        if parameters and parameters.warmth and self.photo.bands.shape[2] != len(AMBER):
            notes.append(NO_WARMTH)
        return tuple(notes)

    def hints(self) -> tuple[Hint, ...]:
        """Detection's hints, placed on the full-size photo."""
        places = [
            self.photo.to_full_size(np.array([h.row, h.column])) for h in self.detection.hints
        ]
        return tuple(
            Hint(max(round(place[0]), 0), max(round(place[1]), 0), hint.advice)
            for place, hint in zip(places, self.detection.hints, strict=True)
        )

    def full_size(self, name: str) -> Array:
        """One of the pictures that `Result` offers, at the photo's size."""
        photo = self.photo
        if name == "mask":
            return np.array(resize_mask(self.detection.mask, photo.shape))
        if name == "fusion" and self.fusion:
            return np.array(resize(self.fusion.image, photo.shape))
        if name == "matte" and self.dense:
            return np.clip(resize(self.dense.matte, photo.shape), 0, 1)
        if name == "relit" and self.relit:
            return render(photo, self.relit)
        if name == "sparse_scale" and self.sparse:
            rows, columns = (
                ((np.arange(full) + 0.5) * small / full).astype(int)
                for full, small in zip(photo.shape, photo.valid.shape, strict=True)
            )
            return photo.in_callers_layout(self.sparse.scale[rows][:, columns])
        # With no shadow there are no lines, and both scales are 1 throughout.
        if name in ("sparse_scale", "dense_scale") and self.dense:
            return photo.in_callers_layout(1 - resize(1 - self.dense.scale, photo.shape))
        raise KeyError(f"No stage has made {name!r}.")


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
