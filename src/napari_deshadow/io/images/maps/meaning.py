"""Add to a photo's metadata what GDAL knows of its file, and what lies beside it."""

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

RGB = tuple(BandInfo(role) for role in ("red", "green", "blue"))
PALETTE = "the palette (its colours became RGB)"
# Without GDAL, a file that says any of this would be relit where it must not be, or by too little.
NEEDS_GDAL = re.compile(
    r'<NoDataValue|NODATA_VALUES|(<Offset|role="offset")>(?!-?0\.?0*<)'
    r'|(<ColorInterp|role="colorinterp")>Alpha',
    re.I,
)


def _has_map_information(info: MapInfo) -> bool:
    """Whether GDAL knows more of a file than any viewer does."""
    described = any(
        replace(band, role="", dtype="", bits=None) != BandInfo("") for band in info.bands
    )
    return info.is_placed or described or info.masked or len(info.files) > 1


def _require_gdal(metadata: Metadata, path: Path) -> None:
    said = [value for *_, value in metadata.geo_tags if isinstance(value, str)]
    said += [data.decode("latin-1") for kind, data in metadata.sidecars if kind == AUXILIARY]
    if any(map(NEEDS_GDAL.search, said)) or metadata.own(TRAILING_MASK):
        raise DeshadowError(
            f"{path} declares no-data, alpha or an offset in GDAL's own metadata. "
            f"Reading that needs {gdal.GEO_EXTRA}."
        )


def ask_gdal(metadata: Metadata, path: Path) -> MapInfo | None:
    """Return GDAL's reading of a file that may be a map. Other photos are spared its import."""
    on_map = metadata.format in ("TIFF", "JPEG 2000", "GDAL") or metadata.own(TRAILING_MASK)
    if metadata.format == "RAW" or not (on_map or find_sidecars(path)):
        return None
    info = gdal.read_info(path)
    return info if info and (metadata.geo_tags or _has_map_information(info)) else None


def with_band_meanings(metadata: Metadata, info: MapInfo) -> Metadata:
    """Take the no-data, alpha, scales and offsets from GDAL. Its bands are the photo's."""
    bands, alpha = info.bands, metadata.alpha
    if len(bands) > 1 and bands[-1].role == "alpha":
        alpha = None if alpha is None else True  # None: a tag that some writers set on any band
    elif alpha is None and bands[-1].role != "undefined":
        alpha = False
    colours = bands[:-1] if bands[-1].role == "alpha" else bands
    rule = NoDataRule.of(info)
    nodata = metadata.nodata if bands[0].nodata is None else bands[0].nodata
    return replace(
        metadata,
        alpha=alpha,
        nodata=None if rule or nodata != nodata else nodata,
        nodata_rule=rule,
        skip_bands=tuple(at for at, band in enumerate(colours, 1) if not is_light(band)) or None,
        scale=tuple(it.scale for it in bands) if any(it.scale != 1 for it in bands) else None,
        offset=tuple(it.offset for it in bands) if any(it.offset for it in bands) else None,
    )


def with_expanded_bands(metadata: Metadata, info: MapInfo, bands: int) -> Metadata:
    """For a map whose palette or transparent colour has been turned into plain bands."""
    tags = {domain: dict(items) for domain, items in info.tags.items()}
    tags.get("", {}).pop("NODATA_VALUES", None)
    lost = PALETTE if info.has_palette else "the transparent colour (it became alpha)"
    own = RGB if info.has_palette and bands == len(RGB) else ()
    return replace(
        metadata, map=replace(info, bands=own, tags=tags), extras=(*metadata.extras, Extra(lost))
    )


def with_map(metadata: Metadata, path: Path, bands: int, info: MapInfo | None) -> Metadata:
    """Add a photo's sidecars, and what GDAL makes of its file.

    Parameters
    ----------
    metadata : Metadata
        What the file itself holds. Its size is that of the upright pixels.
    path : Path
    bands : int
        How many bands the pixels have as we read them.
    info : MapInfo or None
        What `ask_gdal` gave.
    """
    turned = info and info.upright(metadata.orientation)
    if info is None or turned is None or turned.size != metadata.size:
        metadata = with_sidecars(metadata, path)
        if not gdal.is_installed():
            _require_gdal(metadata, path)
        return metadata
    widened = len(info.bands) < bands and (info.has_palette or metadata.format == "PNG")
    if RPC in info.tags and RPC not in turned.tags:
        metadata = replace(metadata, extras=(*metadata.extras, Extra("the RPCs")))
    # GDAL's own sidecar describes the palette's indices, and is written anew from the info.
    metadata = with_sidecars(replace(metadata, map=turned), path, but=(AUXILIARY,) * widened)
    assert metadata.map
    if widened:
        return with_expanded_bands(metadata, metadata.map, bands)
    return with_band_meanings(metadata, info) if len(info.bands) == bands else metadata


def hidden_by_values(pixels: Array, metadata: Metadata) -> Array | None:
    """Return the values that a no-data rule hides, or an alpha band that is not the last.

    The mask has the shape of the (H, W) or (H, W, C) pixels.
    """
    hidden = metadata.nodata_rule.matches(pixels) if metadata.nodata_rule else None
    bands = np.atleast_3d(np.asarray(pixels))
    for number in metadata.skip_bands or ():
        if metadata.map and metadata.map.bands[number - 1].role == "alpha":
            clear = np.broadcast_to(bands[..., number - 1, None] <= 0, bands.shape)
            hidden = clear if hidden is None else hidden | clear
    return None if hidden is None else hidden.reshape(pixels.shape)
