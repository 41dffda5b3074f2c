"""Read a photo upright, at its own bit depth, and with all of its metadata.

The first bytes of the file decide the format. That format's decoder returns the pixels as they are
stored. They are then turned upright, and the sidecar files, masks and GDAL's information are added.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.numerics.boxes import whole_box
from ...core.types import Array
from ..atomic import PathLike
from ..limits import MAX_PIXELS, check_size
from .formats import avif, heic, jpeg, jpeg2000, jpegxl, pillow, png, raw
from .formats.headers import declared_size
from .maps import gdal
from .maps.info import MapInfo
from .maps.meaning import hidden_by_values, read_map_info, with_map_info
from .metadata import MAP_SUFFIXES, RAW_SUFFIXES, Metadata, PhotoFile, masked, upright
from .sidecars import MASK, find_sidecars
from .tags.directories import Tree, read_tree

HEAD_BYTES = 64
"""The number of bytes at the start of a file that `detect_format` needs."""
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
"""Classic TIFF and BigTIFF, each in both byte orders."""
DECODERS: dict[str, Callable[[bytes, Path, int], PhotoFile]] = {
    "JPEG": jpeg.decode,
    "PNG": png.decode,
    "BMP": pillow.decode_bmp,
    "WebP": pillow.decode_webp,
    "HEIC": heic.decode,
    "AVIF": avif.decode,
    "JPEG XL": jpegxl.decode,
    "JPEG 2000": jpeg2000.decode,
    "RAW": raw.decode,
}
"""The decoder of each format that is read into memory whole. See the `formats` package."""


def detect_format(head: bytes) -> str | None:
    """Return the name of the format whose signature a file's first bytes have, or None."""
    brands = heic.read_brands(head)
    # The first match counts. AVIF comes before HEIC, because they share the general HEIF brands.
    matches = {
        "TIFF": head.startswith(TIFF_SIGNATURES),
        "JPEG": head.startswith(b"\xff\xd8"),
        "PNG": head.startswith(b"\x89PNG"),
        "BMP": head.startswith(b"BM"),
        "WebP": head[8:12] == b"WEBP",
        "RAW": head.startswith(raw.SIGNATURES) or raw.CANON_BRAND in brands,
        "AVIF": any(brand in avif.BRANDS for brand in brands),
        "HEIC": bool(brands) and brands[0] in heic.BRANDS,
        "JPEG XL": head.startswith((jpegxl.SIGNATURE, jpegxl.CODESTREAM)),
        "JPEG 2000": head.startswith((jpeg2000.SIGNATURE, jpeg2000.CODESTREAM)),
    }
    return next((name for name, is_match in matches.items() if is_match), None)


def identify_format(file: IO[bytes], name: Path) -> tuple[str, Tree | None]:
    """Find out the format of an open file.

    Parameters
    ----------
    file : binary file
        Positioned at its start.
    name : Path
        The file's path. Its ending helps with camera RAW and with the formats that only GDAL reads.

    Returns
    -------
    format_name : str
        "TIFF", "GDAL" or a key of `DECODERS`.
    tree : Tree or None
        The directories of a TIFF. None for every other format.

    Raises
    ------
    DeshadowError
        If the file is empty, or in no known format.
    """
    head = file.read(HEAD_BYTES)
    if not head:
        raise DeshadowError(f"Cannot read {name}: the file is empty.")
    format_name = detect_format(head)
    suffix = name.suffix.lower()
    if format_name in ("TIFF", None) and suffix in RAW_SUFFIXES:
        # Some cameras' files can be recognised only by their ending.
        return "RAW", None
    if format_name is None:
        # Without GDAL, a map's ending is trusted. The error then says which extra to install.
        is_probably_map = suffix in MAP_SUFFIXES and not gdal.is_installed()
        if is_probably_map or gdal.recognises(name):
            return "GDAL", None
        advice = "" if gdal.is_installed() else f" Other map formats need {gdal.GEO_EXTRA}."
        raise DeshadowError(
            f"Cannot read {name}: it is not a JPEG, PNG, TIFF, BMP, WebP, HEIC, AVIF, JPEG XL, "
            f"JPEG 2000 or camera RAW image.{advice}"
        )
    if format_name != "TIFF":
        return format_name, None
    tree = read_tree(file)
    if raw.holds_sensor_data(tree):
        return "RAW", None
    return "TIFF", tree


