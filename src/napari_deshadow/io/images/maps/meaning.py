"""Add to a photo's metadata what GDAL says its values mean: no-data, alpha, scales and offsets."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ..formats.jpeg import TRAILING_MASK
from ..metadata import Extra, Metadata
from ..sidecars import AUXILIARY, find_sidecars, with_sidecars
from . import gdal
from .bands import is_light
from .info import RPC, BandInfo, MapInfo
from .nodata import NoDataRule

RGB_BANDS = (BandInfo("red"), BandInfo("green"), BandInfo("blue"))
NEEDS_GDAL = re.compile(
    r'<NoDataValue|NODATA_VALUES|(<Offset|role="offset")>(?!-?0\.?0*<)'
    r'|(<ColorInterp|role="colorinterp")>Alpha',
    re.I,
)
"""GDAL metadata that declares no-data, alpha or an offset other than 0. If that were ignored, the
photo would be relit where it must not be, or by the wrong amount."""


def _has_map_information(info: MapInfo) -> bool:
    """Tell whether GDAL reports more of a file than an ordinary photo has."""
    # Every band has a role, a dtype and a depth. Any other field that is set describes it.
    has_described_band = any(
        replace(band, role="", dtype="", bits=None) != BandInfo("") for band in info.bands
    )
    return info.is_georeferenced or has_described_band or info.masked or len(info.files) > 1


def _require_gdal(metadata: Metadata, path: Path) -> None:
    """Refuse a file that cannot be relit correctly without GDAL."""
    texts = [value for _, _, _, value in metadata.geo_tags if isinstance(value, str)]
    texts += [content.decode("latin-1") for kind, content in metadata.sidecars if kind == AUXILIARY]
    if any(NEEDS_GDAL.search(text) for text in texts) or metadata.extra_data(TRAILING_MASK):
        raise DeshadowError(
            f"{path} declares no-data, alpha or an offset in GDAL's own metadata. "
            f"Reading that needs {gdal.GEO_EXTRA}."
        )


def read_map_info(metadata: Metadata, path: Path) -> MapInfo | None:
    """Return what GDAL reports of a file, if the file is a map.

    Importing GDAL is slow, so it is asked only if the format or a sidecar suggests a map.

    Parameters
    ----------
    metadata : Metadata
        What the file's decoder has read, with the format.
    path : Path
        The file.

    Returns
    -------
    MapInfo or None
        None for an ordinary photo, and also if GDAL is not installed or cannot open the file.
    """
    if metadata.format == "RAW":
        return None
    is_map_format = metadata.format in ("TIFF", "JPEG 2000", "GDAL")
    if not (is_map_format or metadata.extra_data(TRAILING_MASK) or find_sidecars(path)):
        return None
    info = gdal.read_info(path)
    return info if info and (metadata.geo_tags or _has_map_information(info)) else None


def _decide_alpha(alpha: bool | None, bands: tuple[BandInfo, ...]) -> bool | None:
    """Combine the decoder's `Metadata.alpha` with the role that GDAL gives the last band."""
    last_role = bands[-1].role
    if len(bands) > 1 and last_role == "alpha":
        # None means that the role comes from a TIFF tag which some programs set on any second or
        # fourth band. The pixels must still decide then.
        return None if alpha is None else True
    if alpha is None and last_role != "undefined":
        return False
    return alpha


def with_band_meanings(metadata: Metadata, info: MapInfo) -> Metadata:
    """Return the metadata with GDAL's no-data, alpha, scales and offsets, and the bands to skip.

    ``info`` must have the same bands as the photo's pixels.
    """
    bands = info.bands
    rule = NoDataRule.of(info)
    nodata = metadata.nodata if bands[0].nodata is None else bands[0].nodata
    if rule or (nodata is not None and math.isnan(nodata)):
        # A rule takes the place of the single value, and NaN always counts as missing.
        nodata = None
    data_bands = bands[:-1] if bands[-1].role == "alpha" else bands
    skip_bands = tuple(number for number, band in enumerate(data_bands, 1) if not is_light(band))
    scales = tuple(band.scale for band in bands)
    offsets = tuple(band.offset for band in bands)
    return replace(
        metadata,
        alpha=_decide_alpha(metadata.alpha, bands),
        nodata=nodata,
        nodata_rule=rule,
        skip_bands=skip_bands or None,
        scale=scales if any(scale != 1 for scale in scales) else None,
        offset=offsets if any(offsets) else None,
    )


