"""Compare a photo with its result, and write what changed as tiled GeoTIFFs.

The *mask* has 255 at each changed pixel. The *gain* has the factor by which each value's light was
multiplied. Both are written from boxes that come in any order, so they serve surveys too.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....core.errors import DeshadowError
from ....core.model.encoding import Encoding
from ....core.numerics.boxes import split_box, whole_box
from ....core.numerics.resampling import any_band
from ....core.types import Array, Box, Progress, no_progress
from ..maps.geotags import georeferencing_of
from ..metadata import Metadata
from .coding import count_bands
from .streaming import EncodedTiles, TileEncoder, TileWriter
from .tiles import DEFAULT_TILE_SIDE, new_layout

BLOCK_TILES = 4  # tiles along each side of the part of a photo in memory that is compared at once


def changed_values(before: Array, after: Array) -> Array:
    """Return which values differ between two arrays. A NaN in ``before`` counts as unchanged."""
    changed = np.asarray(before != after)
    if before.dtype.kind == "f":
        changed &= ~np.isnan(before)  # A run always keeps NaN, but NaN != NaN.
    return changed


def changed_pixels(before: Array, after: Array) -> Array:
    """Return the (h, w) pixels at which any band of two (h, w, C) pictures differs."""
    return any_band(changed_values(before, after))


def gain_between(before: Array, after: Array, encoding: Encoding) -> Array:
    """Return the factor by which each value's light was multiplied.

    Parameters
    ----------
    before, after : (h, w, C) arrays
        Stored values.
    encoding : Encoding
        Gives the stored value of no light, from which the light is measured.

    Returns
    -------
    (h, w, C) float32 array
        Exactly 1 where a value is unchanged, and NaN where a value with no light was changed.
    """
    black_of_band = np.zeros(before.shape[2])
    black_of_band[encoding.relit(before.shape[2])] = encoding.zero
    changed = changed_values(before, after)
    black = np.broadcast_to(black_of_band, before.shape)[changed]

    # gain = (after - black) / (before - black)
    old_light = before[changed] - black
    new_light = after[changed] - black
    undefined = np.full(len(old_light), np.nan)
    gain = np.ones(before.shape, np.float32)
    with np.errstate(over="ignore"):
        gain[changed] = np.divide(new_light, old_light, out=undefined, where=old_light > 0)
    return gain


@dataclass(frozen=True, eq=False)
class ChangeEncoder:
    """Encodes tiles of the mask and the gain. It is small enough to send with each task."""

    encoders: tuple[tuple[str, TileEncoder], ...]
    """For each file, ``"mask"`` or ``"gain"``, and its encoder."""
    encoding: Encoding
    """The meaning of the photo's values."""

    def encode(self, before: Array, after: Array, box: Box) -> list[EncodedTiles]:
        """Return each file's changed tiles, from two (h, w, C) versions of a box of whole tiles."""
        if not self.encoders:
            return []
        changed = changed_pixels(before, after)
        tiles = []
        for kind, encoder in self.encoders:
            if kind == "mask":
                pixels = changed[..., None] * np.uint8(255)
            else:
                pixels = gain_between(before, after, self.encoding)
            tiles.append(encoder.encode(pixels, changed, box))
        return tiles


class ChangeWriter:
    """Collects the tiles of a mask and a gain, and then writes their files.

    Call `put` with what its ``encoder`` returns, or call `put_whole`. Then call `finish`. Always
    call `close`.

    Parameters
    ----------
    kinds : dict
        ``"mask"`` or ``"gain"``, by the path to write. It may be empty.
    shape : tuple
        The shape of the photo, (H, W) or (H, W, C).
    encoding : Encoding
        The meaning of the photo's values.
    metadata : Metadata
        The metadata of the result. The files get its georeferencing and its record of the run.
    tile : (int, int), optional
        The height and the width of a tile.
    """

    def __init__(
        self,
        kinds: Mapping[Path, str],
        shape: tuple[int, ...],
        encoding: Encoding,
        metadata: Metadata,
        tile: tuple[int, int] = (DEFAULT_TILE_SIDE, DEFAULT_TILE_SIDE),
    ) -> None:
        self._tile = tile
        self._writers: list[TileWriter] = []
        if kinds:
            metadata = georeferencing_of(metadata)
        encoders = []
        with ExitStack() as stack:  # If one writer cannot be made, this closes the earlier ones.
            for path, kind in kinds.items():
                unchanged: Array
                if kind == "mask":
                    unchanged = np.zeros((1, 1, 1), np.uint8)
                    file_metadata = metadata
                else:
                    unchanged = np.ones((1, 1, count_bands(shape)), np.float32)
                    file_metadata = replace(metadata, nodata=np.nan)
                file_shape = (*shape[:2], unchanged.shape[2])
                layout = new_layout([file_shape], unchanged.dtype, False, tile=tile, grey=True)
                writer = TileWriter(path, layout, file_metadata, unchanged, from_origin=False)
                stack.callback(writer.close)
                self._writers.append(writer)
                # `finish` fills in the unchanged tiles, so the encoder can skip them.
                encoders.append((kind, replace(writer.encoder, skips_unchanged=True)))
            self._open_writers = stack.pop_all()
        self.encoder = ChangeEncoder(tuple(encoders), encoding)

    def close(self) -> None:
        """Delete the temporary files."""
        self._open_writers.close()

    def put(self, tiles: list[EncodedTiles]) -> None:
        """Store what the ``encoder`` returned for one box."""
        for writer, tiles_of_file in zip(self._writers, tiles, strict=True):
            writer.put(tiles_of_file)

    def put_whole(self, before: Array, after: Array) -> None:
        """Encode and store the changes between a whole (H, W) or (H, W, C) photo and its result."""
        before = np.atleast_3d(np.asarray(before))
        after = np.atleast_3d(np.asarray(after))
        try:
            for box in split_box(
                whole_box(before.shape), [BLOCK_TILES * side for side in self._tile]
            ):
                self.put(self.encoder.encode(before[box], after[box], box))
        except OSError as error:
            raise DeshadowError(f"Cannot write the mask or the gain: {error.strerror}.") from error

    def finish(self, overwrite: bool, progress: Progress = no_progress) -> None:
        """Write the files."""
        for writer in self._writers:
            writer.fill_missing_tiles()
            writer.finish(overwrite, progress)
