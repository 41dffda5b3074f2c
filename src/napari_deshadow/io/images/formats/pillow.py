"""What the formats that Pillow decodes have in common; and BMP and WebP, which need no more."""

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
from ..tags.blocks import from_blocks

STRIP_PIXELS = 2_000_000


def from_cmyk(picture: Image.Image, icc: bytes | None, name: Path) -> Image.Image:
    """Convert to sRGB, by the profile if there is one."""
    from PIL import ImageCms

    warnings.warn(f"{name.name} was converted from CMYK to RGB.", DeshadowWarning, stacklevel=2)
    if icc:
        profiles = ImageCms.ImageCmsProfile(BytesIO(icc)), ImageCms.createProfile("sRGB")
        if converted := ImageCms.profileToProfile(picture, *profiles, outputMode="RGB"):
            return converted
    return picture.convert("RGB")


def as_array(picture: Image.Image) -> Array:
    """Copy in strips; ``np.array`` would hold the whole picture twice more."""
    width, height = picture.size

    def strip(top: int) -> Array:
        rows = min(max(STRIP_PIXELS // width, 1), height - top)
        return np.asarray(picture.crop((0, top, width, top + rows)))

    first = strip(0)
    pixels = np.empty((height, *first.shape[1:]), first.dtype)
    for top in range(0, height, len(first)):
        pixels[top : top + len(first)] = strip(top)
    return pixels


def animation_extras(count: int) -> tuple[Extra, ...]:
    """The loss of an animation."""
    return (Extra("the frames after the first"),) * (count > 1)


def load_picture(decoder: Any, data: bytes, name: Path, max_pixels: int) -> Any:
    """Naming the decoder leaves the size limit to us, without touching Pillow's global one."""
    picture = decoder(BytesIO(data))
    check_size(name, picture.width * picture.height, 4, max_pixels)
    picture.load()
    return picture


def to_photo(picture: Any, name: Path, metadata: Metadata, pixels: Any = None) -> PhotoFile:
    """Add a loaded picture's profile and resolution to the metadata, and take its pixels."""
    icc, dpi = picture.info.get("icc_profile") or None, picture.info.get("dpi")
    extras = metadata.extras + animation_extras(getattr(picture, "n_frames", 1))
    if pixels is None:
        if picture.mode == "CMYK":
            picture, icc = from_cmyk(picture, icc, name), None
        elif picture.mode in ("P", "PA", "YCbCr") or "transparency" in picture.info:
            picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
        elif picture.mode == "1":
            picture = picture.convert("L")
        pixels = as_array(picture)
    alpha = pixels.ndim == 3 and pixels.shape[2] in (2, 4)
    return PhotoFile(pixels, replace(metadata, icc=icc, dpi=dpi, alpha=alpha, extras=extras))


def encode_picture(pixels: Array, kind: str, **options: Any) -> memoryview:
    """Encode, with the options that are set."""
    given = {name: value for name, value in options.items() if value is not None}
    Image.fromarray(pixels).save(buffer := BytesIO(), kind, **given)
    return buffer.getbuffer()


def decode_bmp(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read BMP."""
    return to_photo(
        load_picture(BmpImagePlugin.BmpImageFile, data, name, max_pixels), name, Metadata()
    )


def encode_bmp(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Write BMP."""
    return encode_picture(pixels, "BMP", dpi=metadata.dpi)


def decode_webp(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read WebP."""
    picture = load_picture(WebPImagePlugin.WebPImageFile, data, name, max_pixels)
    blocks = from_blocks(name, picture.info.get("exif"), picture.info.get("xmp"))
    return to_photo(picture, name, blocks)


def encode_webp(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Write WebP without loss."""
    blocks = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
    return encode_picture(pixels, "WEBP", lossless=True, exact=True, **blocks)
