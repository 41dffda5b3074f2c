"""Define the object that `remove_shadow` returns."""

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
    """The photo without its shadow, and the outputs of the stages on the way.

    All arrays have the photo's size, (H, W). Those other than `image` are made when they are first
    read, so unread ones cost nothing. The result holds no copy of its input: `relit` and a given
    `mask` are made from the caller's arrays, so read them before changing those.

    Examples
    --------
    >>> from napari_deshadow import remove_shadow
    >>> photo = np.full((60, 90, 3), 200, np.uint8)
    >>> photo[20:40, 30:60] = 80
    >>> result = remove_shadow(photo, mask=photo[..., 0] < 100, method="paper")
    >>> result.dense_scale.shape, result.matte.shape
    ((60, 90, 3), (60, 90))
    >>> round(float(result.matte[30, 45]), 1), float(result.matte[2, 2])
    (1.0, 0.0)
    >>> result.detector is None, result.notes
    (True, ())
    """

    image: Array = field(repr=False)
    """The relit photo, in the input's shape, dtype and range. A masked array stays masked."""
    method: str
    """The method that ran: ``"refined"`` or ``"paper"``."""
    parameters: Parameters
    """The parameters that it ran with."""
    stages: Stages = field(repr=False)
    """The outputs of the stages at the working size, from which the arrays here are made."""
    given_mask: Any = field(default=None, repr=False)
    """The mask that the caller gave, or None if the shadow was detected."""

    @cached_property
    def mask(self) -> Array:
        """(H, W) bool: the shadow, as it was detected or given."""
        if self.given_mask is not None:
            return np.asarray(np.asarray(self.given_mask) != 0)
        return self.stages.full_size("mask")

    @cached_property
    def fusion(self) -> Array:
        """(H, W) float32: the fusion image, the one channel in which the edge is measured."""
        return self.stages.full_size("fusion")

    @cached_property
    def sparse_scale(self) -> Array:
        """The scale on the sampling lines across the shadow's edge, and 1 elsewhere.

        It has the dtype and the shape of `dense_scale`.
        """
        return self.stages.full_size("sparse_scale")

    @cached_property
    def dense_scale(self) -> Array:
        """The share of the light that the shadow leaves at each pixel, as float32.

        It has one value for each relit band, on the axis where the input has its channels. For a
        2D photo it is (H, W). It is exactly 1 on lit ground. Pixels where it is 1 come back bit for
        bit, unless they are touched up.
        """
        return self.stages.full_size("dense_scale")

    @cached_property
    def matte(self) -> Array:
        """(H, W) float32: the light lost, as a share of what the umbra loses.

        It is 0 on lit ground, and 1 in full shadow.
        """
        return self.stages.full_size("matte")

    @cached_property
    def relit(self) -> Array:
        """The relit photo before colour correction, sliders and retouching.

        It has the input's shape and dtype. The sliders are the parameters ``strength``, ``warmth``
        and ``noise_reduction``.
        """
        assert self.stages.relit is not None
        return render(self.stages.photo, self.stages.relit)

    @property
    def hints(self) -> tuple[Hint, ...]:
        """Up to eight places where another stroke would help.

        Each has a ``row`` and a ``column`` in the photo's pixels, and ``advice`` as a sentence.
        """
        return self.stages.hints()

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the user about this run.

        They say what was assumed about the pixels, that no shadow was found, that a search without
        strokes changed most of the photo, or that a parameter could not apply.
        """
        return self.stages.notes(self.parameters)

    @property
    def detector(self) -> str | None:
        """The detector that ran: ``"network"`` or ``"colour"``.

        The paper's method detects by colour. It is None for a given mask, or a touch-up alone.
        """
        return self.stages.detection.detector
