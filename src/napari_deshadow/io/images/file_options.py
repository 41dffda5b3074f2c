"""Add a file's alpha, no-data and masks to pixels that another reader has loaded from it.

napari's own reader returns bare arrays. Without this information, the viewer would treat a photo's
bands and missing pixels differently from the command.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError
from ...core.types import Array
from .maps.info import MapInfo
from .maps.meaning import hidden_by_values, read_map_info, with_band_meanings
from .metadata import Metadata, PhotoFile, masked, upright
from .reading import identify_format, open_for_decoding, read_photo, read_sidecar_mask
from .sidecars import find_sidecars
from .tags.directories import Tree
from .tiff.coding import COMPRESSION, Codec
from .tiff.reading import read_alpha, read_tiff_metadata

ALPHA_FORMATS = ("PNG", "WebP", "HEIC", "AVIF")
"""The formats in which a second or fourth band is always alpha."""


@dataclass(frozen=True, eq=False)
class _FileDescription:
    """What a file says about its pixels."""

    metadata: Metadata
    extra_samples: tuple[int, ...] | None
    """A TIFF's ExtraSamples: what each band after the colours is. None for other formats."""
    band_count: int
    """A TIFF's samples per pixel. 0 for other formats."""
    hidden: Array | None
    """Boolean (H, W): the pixels that the file's mask hides, in the stored orientation."""
    info: MapInfo | None
    """What GDAL reports, if the file is a map."""
    lerc_nans: Array | None
    """Boolean (H, W, C): the values that are NaN in the file, and that tifffile reads as 0."""


def _find_lerc_nans(path: Path, tree: Tree | None) -> Array | None:
    """Return where a LERC-compressed TIFF is NaN. LERC keeps that in a mask that others ignore."""
    if tree is None or tree.chain[0].number(COMPRESSION) != Codec.LERC:
        return None
    pixels = np.ma.getdata(read_photo(path, frame=0).pixels)
    return np.atleast_3d(np.isnan(pixels)) if pixels.dtype.kind == "f" else None


@lru_cache(maxsize=2)
def _describe_file(path: Path, stamps: tuple[tuple[int, int], ...]) -> _FileDescription:
    """Read a file's tags and mask. ``stamps`` is only a cache key, which changes with the files."""
    metadata = Metadata()
    extra_samples = None
    band_count = 0
    hidden = None
    with open_for_decoding(path) as file:
        format_name, tree = identify_format(file, path)
        if tree:
            metadata, extra_samples, band_count, hidden = read_tiff_metadata(file, tree, path)
        if hidden is None:
            hidden = read_sidecar_mask(path)
        info = read_map_info(replace(metadata, format=format_name), path)
    if format_name in ALPHA_FORMATS:
        metadata = Metadata(alpha=True)
    lerc_nans = _find_lerc_nans(path, tree)
    return _FileDescription(metadata, extra_samples, band_count, hidden, info, lerc_nans)


def _restore_nans(pixels: Array, nans: Array | None) -> Array:
    """Put NaN back where a reader has returned 0 for it."""
    if nans is None or pixels.dtype.kind != "f" or nans.shape != np.atleast_3d(pixels).shape:
        return pixels
    return np.where(nans.reshape(pixels.shape) & (pixels == 0), np.nan, pixels)


def apply_file_metadata(pixels: Array, path: Path, is_upright: bool) -> PhotoFile:
    """Add a file's band meanings and masks to pixels that were loaded from it.

    Each fact is used only if the pixels still have the size or the number of bands that it is
    about. Only the file's tags and mask are read, unless it is LERC, whose mask is part of its
    compressed pixels.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
        They are not changed.
    path : Path
        The file that they came from.
    is_upright : bool
        Whether the file's orientation has been applied to them.

    Returns
    -------
    PhotoFile
        The pixels, masked where they are missing. The metadata is only enough for `options`, and is
        empty if the file cannot be read.
    """
    try:
        statuses = [file.stat() for file in (path, *find_sidecars(path).values())]
        stamps = tuple((status.st_mtime_ns, status.st_size) for status in statuses)
        description = _describe_file(path, stamps)
    except (OSError, DeshadowError):
        return PhotoFile(pixels, Metadata())
    stored = description.metadata
    info = description.info
    pixels = _restore_nans(pixels, description.lerc_nans)
    band_count = pixels.shape[2] if pixels.ndim == 3 else 1

    # A palette's no-data value is an index, and means nothing once the indices have become colours.
    is_expanded_palette = info is not None and info.has_palette and band_count > 1
    metadata = Metadata(
        alpha=stored.alpha if band_count in (2, 4) else None,
        nodata=None if is_expanded_palette else stored.nodata,
    )
    if description.extra_samples is not None and band_count == description.band_count:
        metadata, _, missing = read_alpha(pixels, description.extra_samples, metadata)
        pixels = masked(pixels, missing)
        if pixels.dtype.kind == "u" and stored.value_range:
            metadata = replace(metadata, value_range=stored.value_range)
    if info and len(info.bands) == band_count:
        metadata = with_band_meanings(replace(metadata, map=info), info)
        pixels = masked(pixels, hidden_by_values(pixels, metadata))
    if description.hidden is not None:
        hidden = upright(description.hidden, stored.orientation if is_upright else 1)
        if hidden.shape[:2] == pixels.shape[:2]:
            pixels = masked(pixels, np.atleast_3d(hidden) if pixels.ndim == 3 else hidden)
    return PhotoFile(pixels, metadata)
