"""Read and write HEIC, through the optional pillow-heif.

This module also handles the "nclx" colour tags, which AVIF shares. They are the numbers that
ITU-T H.273 gives to the colour primaries, the transfer function and the RGB-to-YCbCr matrix.
"""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from ..tags.xmp import with_orientation
from .mpo import GAIN_MAP
from .pillow import ANIMATION

BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
"""The main brands that a HEIC file may have in its file type box."""
QUALITY = 95
"""The encoder's quality, from 0 to 100."""

# Numbers from ITU-T H.273.
UNSPECIFIED = 2
SRGB = (1, 13)
"""The primaries and the transfer function of sRGB."""
BT601 = 6
BT2020 = 9
"""The number of this standard's matrix, and also of its primaries."""
COMMON_MATRICES = (1, 5, BT601, BT2020)
"""BT.709, the two numbers of BT.601, and BT.2020."""

MATRIX_KEY = "matrix"
"""The key of the extra that holds the file's matrix."""
KEPT_INFO = {
    "content_light_level": "the HDR display data",
    "mastering_display_colour_volume": "the HDR display data",
    "ambient_viewing_environment": "the HDR display data",
    "nominal_diffuse_white_luminance": "the HDR display data",
    "pixel_aspect_ratio": "the pixels' shape",
    "metadata": "the maker's data",
}
"""The entries of pillow-heif's ``info`` that are copied, and what a warning calls them."""


def _import_pillow_heif() -> Any:
    try:
        import pillow_heif
    except ImportError as error:
        raise DeshadowError("HEIC files need the heic extra: pip install pillow-heif.") from error
    return pillow_heif


def read_brands(data: bytes) -> list[bytes]:
    """Return the four-byte fields of a file's "ftyp" box, if any. The main brand is first."""
    if data[4:8] != b"ftyp":
        return []
    end = min(int.from_bytes(data[:4]), len(data))
    return [data[offset : offset + 4] for offset in range(8, end, 4)]


def is_default_colour(colour: tuple[int, int]) -> bool:
    """Tell whether primaries and a transfer function are sRGB's, which an untagged file has too."""
    return all(tag in (default, UNSPECIFIED) for tag, default in zip(colour, SRGB, strict=True))


def with_nclx(metadata: Metadata, primaries: int, transfer: int, matrix: int) -> Metadata:
    """Return the metadata with a file's colour tags, unless they say nothing."""
    colour = (primaries, transfer)
    if colour == (UNSPECIFIED, UNSPECIFIED):
        return metadata
    if metadata.icc and is_default_colour(colour):
        # Encoders write sRGB's tags by default, even beside a profile. The profile is the truth.
        return metadata
    extras = (*metadata.extras, Extra("", MATRIX_KEY, matrix))
    return replace(metadata, colour=colour, extras=extras)


def choose_matrix(metadata: Metadata) -> int:
    """Return the RGB-to-YCbCr matrix to encode with: the source's own, if it is a common one."""
    for matrix in metadata.extra_data(MATRIX_KEY):
        if matrix in COMMON_MATRICES:
            return int(matrix)
    return BT2020 if metadata.colour and metadata.colour[0] == BT2020 else BT601


def stored_depth(pixels: Array, metadata: Metadata, lost: list[str], default: int) -> int:
    """Return the number of bits in which to store uint8 or uint16 pixels.

    Pixels from a HEIC or AVIF file of 10 or 12 bits go back to as many. Other uint16 pixels are cut
    to ``default`` bits, which is noted in ``lost``.
    """
    if pixels.dtype == np.uint8:
        return 8
    if metadata.format in ("HEIC", "AVIF") and metadata.depth in (10, 12):
        return metadata.depth
    lost.append(f"more than {default} bits")
    return default


def _read_extras(data: bytes, picture: Any) -> tuple[Extra, ...]:
    info = picture.info
    extras = [Extra(label, key, info[key]) for key, label in KEPT_INFO.items() if info.get(key)]
    if b"tmap" in read_brands(data):
        extras.append(GAIN_MAP)
    if len(picture) > 1:
        extras.append(ANIMATION)
    if info.get("depth_images"):
        extras.append(Extra("the depth map"))
    for auxiliary_type in info.get("aux", ()):
        extras.append(GAIN_MAP if "gainmap" in auxiliary_type else Extra("the auxiliary pictures"))
    return tuple(extras)


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode a HEIC file's primary picture. Values of 10 or 12 bits are scaled to 16 bits.

    The `formats` package describes the arguments.
    """
    picture = _import_pillow_heif().open_heif(BytesIO(data), convert_hdr_to_8bit=False)
    width, height = picture.size
    check_size(name, width * height, 4, max_pixels)
    info = picture.info
    metadata = replace(
        # The decoder turns the pixels upright itself.
        metadata_from_blocks(name, info.get("exif"), info.get("xmp"), format_orientation=1),
        icc=info.get("icc_profile") or None,
        alpha=picture.has_alpha,
        premultiplied=picture.premultiplied_alpha,
        depth=info["bit_depth"] if info["bit_depth"] > 8 else None,
        extras=_read_extras(data, picture),
    )
    nclx = info.get("nclx_profile")
    if nclx:
        metadata = with_nclx(
            metadata,
            primaries=nclx["color_primaries"],
            transfer=nclx["transfer_characteristics"],
            matrix=nclx["matrix_coefficients"],
        )
    return PhotoFile(np.array(picture), metadata)


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Encode uint8 or uint16 pixels as a lossy HEIC file.

    The `formats` package describes the arguments.
    """
    options: dict[str, Any] = {}
    if metadata.icc:
        options["icc_profile"] = metadata.icc
    if metadata.exif:
        options["exif"] = metadata.exif
    if metadata.xmp:
        # The encoder would turn the picture by any other orientation in the XMP data.
        options["xmp"] = with_orientation(metadata.xmp, 1)
    options |= {extra.key: extra.data for extra in metadata.extras if extra.key in KEPT_INFO}
    if metadata.colour:
        options["color_primaries"], options["transfer_characteristics"] = metadata.colour
        options["matrix_coefficients"] = choose_matrix(metadata)
        options["full_range_flag"] = 1

    height, width, band_count = np.atleast_3d(pixels).shape
    mode = ("L", "LA", "RGB", "RGBA")[band_count - 1]
    if metadata.premultiplied:
        mode = mode.replace("A", "a")
    depth = stored_depth(pixels, metadata, lost, default=10)
    if depth > 8:
        mode += ";16"
        options["bit_depth"] = depth
    picture = _import_pillow_heif().from_bytes(mode, (width, height), pixels.tobytes())
    buffer = BytesIO()
    picture.save(buffer, quality=QUALITY, save_nclx_profile=True, **options)
    return buffer.getbuffer()
