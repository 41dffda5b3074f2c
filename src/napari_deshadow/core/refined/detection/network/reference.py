"""Show the decoder the marked places of a survey beside each tile.

Within one photo, a stroke tells the decoder about like shadows however far away they are. So
crops around a survey's strokes are put together into a *reference*, and its features are joined to
the right of every tile's. The encoders see each alone, and the reference only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....model.photo import WORKING_SIDE, Photo
from ....model.strokes import Strokes, resize_stroke
from ....numerics.boxes import whole
from ....numerics.morphology import dilate, mostly_within
from ....numerics.resampling import resize
from ....types import Array
from ...illumination.network import GRID
from .features import TOKEN_STRIDE, ImageFeatures, Prediction, decode, extract_features
from .inference import Network
from .inputs import NetworkInput

CROP_SIDE = 320  # working pixels
NEAR = 6  # pixels of that grid around a shadow, for its penumbra


def _padded(plane: Array, rows: int, columns: int = 0, mirrored: bool = True) -> Array:
    """Extend the last two axes to at least some size: by their mirror image, or with zeros."""
    extra = [
        (0, max(new - old, 0)) for new, old in zip((rows, columns), plane.shape[-2:], strict=True)
    ]
    return np.pad(
        plane, [(0, 0)] * (plane.ndim - 2) + extra, "symmetric" if mirrored else "constant"
    )


def _joined(left: Array, right: Array, mirrored: bool = True) -> Array:
    """Set two arrays side by side along their last axis."""
    rows = max(left.shape[-2], right.shape[-2])
    return np.concatenate([_padded(it, rows, 0, mirrored) for it in (left, right)], axis=-1)


def _collage(cells: list[Array], mirrored: bool) -> Array:
    """Lay (..., h, w) crops out in columns. The last column is filled up like the crops."""
    side = round(CROP_SIDE * GRID)
    count = WORKING_SIDE // CROP_SIDE  # A column is as high as a tile.
    cells = [_padded(cell, side, side, mirrored) for cell in cells]
    height = side * min(len(cells), count)
    columns = [
        np.concatenate(cells[at : at + count], axis=-2) for at in range(0, len(cells), count)
    ]
    return np.concatenate([_padded(column, height, 0, mirrored) for column in columns], axis=-1)


class Reference:
    """Some marked crops of a survey, on the decoder's grid.

    Parameters
    ----------
    crops : sequence of (Photo, Strokes)
        Working copies of at most `CROP_SIDE` pixels a side, and the strokes on them.
    """

    def __init__(self, crops: Sequence[tuple[Photo, Strokes]]) -> None:
        self.unit = max(photo.comparable_level for photo, _ in crops)
        colours, marks = [], []
        for photo, strokes in crops:
            shape = tuple(max(round(side * GRID), 1) for side in photo.valid.shape)
            colour = resize(photo.colour, shape) * (photo.comparable_level / self.unit)
            colours.append(np.moveaxis(colour, 2, 0))
            marks.append(
                np.stack([resize_stroke(it, shape) for it in (strokes.lit, strokes.shadow)])
            )
        self.colour = _collage(colours, mirrored=True).astype(np.float16)
        """(3, h, w), in which 1 is `unit`. It travels with every task, so it has 16 bits."""
        self.strokes = Strokes(*_collage(marks, mirrored=False))
        self._features: dict[Network, list[Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_features": {}}

    def features(self, network: Network) -> list[Array]:
        """Return the encoders' features of the collage."""
        if network not in self._features:
            colour = np.moveaxis(self.colour, 0, 2).astype(np.float32, order="C")
            self._features[network] = network.encode(colour, TOKEN_STRIDE)
        return self._features[network]

    def read(self, ground: Photo, network: Network | None) -> ImageFeatures | None:
        """Stand in for `extract_features` on a tile."""
        own = extract_features(ground, network)
        return own and _JointFeatures(
            own.network, own.colour, own=own, reference=self, unit=ground.comparable_level
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _JointFeatures(ImageFeatures):
    """A tile's reading, which also asks the decoder with the reference in view."""

    own: ImageFeatures
    reference: Reference
    unit: float

    @property
    def has_shadow_elsewhere(self) -> bool:
        return bool(self.reference.strokes.shadow.any())

    @cached_property
    def inputs(self) -> NetworkInput:
        return self.own.inputs

    @cached_property
    def _joint(self) -> tuple[NetworkInput, list[Array]]:
        other = self.reference.colour * np.float32(self.reference.unit / self.unit)
        colour = np.moveaxis(_joined(np.moveaxis(self.colour, 2, 0), other), 0, 2).copy()
        pairs = zip(self.own.features, self.reference.features(self.network), strict=True)
        return NetworkInput.of(colour), [_joined(*pair) for pair in pairs]

    def decode(self, strokes: Strokes, auto: bool) -> Prediction:
        """Return the tile's own answer, with what the reference adds to it.

        The reference only adds, because with strokes in view the decoder passes over some shadows
        that are unlike the marked one. It has no part in the pass that follows up sure shadows.
        """
        own = self.own.decode(strokes, auto)
        if not auto:
            return own
        others = self.reference.strokes
        lit = _joined(strokes.lit, others.lit, mirrored=False)
        shadow = _joined(strokes.shadow, others.shadow, mirrored=False)
        joint = decode(self.network, *self._joint, Strokes(lit, shadow), auto)
        box = whole(self.shape)
        found = joint.logits[box] > 0
        added = dilate(found & ~mostly_within(found, own.logits > 0), NEAR)
        logits = np.where(added, np.maximum(own.logits, joint.logits[box]), own.logits)
        matte = np.where(added, np.maximum(own.matte, joint.matte[box]), own.matte)
        return Prediction(logits, matte, own.context)