def with_expanded_bands(metadata: Metadata, info: MapInfo, band_count: int) -> Metadata:
    """Return the metadata of a map whose palette became RGB, or whose transparent colour alpha.

    The pixels then have ``band_count`` bands, which are not those that GDAL describes in ``info``.
    """
    tags = {domain: dict(items) for domain, items in info.tags.items()}
    tags.get("", {}).pop("NODATA_VALUES", None)
    if info.has_palette:
        lost = Extra("the palette (its colours became RGB)")
    else:
        lost = Extra("the transparent colour (it became alpha)")
    bands = RGB_BANDS if info.has_palette and band_count == len(RGB_BANDS) else ()
    info = replace(info, bands=bands, tags=tags)
    return replace(metadata, map=info, extras=(*metadata.extras, lost))


def with_map_info(
    metadata: Metadata, path: Path, band_count: int, info: MapInfo | None
) -> Metadata:
    """Add a photo's sidecars to its metadata, and what GDAL reports of its file.

    Parameters
    ----------
    metadata : Metadata
        What the file itself holds. Its size is that of the upright pixels.
    path : Path
        The photo's file.
    band_count : int
        The number of bands in the decoded pixels.
    info : MapInfo or None
        What `read_map_info` returned. It is ignored if it describes a raster of another size.

    Returns
    -------
    Metadata
        Its `map` describes the upright pixels.

    Raises
    ------
    DeshadowError
        If the file declares something that only GDAL can read, and GDAL is not installed.
    """
    upright_info = info.upright(metadata.orientation) if info else None
    if info is None or upright_info is None or upright_info.size != metadata.size:
        metadata = with_sidecars(metadata, path)
        if not gdal.is_installed():
            _require_gdal(metadata, path)
        return metadata
    if RPC in info.tags and RPC not in upright_info.tags:
        metadata = replace(metadata, extras=(*metadata.extras, Extra("the RPCs")))
    metadata = replace(metadata, map=upright_info)

    # The decoder turns a palette into RGB, and a PNG's transparent colour into alpha.
    is_expanded = len(info.bands) < band_count and (info.has_palette or metadata.format == "PNG")
    if is_expanded:
        # The .aux.xml file describes the bands as they were, so the result gets a new one.
        metadata = with_sidecars(metadata, path, exclude=(AUXILIARY,))
        assert metadata.map
        return with_expanded_bands(metadata, metadata.map, band_count)
    metadata = with_sidecars(metadata, path)
    return with_band_meanings(metadata, info) if len(info.bands) == band_count else metadata


def hidden_by_values(pixels: Array, metadata: Metadata) -> Array | None:
    """Find the missing values that `remove_shadow` cannot be told about through its options.

    Those are the values that match a `NoDataRule`, and the pixels that are transparent in an alpha
    band that is not the last band.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
        The photo, or any part of it.
    metadata : Metadata
        The photo's metadata.

    Returns
    -------
    bool array or None
        Of the pixels' shape. None if the photo has neither.
    """
    hidden = metadata.nodata_rule.matches(pixels) if metadata.nodata_rule else None
    bands = np.atleast_3d(np.asarray(pixels))
    for number in metadata.skip_bands or ():
        if metadata.map and metadata.map.bands[number - 1].role == "alpha":
            transparent = np.broadcast_to(bands[..., number - 1, None] <= 0, bands.shape)
            hidden = transparent if hidden is None else hidden | transparent
    return None if hidden is None else hidden.reshape(pixels.shape)
