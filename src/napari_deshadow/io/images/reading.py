"""Read a photo faithfully: upright, at its bit depth, with its metadata."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.numerics.boxes import whole
from ...core.types import Array
from ..atomic import PathLike
from ..limits import MAX_PIXELS, check_size
from .formats import avif, heic, jpeg, jpeg2000, jpegxl, pillow, png, raw
from .formats.headers import declared_size
from .maps import gdal
from .maps.meaning import ask_gdal, hidden_by_values, with_map
from .metadata import MAP_SUFFIXES, RAW_SUFFIXES, Metadata, PhotoFile, masked, upright
from .sidecars import MASK, find_sidecars
from .tags.directories import Tree, read_tree

HEAD_BYTES = 64
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
DECODERS: dict[str, Callable[[bytes, Path, int], PhotoFile]] = {
    "JPEG": jpeg.decode, "PNG": png.decode, "BMP": pillow.decode_bmp, "WebP": pillow.decode_webp,
    "HEIC": heic.decode, "AVIF": avif.decode, "JPEG XL": jpegxl.decode,
    "JPEG 2000": jpeg2000.decode, "RAW": raw.decode,
}  # fmt: skip


def detect_format(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    brands = heic.read_brands(head)
    signs = {
        "TIFF": head.startswith(TIFF_SIGNATURES),
        "JPEG": head.startswith(b"\xff\xd8"),
        "PNG": head.startswith(b"\x89PNG"),
        "BMP": head.startswith(b"BM"),
        "WebP": head[8:12] == b"WEBP",
        "RAW": head.startswith(raw.SIGNATURES) or raw.CANON_BRAND in brands,
        "AVIF": any(brand in avif.BRANDS for brand in brands),
        "HEIC": any(brand in heic.BRANDS for brand in brands[:1]),
        "JPEG XL": head.startswith((jpegxl.SIGNATURE, jpegxl.CODESTREAM)),
        "JPEG 2000": head.startswith((jpeg2000.SIGNATURE, jpeg2000.CODESTREAM)),
    }
    return next((kind for kind, matches in signs.items() if matches), None)


def identify(file: IO[bytes], name: Path) -> tuple[str, Tree | None]:
    """An open file's format; and of a TIFF, its directories."""
    if not (head := file.read(HEAD_BYTES)):
        raise DeshadowError(f"Cannot read {name}: the file is empty.")
    kind = detect_format(head)
    if kind in ("TIFF", None) and name.suffix.lower() in RAW_SUFFIXES:
        return "RAW", None  # some cameras' files have no other sign
    if kind is None:
        unasked = name.suffix.lower() in MAP_SUFFIXES and not gdal.is_installed()
        if unasked or gdal.recognises(name):
            return "GDAL", None
        others = "" if gdal.is_installed() else f" Other map formats need {gdal.GEO_EXTRA}."
        raise DeshadowError(
            f"Cannot read {name}: it is not a JPEG, PNG, TIFF, BMP, WebP, HEIC, AVIF, JPEG XL, "
            f"JPEG 2000 or camera RAW image.{others}"
        )
    tree = read_tree(file) if kind == "TIFF" else None
    return ("RAW", None) if tree and raw.holds_sensor_data(tree) else (kind, tree)


def _decode_frames(
    file: IO[bytes], name: Path, max_pixels: int, axis: int | None, frames: Sequence[int] | None
) -> list[PhotoFile]:
    kind, tree = identify(file, name)
    if tree:
        from .tiff.reading import read_tiff  # other formats are spared importing tifffile

        photos = read_tiff(file, tree, name, max_pixels, axis, frames)
    elif frames and any(frames):
        raise DeshadowError(f"{name} has no frame {max(frames, key=abs)}. Its only frame is 0.")
    elif kind == "GDAL":
        from .maps.raster import read_raster

        photos = [read_raster(name, max_pixels)]
    else:
        check_size(name, *declared_size(file, kind), max_pixels)
        file.seek(0)
        photos = [DECODERS[kind](file.read(), name, max_pixels)]
    return [
        PhotoFile(it.pixels, replace(it.metadata, format=kind, name=name.name)) for it in photos
    ]


