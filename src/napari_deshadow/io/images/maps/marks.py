"""Read marks as a GIS saves them: of any type, and with no-data, which counts as unmarked."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....core.types import Array
from ..lazy import LazyArray
from ..metadata import Metadata, PhotoFile, masked


def _mask_missing(pixels: Array, metadata: Metadata) -> Array:
    """Return a picture of marks in which all that is missing is masked."""
    values = np.asarray(pixels)
    if metadata.nodata is not None:
        pixels = masked(pixels, values == metadata.nodata)
    if values.dtype.kind == "f":
        pixels = masked(pixels, ~np.isfinite(values))
    if metadata.geo_tags and values.shape[2:] in ((2,), (4,)):
        # On a map, alpha is the footprint, unless the marks are nothing but their opacity.
        inside = values[..., :-1][values[..., -1] > 0]
        if (inside != inside[:1]).any():
            pixels = masked(pixels[..., :-1], values[..., -1:] <= 0)
    return pixels


def stroke_values(marks: PhotoFile) -> Array:
    """Return a picture of strokes, in which all that is missing is 0."""
    return np.ma.filled(_mask_missing(marks.pixels, marks.metadata), 0)


def mask_values(marks: PhotoFile, path: Path) -> Array:
    """Return a mask's values with any gaps masked. On a map, a palette only styles its indices."""
    metadata, pixels = marks.metadata, marks.pixels
    if metadata.geo_tags and metadata.map and metadata.frames == 1 and pixels.shape[2:] == (3,):
        from .raster import Raster  # other formats are spared importing tifffile

        with Raster(path) as raster:
            if raster.info.has_palette:
                return masked(raster.first_band(), np.ma.getmaskarray(pixels)[..., 0])
    return _mask_missing(pixels, metadata)


@dataclass(frozen=True, eq=False)
class LazyMarks(LazyArray):
    """A level of a large file of marks, in which all that is missing reads as 0."""

    level: Any

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of the level."""
        return tuple(self.level.shape)

    @property
    def dtype(self) -> np.dtype:
        """The values' type."""
        return np.dtype(self.level.dtype)

    def _index(self, key: tuple[Any, ...]) -> Array:
        nodata = Metadata(nodata=self.level.file.metadata.nodata)
        return np.ma.filled(_mask_missing(self.level[key], nodata), 0)
