"""What a file says about pixels that another program has read from it, and left unexplained."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError
from ...core.types import Array
from .maps.info import MapInfo
from .maps.meaning import ask_gdal, hidden_by_values, with_band_meanings
from .metadata import Metadata, PhotoFile, masked, upright
from .reading import identify, opened, read_photo, read_sidecar_mask
from .sidecars import find_sidecars
from .tags.directories import Tree
from .tiff.coding import COMPRESSION, Codec
from .tiff.reading import peek_tiff, read_alpha

ALPHA_FORMATS = ("PNG", "WebP", "HEIC", "AVIF")  # in these, a second or fourth band is nothing else


@dataclass(frozen=True, eq=False)
class _FileDescription:
    metadata: Metadata
    roles: tuple[int, ...] | None
    """Of the bands after the colours, as TIFF numbers them."""
    bands: int
    hidden: Array | None
    """(H, W) as stored."""
    info: MapInfo | None
    lost_nan: Array | None
    """(H, W, C): the values that are NaN in the file, and that tifffile reads as 0."""


def _find_lerc_nans(path: Path, tree: Tree | None) -> Array | None:
    """Return where a LERC file is NaN. Only the codec's own mask says so, which others ignore."""
    if tree is None or tree.chain[0].number(COMPRESSION) != Codec.LERC:
        return None
    pixels = np.ma.getdata(read_photo(path, frame=0).pixels)
    return np.atleast_3d(np.isnan(pixels)) if pixels.dtype.kind == "f" else None


@lru_cache(maxsize=2)
def _describe_file(path: Path, stamp: tuple[tuple[int, int], ...]) -> _FileDescription:
    with opened(path) as file:
        kind, tree = identify(file, path)
        found = peek_tiff(file, tree, path) if tree else (Metadata(), None, 0, None)
        metadata, roles, bands, hidden = found
        if hidden is None:
            hidden = read_sidecar_mask(path)
        info = ask_gdal(replace(metadata, format=kind), path)
    if kind in ALPHA_FORMATS:
        metadata = Metadata(alpha=True)
    return _FileDescription(metadata, roles, bands, hidden, info, _find_lerc_nans(path, tree))


def as_the_file_says(pixels: Array, path: Path, is_upright: bool) -> PhotoFile:
    """Give (H, W) or (H, W, C) pixels their file's band meanings and masks, where they fit.

    Only the file's tags and mask are read, unless it is LERC, whose mask lies among its pixels. Of
    a file that cannot be read, nothing is known.
    """
    try:
        statuses = [file.stat() for file in (path, *find_sidecars(path).values())]
        said = _describe_file(
            path, tuple((status.st_mtime_ns, status.st_size) for status in statuses)
        )
    except (OSError, DeshadowError):
        return PhotoFile(pixels, Metadata())
    if said.lost_nan is not None and said.lost_nan.shape == np.atleast_3d(pixels).shape:
        lost = said.lost_nan.reshape(pixels.shape) & (pixels == 0)
        pixels = np.where(lost, np.nan, pixels) if pixels.dtype.kind == "f" else pixels
    bands = pixels.shape[2] if pixels.ndim == 3 else 1
    alpha: Any = said.metadata.alpha if bands in (2, 4) else None
    indexed = said.info is not None and said.info.has_palette and bands > 1
    metadata = Metadata(alpha=alpha, nodata=None if indexed else said.metadata.nodata)
    if said.roles is not None and bands == said.bands:
        metadata, _, missing = read_alpha(pixels, said.roles, metadata)
        pixels = masked(pixels, missing)
        if pixels.dtype.kind == "u" and said.metadata.value_range:
            metadata = replace(metadata, value_range=said.metadata.value_range)
    if said.info and len(said.info.bands) == bands:
        metadata = with_band_meanings(replace(metadata, map=said.info), said.info)
        pixels = masked(pixels, hidden_by_values(pixels, metadata))
    if said.hidden is not None:
        hidden = upright(said.hidden, said.metadata.orientation if is_upright else 1)
        if hidden.shape[:2] == pixels.shape[:2]:
            pixels = masked(pixels, np.atleast_3d(hidden) if pixels.ndim == 3 else hidden)
    return PhotoFile(pixels, metadata)