def decode_photo(file: IO[bytes], name: Path, max_pixels: int) -> PhotoFile:
    """Decode an open file, as it is stored."""
    return _decode_frames(file, name, max_pixels, None, [0])[0]


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file to decode. Whatever goes wrong with it becomes one error that names it."""
    try:
        with path.open("rb") as file:
            yield file
    except (DeshadowError, MemoryError):
        raise
    except Exception as error:  # each codec fails in a way of its own
        if isinstance(error, OSError) and error.strerror:
            raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
        detail = " ".join(str(error).split())
        raise DeshadowError(
            f"Cannot read {path}: it is truncated or damaged ({detail})."
        ) from error


def read_sidecar_mask(path: Path, size: tuple[int, ...] = ()) -> Array | None:
    """(H, W), as stored: the pixels that a mask beside the photo hides in any band."""
    if (beside := find_sidecars(path).get(MASK)) is None:
        return None
    with opened(beside) as file:
        valid = decode_photo(file, beside, max(prod(size), MAX_PIXELS)).pixels
    return np.asarray((np.atleast_3d(valid) == 0).any(axis=2))


def _apply_external_mask(pixels: Array, metadata: Metadata, path: Path, by_gdal: bool) -> PhotoFile:
    """Hide what a .msk file hides; or with ``by_gdal``, what a mask hides that only GDAL reads."""
    if (hidden := read_sidecar_mask(path, pixels.shape[:2])) is None and by_gdal:
        from .maps.raster import Raster

        with Raster(path) as raster:
            hidden = raster.hidden(whole(raster.info.size))
    if hidden is None:
        return PhotoFile(pixels, metadata)
    if (hidden := upright(hidden, metadata.orientation)).shape != pixels.shape[:2]:
        raise DeshadowError(f"{path}{MASK} is not of the size of {path.name}. Remove it.")
    if MASK not in dict(metadata.sidecars):
        metadata = replace(metadata, mask=hidden)
    return PhotoFile(masked(pixels, hidden[..., None] if pixels.ndim == 3 else hidden), metadata)


def _complete_photo(photo: PhotoFile, path: Path, first: bool) -> PhotoFile:
    """Turn a photo upright, and add what lies beside its file. GDAL knows the ``first`` frame."""
    pixels, metadata = upright(photo.pixels, photo.metadata.orientation), photo.metadata
    if metadata.dpi and metadata.orientation in range(5, 9):
        metadata = replace(metadata, dpi=metadata.dpi[::-1])
    if metadata.mask is not None:
        metadata = replace(metadata, mask=upright(metadata.mask, metadata.orientation))
    if metadata.format != "GDAL":
        info = ask_gdal(metadata, path) if first else None
        bands = np.atleast_3d(pixels).shape[2]
        metadata = with_map(replace(metadata, size=pixels.shape[:2]), path, bands, info)
        indexed = info and info.has_palette and info.bands[0].nodata is not None and bands == 3
        by_gdal = bool(indexed or (info and info.masked and metadata.own(jpeg.TRAILING_MASK)))
        photo = _apply_external_mask(pixels, metadata, path, by_gdal)
        pixels, metadata = photo.pixels, photo.metadata
    if metadata.nodata_rule:
        metadata = replace(metadata, missing=metadata.nodata_rule.matches(pixels))
    return PhotoFile(masked(pixels, hidden_by_values(pixels, metadata)), metadata)


def count_frames(path: PathLike, *, channel_axis: int | None = None) -> int:
    """How many frames a file has. Only TIFF has more than one."""
    with opened(path := Path(path)) as file:
        _, tree = identify(file, path)
        if not tree:
            return 1
        from .tiff.reading import count_tiff_frames

        return count_tiff_frames(file, tree, channel_axis)


def read_frames(
    path: PathLike,
    frames: Sequence[int] | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
    channel_axis: int | None = None,
) -> list[PhotoFile]:
    """Read several frames of a file, for `write_frames`. The options are those of `read_photo`."""
    with opened(path := Path(path)) as file:
        photos = _decode_frames(file, path, max_pixels, channel_axis, frames)
        photos = [
            _complete_photo(photo, path, frame == 0)
            for photo, frame in zip(photos, frames or [0], strict=False)
        ]
    if frames is None and (count := photos[0].metadata.frames) > 1:
        message = (
            f"{path.name} has {count} frames, of which frame 0 was taken. "
            "Choose others with --frames (frame)."
        )
        warnings.warn(message, DeshadowWarning, stacklevel=3)
    return photos


def read_photo(
    path: PathLike,
    *,
    max_pixels: int = MAX_PIXELS,
    channel_axis: int | None = None,
    frame: int | None = None,
) -> PhotoFile:
    """Read a photo in any of the formats of docs/formats.md. Its content decides, not its name.

    Parameters
    ----------
    max_pixels : int
        Larger files are refused from their header.
    channel_axis : int, optional
        For a TIFF stack, the axis that holds the bands. They come back last.
    frame : int, optional
        Of a TIFF with several pages, the frame to read, from 0. The metadata holds the others,
        so that `write_photo` gives them back. By default the first, with a warning.
    """
    frames = None if frame is None else [frame]
    return read_frames(path, frames, max_pixels=max_pixels, channel_axis=channel_axis)[0]
