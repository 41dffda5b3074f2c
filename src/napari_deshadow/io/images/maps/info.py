"""GDAL's reading of a raster, as plain values, and the differences between two readings."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

Tags = dict[str, dict[str, str]]
"""Metadata items by domain. The default domain is ``""``."""
Transform = tuple[float, ...]
"""GDAL's six numbers: x = t[0] + column * t[1] + row * t[2], and y likewise from t[3]."""

RPC = "RPC"
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
BAND_FIELD_LABELS = {
    "nodata": "the no-data value",
    "description": "the band descriptions",
    "role": "the bands' colour interpretation",
    "scale": "the bands' scale",
    "offset": "the bands' offset",
    "unit": "the bands' units",
    "bits": "the bit depth (NBITS)",
    "tags": "the bands' tags",
}
MAP_FIELD_LABELS = {
    "crs": "the coordinate system",
    "transform": "the geotransform",
    "gcps": "the ground control points",
    "tags": "the tags",
    "masked": "the mask of valid pixels",
}
"""The fields that a result must share with its input, and what a warning calls them."""


@dataclass(frozen=True)
class BandInfo:
    """What one band's values mean."""

    role: str = "undefined"
    """The colour interpretation, in lower case."""
    dtype: str = ""
    description: str = ""
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    bits: int | None = None
    tags: Tags = field(default_factory=dict)


@dataclass(frozen=True)
class ControlPoint:
    """A ground control point. Rows and columns count from the picture's corner."""

    row: float
    column: float
    x: float
    y: float
    z: float
    name: str = ""


@dataclass(frozen=True)
class MapInfo:
    """All that GDAL reports of a raster but its pixels."""

    size: tuple[int, int]
    bands: tuple[BandInfo, ...] = ()
    crs: str = ""
    """As WKT."""
    transform: Transform | None = None
    gcps: tuple[ControlPoint, ...] = ()
    gcp_crs: str = ""
    tags: Tags = field(default_factory=dict)
    masked: bool = False
    """It has a mask band, apart from any alpha or no-data value."""
    files: tuple[Path, ...] = ()
    """The raster's file, and every other that GDAL reads with it."""
    uncopied_sidecars: tuple[str, ...] = ()
    """The sidecars that cannot be copied, and whose content survives only through this."""

    @property
    def is_placed(self) -> bool:
        """Whether it has a position of any kind."""
        return bool(self.crs or self.transform or self.gcps or RPC in self.tags)

    @property
    def has_palette(self) -> bool:
        """Whether its one band holds indices into a table of colours."""
        return [band.role for band in self.bands] == ["palette"]

    def position(self) -> "MapInfo":
        """Return the position alone, for another raster on the same grid."""
        tags = {RPC: self.tags[RPC]} if RPC in self.tags else {}
        return replace(self, bands=(), tags=tags, masked=False, uncopied_sidecars=())

    def upright(self, orientation: int) -> "MapInfo":
        """Return the same for the pixels after an EXIF orientation, which GDAL ignores.

        RPCs are left out, since they count the pixels as they are stored.
        """
        if orientation == 1:
            return self
        height, width = self.size[::-1] if orientation > 4 else self.size
        # This matrix takes an upright (1, column, row) to the stored one.
        turn = np.eye(3)
        if orientation in (2, 3, 6, 7):
            turn[1] = width, -1, 0
        if orientation in (3, 4, 7, 8):
            turn[2] = height, 0, -1
        if orientation > 4:
            turn = turn[[0, 2, 1]]
        transform = self.transform and tuple((np.reshape(self.transform, (2, 3)) @ turn).flat)
        gcps = []
        for point in self.gcps:
            _, column, row = np.linalg.solve(turn, [1, point.column, point.row]).tolist()
            gcps.append(replace(point, row=row, column=column))
        return replace(
            self,
            size=(height, width),
            transform=transform and tuple(map(float, transform)),
            gcps=tuple(gcps),
            tags={domain: items for domain, items in self.tags.items() if domain != RPC},
        )


def _is_close(wanted: Any, found: Any) -> bool:
    """Compare numbers, or tuples of them, but for the rounding of a text file."""
    if wanted is None or found is None or np.shape(wanted) != np.shape(found):
        return wanted is found
    return bool(np.allclose(np.array(wanted), np.array(found), 1e-12, 1e-12, equal_nan=True))


def _has_all_tags(wanted: Tags, found: Tags) -> bool:
    """Whether every tag is there. GDAL may add some, and spells an RPC by where it was stored."""

    def numbers(text: str) -> list[float]:
        return [float(number) for number in NUMBER.findall(text)]

    return all(
        (own := found.get(domain, {}).get(key)) == text
        or (domain == RPC and _is_close(numbers(text), numbers(own or "")))
        for domain, items in wanted.items()
        for key, text in items.items()
    )


def _is_same_crs(wanted: str, found: str) -> bool:
    if not wanted or not found or wanted == found:
        return bool(found or not wanted)
    from rasterio.crs import CRS  # there is no MapInfo without it

    one, other = CRS.from_wkt(wanted), CRS.from_wkt(found)
    return bool(one == other or (one.to_epsg() or math.nan) == other.to_epsg())


def band_differences(wanted: BandInfo, found: BandInfo) -> list[str]:
    """Name the fields of `BAND_FIELD_LABELS` in which a result's band falls short."""
    same = {
        "nodata": _is_close(wanted.nodata, found.nodata),
        "description": wanted.description == found.description,
        "role": wanted.role == found.role,
        "scale": _is_close(wanted.scale, found.scale),
        "offset": _is_close(wanted.offset, found.offset),
        "unit": wanted.unit == found.unit,
        "bits": wanted.bits in (None, found.bits) or wanted.dtype != found.dtype,
        "tags": _has_all_tags(wanted.tags, found.tags),
    }
    return [part for part, holds in same.items() if not holds]


def map_differences(wanted: MapInfo, found: MapInfo) -> list[str]:
    """Name the fields of `MAP_FIELD_LABELS` in which a result falls short."""
    points = [[(it.row, it.column, it.x, it.y, it.z) for it in own.gcps] for own in (wanted, found)]
    same = {
        "crs": _is_same_crs(wanted.crs, found.crs),
        "transform": wanted.transform is None or _is_close(wanted.transform, found.transform),
        "gcps": not wanted.gcps
        or (_is_close(*points) and _is_same_crs(wanted.gcp_crs, found.gcp_crs)),
        "tags": _has_all_tags(wanted.tags, found.tags),
        "masked": found.masked or not wanted.masked,
    }
    return [part for part, holds in same.items() if not holds]


def describe_losses(wanted: MapInfo, found: MapInfo) -> list[str]:
    """Say in words what GDAL reports of an input, and not of its result."""
    lost = [MAP_FIELD_LABELS[part] for part in map_differences(wanted, found)]
    for bands in zip(wanted.bands, found.bands, strict=False):
        lost += [BAND_FIELD_LABELS[part] for part in band_differences(*bands)]
    return list(dict.fromkeys(lost))
