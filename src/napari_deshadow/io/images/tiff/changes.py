"""Write the mask and the gain of a run as tiled GeoTIFFs, from boxes that come in any order."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....core.errors import DeshadowError
from ....core.model.encoding import Encoding
from ....core.numerics.boxes import pieces, whole
from ....core.numerics.resampling import any_band
from ....core.types import Array, Box, Progress, no_progress
from ..maps.geotags import position_of
from ..metadata import Metadata
from .streaming import EncodedTiles, TileEncoder, TileWriter
from .tiles import NEW_TILE, new_layout

BLOCK = 4  # tiles a side that are worked on at once, of a photo that is in memory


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
    zero = np.zeros(before.shape[2])
    zero[encoding.relit(before.shape[2])] = encoding.zero
    changed = changed_values(before, after)
    zeros = np.broadcast_to(zero, before.shape)[changed]
    old, new = before[changed] - zeros, after[changed] - zeros
    gain = np.ones(before.shape, np.float32)
    with np.errstate(over="ignore"):
        gain[changed] = np.divide(new, old, out=np.full(len(old), np.nan), where=old > 0)
    return gain


def changed_values(before: Array, after: Array) -> Array:
    """Return which values differ between two arrays. A NaN in ``before`` counts as unchanged."""
    changed = np.asarray(before != after)
    if before.dtype.kind == "f":
        changed &= ~np.isnan(before)  # A run always keeps NaN, but NaN != NaN.
    return changed


def changed_pixels(before: Array, after: Array) -> Array:
    """Return the (h, w) pixels at which any band of two (h, w, C) pictures differs."""
    return any_band(changed_values(before, after))


@dataclass(frozen=True, eq=False)
class ChangeEncoder:
    """Codes the tiles in which something has changed. Small enough to send with each task."""

    encoders: tuple[tuple[str, TileEncoder], ...]
    """Each file's kind, and its own coder."""
    encoding: Encoding

    def segments(self, before: Array, after: Array, box: Box) -> list[EncodedTiles]:
        """Code an (h, w, C) box of whole tiles for each file."""
        if not self.encoders:
            return []
        changed = changed_pixels(before, after)
        return [
            encoder.segments(
                changed[..., None] * np.uint8(255)
                if kind == "mask"
                else gain_between(before, after, self.encoding),
                changed,
                box,
            )
            for kind, encoder in self.encoders
        ]


class ChangeWriter:
    """Takes the tiles from its `encoder`, and then writes the files.

    Parameters
    ----------
    kinds : dict
        ``"mask"`` or ``"gain"``, by the path to write.
    shape : tuple
        The photo's, (H, W) or (H, W, C).
    encoding : Encoding
    metadata : Metadata
        The result's. Its position and its record are given to the files.
    tile : (height, width), optional
    """

    def __init__(
        self,
        kinds: Mapping[Path, str],
        shape: tuple[int, ...],
        encoding: Encoding,
        metadata: Metadata,
        tile: tuple[int, int] = (NEW_TILE, NEW_TILE),
    ) -> None:
        self._tile = tile
        self._writers: list[TileWriter] = []
        placed = position_of(metadata) if kinds else metadata
        with ExitStack() as stack:
            for path, kind in kinds.items():
                unchanged = np.ones((1, 1, (*shape, 1)[2]), np.float32)
                own = replace(placed, nodata=np.nan)
                if kind == "mask":
                    unchanged, own = np.zeros((1, 1, 1), np.uint8), placed
                full = (*shape[:2], unchanged.shape[2])
                layout = new_layout([full], unchanged.dtype, False, tile=tile, grey=True)
                self._writers.append(TileWriter(path, layout, own, unchanged, False))
                stack.callback(self._writers[-1].close)
            self.close = stack.pop_all().close
        encoders = (replace(writer.encoder, skips_unchanged=True) for writer in self._writers)
        self.encoder = ChangeEncoder(tuple(zip(kinds.values(), encoders, strict=True)), encoding)

    def put(self, segments: list[EncodedTiles]) -> None:
        """Take what the `encoder` gave for one box."""
        for writer, own in zip(self._writers, segments, strict=True):
            writer.put(own)

    def put_whole(self, before: Array, after: Array) -> None:
        """Take a photo that is in memory, and its result."""
        before, after = (np.atleast_3d(np.asarray(pixels)) for pixels in (before, after))
        try:
            for box in pieces(whole(before.shape), [BLOCK * side for side in self._tile]):
                self.put(self.encoder.segments(before[box], after[box], box))
        except OSError as error:
            raise DeshadowError(f"Cannot write the mask or the gain: {error.strerror}.") from error

    def finish(self, overwrite: bool, progress: Progress = no_progress) -> None:
        """Write the files."""
        for writer in self._writers:
            writer.fill_missing_tiles()
            writer.finish(overwrite, progress)
