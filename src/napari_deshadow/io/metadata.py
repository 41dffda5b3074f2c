"""What a photo's file holds besides its pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.types import Array

ORIENTATION_TAG = 274
PHOTO_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".webp", ".heic", ".heif")

TiffTag = tuple[int, int, int, Any]
"""Code, type, count and value."""


@dataclass(frozen=True)
class Metadata:
    """What an export carries over, and what the file says about its bands."""

    icc: bytes | None = None
    exif: bytes | None = None
    """With the orientation reset, because the pixels are upright."""
    dpi: tuple[float, float] | None = None
    geo_tags: tuple[TiffTag, ...] = ()
    orientation: int = 1
    """The EXIF orientation that has been applied to the pixels."""
    alpha: bool | None = None
    nodata: float | None = None


@dataclass(frozen=True, eq=False)
class PhotoFile:
    """A photo as read from disk."""

    pixels: Array
    """(H, W) or (H, W, C), upright, at the file's bit depth."""
    metadata: Metadata

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell `remove_shadow` what the file says about its bands."""
        return {"alpha": self.metadata.alpha, "nodata": self.metadata.nodata}


def upright(pixels: Array, orientation: int) -> Array:
    """Apply an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)