def _decode_frames(
    file: IO[bytes],
    name: Path,
    max_pixels: int,
    channel_axis: int | None,
    frames: Sequence[int] | None,
) -> list[PhotoFile]:
    """Decode some frames of an open file, as they are stored."""
    format_name, tree = identify_format(file, name)
    if tree:
        # These two imports are late, so that other formats do not wait for tifffile to load.
        from .tiff.reading import read_tiff

        photos = read_tiff(file, tree, name, max_pixels, channel_axis, frames)
    elif frames and any(frames):
        raise DeshadowError(f"{name} has no frame {max(frames, key=abs)}. Its only frame is 0.")
    elif format_name == "GDAL":
        from .maps.raster import read_raster

        photos = [read_raster(name, max_pixels)]
    else:
        check_size(name, *declared_size(file, format_name), max_pixels)
        file.seek(0)
        photos = [DECODERS[format_name](file.read(), name, max_pixels)]
    return [
        PhotoFile(photo.pixels, replace(photo.metadata, format=format_name, name=name.name))
        for photo in photos
    ]


def decode_photo(file: IO[bytes], name: Path, max_pixels: int) -> PhotoFile:
    """Decode the first frame of an open file, without turning it upright or reading its sidecars.

    Parameters
    ----------
    file : binary file
        Positioned at its start.
    name : Path
        The name to use in messages.
    max_pixels : int
        A file with more pixels is refused.

    Returns
    -------
    PhotoFile
        Its `Metadata.orientation` has not yet been applied to the pixels.
    """
    return _decode_frames(file, name, max_pixels, channel_axis=None, frames=[0])[0]


