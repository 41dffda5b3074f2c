"""HEIC, through the optional pillow-heif."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from ..tags.xmp import with_orientation
from .mpo import GAIN_MAP
from .pillow import animation_extras

BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
QUALITY = 95
UNSPECIFIED = 2
SRGB = (1, 13)  # its primaries and its transfer function
BT601, BT2020 = 6, 9  # matrices; the second is also the number of its primaries
KEPT_INFO = {
    "content_light_level": "the HDR display data",
    "mastering_display_colour_volume": "the HDR display data",
    "ambient_viewing_environment": "the HDR display data",
    "nominal_diffuse_white_luminance": "the HDR display data",
    "pixel_aspect_ratio": "the pixels' shape",
    "metadata": "the maker's data",
}


def _import_pillow_heif() -> Any:
    """The optional HEIC codec."""
    try:
        import pillow_heif
    except ImportError as error:
        raise DeshadowError("HEIC files need the heic extra: pip install pillow-heif.") from error
    return pillow_heif


def read_brands(data: bytes) -> list[bytes]:
    """What a HEIC or AVIF file says that it is, the main brand first."""
    size = int.from_bytes(data[:4]) if data[4:8] == b"ftyp" else 0
    return [data[at : at + 4] for at in range(8, min(size, len(data)), 4)]


def is_default_colour(colour: tuple[int, int]) -> bool:
    """Whether colour tags say only what is assumed of a file without any."""
    return all(it in (usual, UNSPECIFIED) for it, usual in zip(colour, SRGB, strict=True))


def with_nclx(metadata: Metadata, primaries: int, transfer: int, matrix: int) -> Metadata:
    """Add colour tags. Encoders write sRGB's by default, even beside a profile, which then wins."""
    colour = primaries, transfer
    if colour == (UNSPECIFIED, UNSPECIFIED) or (metadata.icc and is_default_colour(colour)):
        return metadata
    return replace(metadata, colour=colour, extras=(*metadata.extras, Extra("", "matrix", matrix)))


def choose_matrix(metadata: Metadata) -> int:
    """The matrix from RGB to YCbCr: the file's own, if it is a common one."""
    usual = BT2020 if metadata.colour and metadata.colour[0] == BT2020 else BT601
    return next((it for it in metadata.own("matrix") if it in (1, 5, BT601, BT2020)), usual)


def stored_depth(pixels: Array, metadata: Metadata, lost: list[str], usual: int) -> int:
    """The bits in which to store pixels. Those from a file of 10 or 12 bits go back to as many."""
    if pixels.dtype == np.uint8:
        return 8
    if metadata.format in ("HEIC", "AVIF") and metadata.depth in (10, 12):
        return metadata.depth
    lost.append(f"more than {usual} bits")
    return usual


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read the primary picture. Ten or twelve bits are scaled to sixteen."""
    picture = _import_pillow_heif().open_heif(BytesIO(data), convert_hdr_to_8bit=False)
    check_size(name, picture.size[0] * picture.size[1], 4, max_pixels)
    info = picture.info
    extras = [Extra(label, key, info[key]) for key, label in KEPT_INFO.items() if info.get(key)]
    extras += [GAIN_MAP] * (b"tmap" in read_brands(data)) + list(animation_extras(len(picture)))
    extras += [Extra("the depth map")] * bool(info.get("depth_images"))
    for kind in info.get("aux", ()):
        extras.append(GAIN_MAP if "gainmap" in kind else Extra("the auxiliary pictures"))
    metadata = replace(
        from_blocks(name, info.get("exif"), info.get("xmp"), turn=1),  # the decoder turns them
        icc=info.get("icc_profile") or None,
        alpha=picture.has_alpha,
        premultiplied=picture.premultiplied_alpha,
        depth=info["bit_depth"] if info["bit_depth"] > 8 else None,
        extras=tuple(extras),
    )
    if nclx := info.get("nclx_profile"):
        keys = "color_primaries", "transfer_characteristics", "matrix_coefficients"
        metadata = with_nclx(metadata, *(nclx[key] for key in keys))
    return PhotoFile(np.array(picture), metadata)


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> memoryview:
    """Write HEIC."""
    xmp = metadata.xmp and with_orientation(metadata.xmp, 1)  # the encoder would obey it
    blocks = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": xmp}
    options: dict[str, Any] = {key: value for key, value in blocks.items() if value}
    options |= {extra.key: extra.data for extra in metadata.extras if extra.key in KEPT_INFO}
    if metadata.colour:
        options |= dict(
            zip(("color_primaries", "transfer_characteristics"), metadata.colour, strict=True)
        )
        options |= {"matrix_coefficients": choose_matrix(metadata), "full_range_flag": 1}
    mode = ("L", "LA", "RGB", "RGBA")[np.atleast_3d(pixels).shape[2] - 1]
    mode = mode.replace("A", "a") if metadata.premultiplied else mode
    if (depth := stored_depth(pixels, metadata, lost, 10)) > 8:
        mode, options["bit_depth"] = f"{mode};16", depth
    picture = _import_pillow_heif().from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    picture.save(buffer := BytesIO(), quality=QUALITY, save_nclx_profile=True, **options)
    return buffer.getbuffer()
