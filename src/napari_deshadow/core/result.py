"""What a run gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .model.parameters import Parameters
from .model.stages import Hint
from .outputs import Stages
from .tiling.blending import render
from .types import Array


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
        assert self.stages.relit is not None
        return render(self.stages.photo, self.stages.relit)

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