@contextmanager
def open_for_decoding(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for decoding. Any error in the body becomes a `DeshadowError` that names it."""
    try:
        with path.open("rb") as file:
            yield file
    except (DeshadowError, MemoryError):
        raise
    except Exception as error:  # The codecs' errors have no class in common.
        if isinstance(error, OSError) and error.strerror:
            raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
        detail = " ".join(str(error).split())
        raise DeshadowError(
            f"Cannot read {path}: it is truncated or damaged ({detail})."
        ) from error


def read_sidecar_mask(path: Path, size: tuple[int, ...] = ()) -> Array | None:
    """Read the .msk file beside a photo.

    Parameters
    ----------
    path : Path
        The photo's file.
    size : tuple of int, optional
        The photo's height and width. A mask of this size is accepted even beyond `MAX_PIXELS`.

    Returns
    -------
    (H, W) bool array or None
        True where any band is missing, in the stored orientation. None if there is no such file.
    """
    mask_path = find_sidecars(path).get(MASK)
    if mask_path is None:
        return None
    with open_for_decoding(mask_path) as file:
        valid = decode_photo(file, mask_path, max(prod(size), MAX_PIXELS)).pixels
    return np.asarray((np.atleast_3d(valid) == 0).any(axis=2))


def _needs_gdal_mask(info: MapInfo | None, metadata: Metadata, band_count: int) -> bool:
    """Tell whether only GDAL can say which pixels are missing."""
    if info is None:
        return False
    # A palette's no-data index is lost when the indices become RGB.
    if info.has_palette and info.bands[0].nodata is not None and band_count == 3:
        return True
    return info.masked and bool(metadata.extra_data(jpeg.TRAILING_MASK))


def _apply_external_mask(
    pixels: Array, metadata: Metadata, path: Path, use_gdal: bool
) -> PhotoFile:
    """Mask the pixels by a .msk file. If there is none and ``use_gdal`` is set, by GDAL's mask."""
    hidden = read_sidecar_mask(path, pixels.shape[:2])
    if hidden is None and use_gdal:
        from .maps.raster import Raster

        with Raster(path) as raster:
            hidden = raster.hidden(whole_box(raster.info.size))
    if hidden is None:
        return PhotoFile(pixels, metadata)
    hidden = upright(hidden, metadata.orientation)
    if hidden.shape != pixels.shape[:2]:
        raise DeshadowError(f"{path}{MASK} is not of the size of {path.name}. Remove it.")
    if MASK not in dict(metadata.sidecars):
        # No .msk file will be copied, so the result needs a new mask.
        metadata = replace(metadata, mask=hidden)
    return PhotoFile(masked(pixels, hidden[..., None] if pixels.ndim == 3 else hidden), metadata)


def _complete_photo(photo: PhotoFile, path: Path, is_first_frame: bool) -> PhotoFile:
    """Turn a decoded photo upright, and add its sidecars, its masks and GDAL's information."""
    metadata = photo.metadata
    pixels = upright(photo.pixels, metadata.orientation)
    if metadata.dpi and metadata.orientation in range(5, 9):
        # These orientations swap the horizontal and the vertical.
        metadata = replace(metadata, dpi=metadata.dpi[::-1])
    if metadata.mask is not None:
        metadata = replace(metadata, mask=upright(metadata.mask, metadata.orientation))

    # A raster that GDAL decoded has all of this already.
    if metadata.format != "GDAL":
        # GDAL describes only the first page of a TIFF.
        info = read_map_info(metadata, path) if is_first_frame else None
        band_count = np.atleast_3d(pixels).shape[2]
        metadata = with_map_info(replace(metadata, size=pixels.shape[:2]), path, band_count, info)
        use_gdal = _needs_gdal_mask(info, metadata, band_count)
        photo = _apply_external_mask(pixels, metadata, path, use_gdal)
        pixels = photo.pixels
        metadata = photo.metadata
    if metadata.nodata_rule:
        metadata = replace(metadata, missing=metadata.nodata_rule.matches(pixels))
    return PhotoFile(masked(pixels, hidden_by_values(pixels, metadata)), metadata)


def count_frames(path: PathLike, *, channel_axis: int | None = None) -> int:
    """Return the number of frames in a file, without decoding it. Only a TIFF can have several.

    ``channel_axis`` is as in `read_photo`.
    """
    path = Path(path)
    with open_for_decoding(path) as file:
        _, tree = identify_format(file, path)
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
    """Read several frames of one file, so that `write_frames` can put new pixels in them.

    Parameters
    ----------
    path : str or path-like
        The file.
    frames : sequence of int, optional
        The frames to read, counted from 0. By default the first, with a warning if there are more.
    max_pixels : int, optional
        As in `read_photo`.
    channel_axis : int, optional
        As in `read_photo`.

    Returns
    -------
    list of PhotoFile
        One for each frame, in the order given.

    Raises
    ------
    DeshadowError
        As in `read_photo`.
    """
    path = Path(path)
    with open_for_decoding(path) as file:
        photos = _decode_frames(file, path, max_pixels, channel_axis, frames)
        photos = [
            _complete_photo(photo, path, is_first_frame=frame == 0)
            for photo, frame in zip(photos, frames or [0], strict=False)
        ]
    if frames is None and photos[0].metadata.frames > 1:
        message = (
            f"{path.name} has {photos[0].metadata.frames} frames, of which frame 0 was taken. "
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
    """Read a photo upright, at its own bit depth, with all else that its file holds.

    The file's content decides how it is read. TIFF, PNG, JPEG, WebP, BMP, AVIF, JPEG XL and
    JPEG 2000 can always be read. HEIC needs the ``heic`` extra, and camera RAW the ``raw`` extra.
    VRT, ENVI and other map formats need the ``geo`` extra.

    An EXIF orientation is applied, except in a georeferenced TIFF or JPEG 2000 file. Palettes and
    CMYK become RGB. HEIC and AVIF of 10 or 12 bits are scaled to 16 bits, and camera RAW is
    developed to 16-bit sRGB. Sidecar files, such as a world file or a .msk file, are read too.

    Parameters
    ----------
    path : str or path-like
        The photo's file.
    max_pixels : int, optional
        A file with more pixels is refused from its header, before the rest is read. All frames
        count, and more than four bands count in proportion. The default is 500 million.
    channel_axis : int, optional
        For a TIFF stack, the axis that holds the bands. They are moved to the last axis. By default
        the file decides.
    frame : int, optional
        For a TIFF with several pages, the frame to read, counted from 0. The metadata holds the
        other frames, and `write_photo` writes them back unchanged. By default the first frame is
        read, with a warning if there are more.

    Returns
    -------
    PhotoFile
        Its ``pixels`` are (H, W) or (H, W, C), and a masked array if the file has a mask. Pass its
        ``options`` to `remove_shadow`, and its ``metadata`` to `write_photo`.

    Raises
    ------
    DeshadowError
        If the file is missing, damaged, too large or in an unknown format; if it needs an extra
        that is not installed; if it has no such frame; or if it is a stack whose bands cannot be
        told from its frames without ``channel_axis``.

    Warns
    -----
    DeshadowWarning
        If something was assumed or lost: the first of several frames was taken, CMYK was converted,
        or damaged EXIF data was left out.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from napari_deshadow import read_photo, write_photo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_photo(f"{folder}/photo.png", np.full((40, 60, 3), 1000, np.uint16))
    ...     photo = read_photo(f"{folder}/photo.png")
    >>> photo.pixels.shape, photo.pixels.dtype.name, photo.metadata.format
    ((40, 60, 3), 'uint16', 'PNG')
    >>> photo.options
    {'alpha': False, 'nodata': None}
    """
    frames = None if frame is None else [frame]
    return read_frames(path, frames, max_pixels=max_pixels, channel_axis=channel_axis)[0]
