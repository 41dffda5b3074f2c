"""Show the decoder the marked places of a survey beside each tile.

Within one photo, a stroke tells the decoder about similar shadows at any distance. A tile of a
survey usually has no strokes. So crops around the survey's strokes are put together into a
*reference*, and its features are joined to the right of every tile's. The encoders see the tile and
the reference separately, so the reference is encoded only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....model.photo import WORKING_SIDE, Photo
from ....model.strokes import Strokes, resize_stroke
from ....numerics.boxes import whole_box
from ....numerics.morphology import dilate, regions_mostly_within
from ....numerics.resampling import resize
from ....types import Array
from ...illumination.network import GRID_SCALE
from .features import TOKEN_STRIDE, ImageFeatures, Prediction, extract_features, run_decoder
from .inference import Network
from .inputs import NetworkInput

CROP_SIDE = 320  # The largest side of a crop, in working pixels.
PENUMBRA_MARGIN = 6  # A shadow that the reference adds is widened by this many pixels.


def _pad(planes: Array, rows: int, columns: int, mirrored: bool) -> Array:
    """Extend the last two axes to at least a given size, with their mirror image or with zeros."""
    padding = [(0, 0)] * (planes.ndim - 2)
    padding.append((0, max(rows - planes.shape[-2], 0)))
    padding.append((0, max(columns - planes.shape[-1], 0)))
    return np.pad(planes, padding, "symmetric" if mirrored else "constant")


def _side_by_side(parts: Sequence[Array], mirrored: bool = True) -> Array:
    """Join (..., h, w) arrays from left to right, each padded to the height of the tallest."""
    rows = max(part.shape[-2] for part in parts)
    return np.concatenate([_pad(part, rows, 0, mirrored) for part in parts], axis=-1)


def _collage(crops: list[Array], mirrored: bool) -> Array:
    """Pad (..., h, w) crops to squares, and lay them out in columns that are as high as a tile."""
    side = round(CROP_SIDE * GRID_SCALE)
    crops_per_column = WORKING_SIDE // CROP_SIDE
    squares = [_pad(crop, side, side, mirrored) for crop in crops]
    columns = []
    for first in range(0, len(squares), crops_per_column):
        columns.append(np.concatenate(squares[first : first + crops_per_column], axis=-2))
    return _side_by_side(columns, mirrored)


class Reference:
    """A collage of the marked places of a survey, on the decoder's grid.

    Parameters
    ----------
    crops : sequence of (Photo, Strokes)
        Working copies of at most `CROP_SIDE` pixels a side, and the strokes on them.

    Attributes
    ----------
    level : float
        The highest `Photo.comparable_level` of the crops.
    colour : (3, h, w) float16
        The collage, in which 1 is `level`. It has 16 bits because it is sent with every task.
    strokes : Strokes
        The strokes on the collage.
    """

    def __init__(self, crops: Sequence[tuple[Photo, Strokes]]) -> None:
        self.level = max(photo.comparable_level for photo, _ in crops)
        colours = []
        stroke_planes = []
        for photo, strokes in crops:
            shape = tuple(max(round(side * GRID_SCALE), 1) for side in photo.valid.shape)
            colour = resize(photo.colour, shape) * (photo.comparable_level / self.level)
            colours.append(np.moveaxis(colour, 2, 0))
            lit = resize_stroke(strokes.lit, shape)
            shadow = resize_stroke(strokes.shadow, shape)
            stroke_planes.append(np.stack([lit, shadow]))
        self.colour = _collage(colours, mirrored=True).astype(np.float16)
        self.strokes = Strokes(*_collage(stroke_planes, mirrored=False))
        self._encoded: dict[Network, list[Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        # The cache is left out, because a network cannot be pickled. Each worker fills its own.
        state = self.__dict__.copy()
        state["_encoded"] = {}
        return state

    def encode(self, network: Network) -> list[Array]:
        """Return the encoders' output for the collage. It is computed once for each network."""
        if network not in self._encoded:
            colour = np.moveaxis(self.colour, 0, 2).astype(np.float32, order="C")
            self._encoded[network] = network.encode(colour, TOKEN_STRIDE)
        return self._encoded[network]

    def read(self, ground: Photo, network: Network | None) -> ImageFeatures | None:
        """Run the encoders on a tile, in place of `extract_features`.

        Parameters
        ----------
        ground : Photo
            The tile after text removal.
        network : Network or None
            The detector.

        Returns
        -------
        ImageFeatures or None
            Features that are decoded with this reference beside them. None without a network.
        """
        tile = extract_features(ground, network)
        if tile is None:
            return None
        return _JointFeatures(
            tile.network, tile.colour, tile=tile, reference=self, level=ground.comparable_level
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _JointFeatures(ImageFeatures):
    """The features of a tile, which is decoded both alone and with the reference beside it."""

    tile: ImageFeatures
    """The features of the tile alone."""
    reference: Reference
    level: float
    """The tile's `Photo.comparable_level`."""

    @property
    def has_shadow_elsewhere(self) -> bool:
        return bool(self.reference.strokes.shadow.any())

    @cached_property
    def inputs(self) -> NetworkInput:
        return self.tile.inputs

    @cached_property
    def _joint_inputs(self) -> NetworkInput:
        # The reference is brought to the tile's units, so that equal ground has equal values.
        reference_colour = self.reference.colour * np.float32(self.reference.level / self.level)
        planes = _side_by_side([np.moveaxis(self.colour, 2, 0), reference_colour])
        return NetworkInput.of(np.moveaxis(planes, 0, 2).copy())

    @cached_property
    def _joint_encoded(self) -> list[Array]:
        pairs = zip(self.tile.encoded, self.reference.encode(self.network), strict=True)
        return [_side_by_side(pair) for pair in pairs]

    def decode(self, strokes: Strokes, auto: bool) -> Prediction:
        """Return the tile's own prediction, with the shadows that the reference adds to it.

        The reference never removes a shadow, because a decoder that sees strokes misses some
        shadows that are unlike the marked one. It is used only with ``auto``, and so takes no part
        in the second pass of `self_prompt`.
        """
        alone = self.tile.decode(strokes, auto)
        if not auto:
            return alone

        lit = _side_by_side([strokes.lit, self.reference.strokes.lit], mirrored=False)
        shadow = _side_by_side([strokes.shadow, self.reference.strokes.shadow], mirrored=False)
        joint = run_decoder(
            self.network, self._joint_inputs, self._joint_encoded, Strokes(lit, shadow), auto
        )

        tile_box = whole_box(self.shape)
        joint_mask = joint.logits[tile_box] > 0
        already_found = regions_mostly_within(joint_mask, alone.logits > 0)
        added = dilate(joint_mask & ~already_found, PENUMBRA_MARGIN)
        logits = np.where(added, np.maximum(alone.logits, joint.logits[tile_box]), alone.logits)
        matte = np.where(added, np.maximum(alone.matte, joint.matte[tile_box]), alone.matte)
        return Prediction(logits, matte, alone.context)
