"""Export a photo, keeping all that its format can hold and warning about the rest."""

import struct
import warnings
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.inputs.encoding import infer_encoding
from ..core.types import Array
from .atomic import PathLike, check_target, write_bytes
from .metadata import Metadata
from .reading import heif_library
from .tiff import encode_tiff

FORMATS = {
    ".jpg": "JPEG", ".jpeg": "JPEG", ".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF",
    ".bmp": "BMP", ".webp": "WebP", ".heic": "HEIC", ".heif": "HEIC",
}  # fmt: skip
QUALITY = 95
PNG_HEADER_BYTES = 33  # the signature and the IHDR chunk
INCHES_PER_METRE = 39.3701


def format_of(path: PathLike) -> str:
    """The format that a file name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise DeshadowError(f"Cannot write {path}: end its name with one of {', '.join(FORMATS)}.")
    return FORMATS[suffix]


def _to_depth(pixels: Array, dtype: type, nodata: float | None) -> Array:
    """Map the photo's own range onto all of an unsigned type."""
    encoding = infer_encoding(np.atleast_3d(pixels), alpha=False, nodata=nodata)
    usable, white = encoding.usable(pixels), encoding.white
    if white > 65535:
        white = float(pixels.max(where=usable, initial=encoding.black + 1))
    scaled = np.where(usable, pixels, encoding.black).astype(np.float32) - encoding.black
    scaled *= np.iinfo(dtype).max / (white - encoding.black)
    return np.asarray(np.rint(np.clip(scaled, 0, np.iinfo(dtype).max)).astype(dtype))


def _fit(pixels: Array, metadata: Metadata, kind: str, alpha: bool) -> tuple[Array, list[str]]:
    """Convert pixels to what a format other than TIFF can hold, and list what is lost."""
    lost, bands = [], pixels.shape[2] if pixels.ndim == 3 else 1
    keep_alpha = alpha and kind not in ("JPEG", "BMP")
    colours = 3 if bands - alpha >= 3 else 1
    if bands - alpha > colours:
        lost.append(f"the bands after the first {colours}")
    if alpha and not keep_alpha:
        lost.append("alpha")
    if bands > colours + keep_alpha:
        pixels = pixels[..., [*range(colours), *[bands - 1] * keep_alpha]]
    deepest = np.uint16 if kind in ("PNG", "HEIC") else np.uint8
    if pixels.dtype not in (np.uint8, deepest):
        lost.append(f"{pixels.dtype} values (scaled to {np.iinfo(deepest).bits} bits)")
        pixels = _to_depth(pixels, deepest, metadata.nodata)
    if kind == "HEIC" and pixels.dtype == np.uint16:
        lost.append("more than 10 bits")
    if metadata.geo_tags:
        lost.append("the GeoTIFF tags")
    if kind == "BMP":
        lost += ["the ICC profile"] * bool(metadata.icc) + ["the EXIF data"] * bool(metadata.exif)
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels), lost


def encode_png(pixels: Array, metadata: Metadata) -> bytes:
    """Encode 8 or 16 bits, with the metadata that PNG can hold."""
    import imagecodecs  # Pillow cannot write 16-bit colour

    chunks = []
    if metadata.icc:
        chunks.append(b"iCCPICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        chunks.append(b"eXIf" + metadata.exif.removeprefix(b"Exif\0\0"))
    if metadata.dpi:
        density = (round(dots * INCHES_PER_METRE) for dots in metadata.dpi)
        chunks.append(b"pHYs" + struct.pack(">IIB", *density, 1))
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    plain = memoryview(imagecodecs.png_encode(pixels, level=3))
    return b"".join([plain[:PNG_HEADER_BYTES], *framed, plain[PNG_HEADER_BYTES:]])


def _encode(pixels: Array, metadata: Metadata, kind: str) -> bytes | memoryview:
    if kind == "PNG":
        return encode_png(pixels, metadata)
    carried = {"icc_profile": metadata.icc, "exif": metadata.exif, "dpi": metadata.dpi}
    options: dict[str, Any] = {name: value for name, value in carried.items() if value}
    buffer = BytesIO()
    if kind == "HEIC":
        mode = ("L", "LA", "RGB", "RGBA")[np.atleast_3d(pixels).shape[2] - 1]
        mode += ";16" * (pixels.dtype == np.uint16)
        picture = heif_library().from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
        picture.save(buffer, quality=QUALITY, **options)
    else:
        options |= {"lossless": True, "exact": True} if kind == "WebP" else {}
        options |= {"quality": QUALITY, "subsampling": 0} if kind == "JPEG" else {}
        Image.fromarray(pixels).save(buffer, kind.upper(), **options)
    return buffer.getbuffer()


def write_photo(
    path: PathLike, pixels: Array, metadata: Metadata | None = None, *, overwrite: bool = False
) -> None:
    """Write (H, W) or (H, W, C) pixels atomically, in the format that the name's ending gives.

    Pass the source's ``metadata`` to carry its ICC profile, EXIF data and GeoTIFF tags over.
    A `DeshadowWarning` names whatever the format cannot hold; TIFF holds everything.
    """
    kind, metadata, pixels = format_of(path), metadata or Metadata(), np.asarray(pixels)
    check_target(path, overwrite)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise DeshadowError(f"Cannot write {path}: an array of shape {pixels.shape} is no photo.")
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    alpha = pixels.ndim == 3 and infer_encoding(pixels, alpha=metadata.alpha).alpha
    lost: list[str] = []
    try:
        if kind == "TIFF":
            data: bytes | memoryview = encode_tiff(pixels, metadata, alpha)
        else:
            pixels, lost = _fit(pixels, metadata, kind, alpha)
            data = _encode(pixels, metadata, kind)
    except (OSError, ValueError, RuntimeError) as error:
        raise DeshadowError(f"Cannot write {path} as {kind}: {error}") from error
    write_bytes(path, data, overwrite=overwrite)
    if lost:
        message = f"{kind} cannot keep {', '.join(lost)}. Save as TIFF to keep everything."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
