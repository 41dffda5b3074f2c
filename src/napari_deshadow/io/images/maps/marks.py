"""Read strokes and masks as a GIS saves them: in any dtype, and with no-data where unmarked."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....core.types import Array
from ..lazy import LazyArray
from ..metadata import Metadata, PhotoFile, masked


def _mask_missing(pixels: Array, metadata: Metadata) -> Array:
    """Mask the no-data values, NaN and infinities, and the transparent pixels of a GeoTIFF."""
    values = np.asarray(pixels)
    if metadata.nodata is not None:
        pixels = masked(pixels, values == metadata.nodata)
    if values.dtype.kind == "f":
        pixels = masked(pixels, ~np.isfinite(values))
    if metadata.geo_tags and values.shape[2:] in ((2,), (4,)):
        # A map's alpha usually shows the area that it covers. But if all opaque pixels have the
        # same colour, the marks were painted on transparency, and alpha must stay.
        opaque_colours = values[..., :-1][values[..., -1] > 0]
        if (opaque_colours != opaque_colours[:1]).any():
            pixels = masked(pixels[..., :-1], values[..., -1:] <= 0)
    return pixels


def stroke_values(marks: PhotoFile) -> Array:
    """Return the pixels of a strokes file, with 0 wherever they are missing."""
    return np.ma.filled(_mask_missing(marks.pixels, marks.metadata), 0)


def mask_values(marks: PhotoFile, path: Path) -> Array:
    """Return the pixels of a mask file, masked wherever they are missing.

    In a GeoTIFF, a palette is only a display style. Its indices are then read again from ``path``,
    and returned in place of the colours.
    """
    metadata = marks.metadata
    pixels = marks.pixels
    is_single_map = metadata.geo_tags and metadata.map and metadata.frames == 1
    if is_single_map and pixels.shape[2:] == (3,):
        # This import is late, so that other formats do not wait for tifffile to load.
        from .raster import Raster

        with Raster(path) as raster:
            if raster.info.has_palette:
                return masked(raster.first_band(), np.ma.getmaskarray(pixels)[..., 0])
    return _mask_missing(pixels, metadata)


@dataclass(frozen=True, eq=False)
class LazyMarks(LazyArray):
    """A large file of marks that is read in parts, and gives 0 wherever its values are missing."""

    level: Any
    """One level of a tiled file's pyramid, from `tiff.tiled`."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The level's shape."""
        return tuple(self.level.shape)

    @property
    def dtype(self) -> np.dtype:
        """The level's dtype."""
        return np.dtype(self.level.dtype)

    def _index(self, key: tuple[Any, ...]) -> Array:
        # Only the no-data value is passed on. One part is too little to decide what alpha means.
        metadata = Metadata(nodata=self.level.file.metadata.nodata)
        return np.ma.filled(_mask_missing(self.level[key], metadata), 0)
