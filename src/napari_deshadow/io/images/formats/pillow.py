"""Read and write BMP and WebP with Pillow. The JPEG, PNG and TIFF code shares the helpers here."""

import warnings
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, WebPImagePlugin

from ....core.errors import DeshadowWarning
from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks

STRIP_PIXELS = 2_000_000
"""The number of pixels that `as_array` copies at a time."""
ANIMATION = Extra("the frames after the first")
"""What is lost of a file with several pictures, of which only the first is read."""


def from_cmyk(picture: Image.Image, icc: bytes | None, name: Path) -> Image.Image:
    """Convert a CMYK picture to sRGB, by its ICC profile if it has one, and warn of that."""
    from PIL import ImageCms

    warnings.warn(f"{name.name} was converted from CMYK to RGB.", DeshadowWarning, stacklevel=2)
    if icc:
        cmyk_profile = ImageCms.ImageCmsProfile(BytesIO(icc))
        srgb_profile = ImageCms.createProfile("sRGB")
        converted = ImageCms.profileToProfile(picture, cmyk_profile, srgb_profile, outputMode="RGB")
        if converted:
            return converted
    return picture.convert("RGB")


def as_array(picture: Image.Image) -> Array:
    """Copy a Pillow picture into an (H, W) or (H, W, C) array.

    It is copied in strips, because ``np.array(picture)`` needs memory for two more copies of it.
    """
    width, height = picture.size
    strip_height = max(STRIP_PIXELS // width, 1)

    def read_strip(top: int) -> Array:
        return np.asarray(picture.crop((0, top, width, min(top + strip_height, height))))

    first_strip = read_strip(0)
    pixels = np.empty((height, *first_strip.shape[1:]), first_strip.dtype)
    for top in range(0, height, strip_height):
        pixels[top : top + strip_height] = read_strip(top)
    return pixels


def load_picture(decoder: Any, data: bytes, name: Path, max_pixels: int) -> Any:
    """Decode a file with one of Pillow's ``ImageFile`` classes, unless it is too large.

    ``Image.open`` is avoided, because it applies Pillow's global limit in place of ``max_pixels``.
    """
    picture = decoder(BytesIO(data))
    check_size(name, picture.width * picture.height, 4, max_pixels)
    picture.load()
    return picture


def to_photo(picture: Any, name: Path, metadata: Metadata, pixels: Any = None) -> PhotoFile:
    """Turn a loaded Pillow picture into a photo in grey or RGB, with or without alpha.

    Parameters
    ----------
    picture : PIL.Image.Image
        The picture.
    name : Path
        Its file, for warnings.
    metadata : Metadata
        The picture's ICC profile and resolution are added to this.
    pixels : array, optional
        The pixels to use in place of the picture's, if another decoder has read them better.

    Returns
    -------
    PhotoFile
        A palette or CMYK has become RGB, and a transparent colour has become alpha.
    """
    icc = picture.info.get("icc_profile") or None
    dpi = picture.info.get("dpi")
    extras = metadata.extras
    if getattr(picture, "n_frames", 1) > 1:
        extras += (ANIMATION,)
    if pixels is None:
        if picture.mode == "CMYK":
            picture = from_cmyk(picture, icc, name)
            icc = None
        elif picture.mode in ("P", "PA", "YCbCr") or "transparency" in picture.info:
            picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
        elif picture.mode == "1":
            picture = picture.convert("L")
        pixels = as_array(picture)
    alpha = pixels.ndim == 3 and pixels.shape[2] in (2, 4)
    return PhotoFile(pixels, replace(metadata, icc=icc, dpi=dpi, alpha=alpha, extras=extras))


def encode_picture(pixels: Array, format_name: str, **options: Any) -> memoryview:
    """Encode pixels with Pillow. Options that are None are left out."""
    options = {name: value for name, value in options.items() if value is not None}
    buffer = BytesIO()
    Image.fromarray(pixels).save(buffer, format_name, **options)
    return buffer.getbuffer()


def decode_bmp(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode a BMP file. The `formats` package describes the arguments."""
    picture = load_picture(BmpImagePlugin.BmpImageFile, data, name, max_pixels)
    return to_photo(picture, name, Metadata())


def encode_bmp(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Encode 8-bit grey or RGB pixels as a BMP file."""
    return encode_picture(pixels, "BMP", dpi=metadata.dpi)


def decode_webp(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode the first frame of a WebP file. The `formats` package describes the arguments."""
    picture = load_picture(WebPImagePlugin.WebPImageFile, data, name, max_pixels)
    metadata = metadata_from_blocks(name, picture.info.get("exif"), picture.info.get("xmp"))
    return to_photo(picture, name, metadata)


def encode_webp(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Encode 8-bit pixels as a lossless WebP file."""
    return encode_picture(
        pixels,
        "WEBP",
        lossless=True,
        exact=True,  # Keep the colours of transparent pixels too.
        icc_profile=metadata.icc,
        exif=metadata.exif,
        xmp=metadata.xmp,
    )
