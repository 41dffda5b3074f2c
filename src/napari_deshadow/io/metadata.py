"""What a photo's file holds besides its pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.types import Array

MAX_PIXELS = 500_000_000
SAMPLES_PER_PIXEL = 4  # a file with more bands than this counts as a larger one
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


def check_size(name: object, pixels: int, bands: int, max_pixels: int) -> None:
    """Refuse a picture whose header promises more than the limit."""
    if pixels * max(bands, SAMPLES_PER_PIXEL) > max_pixels * SAMPLES_PER_PIXEL:
        size = f"{pixels / 1e6:g} megapixels" + f" of {bands} bands" * (bands > SAMPLES_PER_PIXEL)
        raise DeshadowError(
            f"{name} has {size}, over the limit of {max_pixels / 1e6:g} megapixels. "
            "Raise it with --max-pixels (max_pixels)."
        )
