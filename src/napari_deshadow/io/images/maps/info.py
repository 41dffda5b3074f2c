"""Hold what GDAL reports of a raster as plain values, and compare two such reports.

In the comparisons, ``expected`` comes from the input and ``actual`` from the result. A result may
have more georeferencing and more tags than its input.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

Tags = dict[str, dict[str, str]]
"""GDAL's metadata items, by domain and then by key. The default domain is ``""``."""
Transform = tuple[float, ...]
"""GDAL's geotransform: x = t[0] + column * t[1] + row * t[2], and y likewise from t[3] on."""

RPC = "RPC"
"""The domain of the rational polynomial coefficients, which are a satellite's camera model."""
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
TOLERANCE = 1e-12
"""The relative and absolute difference that is allowed, because text files round numbers."""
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
"""The fields of `BandInfo` that a result must share with its input, and their names in warnings."""
MAP_FIELD_LABELS = {
    "crs": "the coordinate system",
    "transform": "the geotransform",
    "gcps": "the ground control points",
    "tags": "the tags",
    "masked": "the mask of valid pixels",
}
"""The same for `MapInfo`."""


@dataclass(frozen=True)
class BandInfo:
    """What GDAL reports of one band."""

    role: str = "undefined"
    """The colour interpretation in lower case, such as "red", "alpha" or "palette"."""
    dtype: str = ""
    description: str = ""
    nodata: float | None = None
    scale: float = 1.0
    """The physical value is ``value * scale + offset``, in `unit`."""
    offset: float = 0.0
    unit: str = ""
    bits: int | None = None
    """The bits per value (NBITS), if the file declares them."""
    tags: Tags = field(default_factory=dict)


@dataclass(frozen=True)
class ControlPoint:
    """A ground control point. Its row and column count from the outer corner of the first pixel."""

    row: float
    column: float
    x: float
    y: float
    z: float
    name: str = ""


@dataclass(frozen=True)
class MapInfo:
    """Everything that GDAL reports of a raster but its pixels."""

    size: tuple[int, int]
    """The height and the width."""
    bands: tuple[BandInfo, ...] = ()
    crs: str = ""
    """The coordinate reference system, as well-known text (WKT)."""
    transform: Transform | None = None
    gcps: tuple[ControlPoint, ...] = ()
    """The ground control points."""
    gcp_crs: str = ""
    """Their coordinate reference system, as WKT."""
    tags: Tags = field(default_factory=dict)
    masked: bool = False
    """Whether the raster has a mask band. Alpha and no-data values do not count."""
    files: tuple[Path, ...] = ()
    """The raster's file, and every other file that GDAL reads with it."""
    uncopied_sidecars: tuple[str, ...] = ()
    """The labels of the sidecars that cannot be copied. Their content is in the other fields, so
    they count as lost only if those cannot be passed on to the result."""

    @property
    def is_georeferenced(self) -> bool:
        """Whether the raster has a position of any kind."""
        return bool(self.crs or self.transform or self.gcps or RPC in self.tags)

    @property
    def has_palette(self) -> bool:
        """Whether the raster is one band of indices into a table of colours."""
        return [band.role for band in self.bands] == ["palette"]

    def position(self) -> "MapInfo":
        """Return only the georeferencing, for another raster on the same grid."""
        tags = {RPC: self.tags[RPC]} if RPC in self.tags else {}
        return replace(self, bands=(), tags=tags, masked=False, uncopied_sidecars=())

    def upright(self, orientation: int) -> "MapInfo":
        """Return the information for the pixels after an EXIF orientation, which GDAL ignores.

        The geotransform and the control points turn with the pixels. RPCs are left out.
        """
        if orientation == 1:
            return self
        height, width = self.size[::-1] if orientation > 4 else self.size
        # (1, stored column, stored row) = to_stored @ (1, upright column, upright row)
        to_stored = np.eye(3)
        if orientation in (2, 3, 6, 7):
            to_stored[1] = (width, -1, 0)
        if orientation in (3, 4, 7, 8):
            to_stored[2] = (height, 0, -1)
        if orientation > 4:
            to_stored = to_stored[[0, 2, 1]]

        transform = self.transform
        if transform:
            # (x, y) = transform @ (1, stored column, stored row)
            transform = tuple((np.reshape(transform, (2, 3)) @ to_stored).ravel().tolist())
        gcps = []
        for point in self.gcps:
            _, column, row = np.linalg.solve(to_stored, [1, point.column, point.row]).tolist()
            gcps.append(replace(point, row=row, column=column))
        return replace(
            self,
            size=(height, width),
            transform=transform,
            gcps=tuple(gcps),
            tags={domain: items for domain, items in self.tags.items() if domain != RPC},
        )


def _is_close(expected: Any, actual: Any) -> bool:
    """Compare numbers, or sequences of them, within `TOLERANCE`. None equals only None."""
    if expected is None or actual is None:
        return expected is actual
    if np.shape(expected) != np.shape(actual):
        return False
    return bool(
        np.allclose(np.array(expected), np.array(actual), TOLERANCE, TOLERANCE, equal_nan=True)
    )


def _numbers_in(text: str) -> list[float]:
    return [float(number) for number in NUMBER.findall(text)]


def _has_all_tags(expected: Tags, actual: Tags) -> bool:
    for domain, items in expected.items():
        for key, text in items.items():
            actual_text = actual.get(domain, {}).get(key)
            if actual_text == text:
                continue
            # GDAL formats the numbers of an RPC differently for each kind of file that holds it.
            if domain != RPC or not _is_close(_numbers_in(text), _numbers_in(actual_text or "")):
                return False
    return True


def _is_same_crs(expected: str, actual: str) -> bool:
    """Tell whether a result has its input's coordinate system, if the input has one."""
    if not expected or expected == actual:
        return True
    if not actual:
        return False
    # A `MapInfo` exists only if rasterio is installed.
    from rasterio.crs import CRS

    expected_crs = CRS.from_wkt(expected)
    actual_crs = CRS.from_wkt(actual)
    if expected_crs == actual_crs:
        return True
    epsg_code = expected_crs.to_epsg()
    return bool(epsg_code and epsg_code == actual_crs.to_epsg())


def _has_same_gcps(expected: MapInfo, actual: MapInfo) -> bool:
    def coordinates(info: MapInfo) -> list[tuple[float, ...]]:
        return [(point.row, point.column, point.x, point.y, point.z) for point in info.gcps]

    has_same_points = _is_close(coordinates(expected), coordinates(actual))
    return has_same_points and _is_same_crs(expected.gcp_crs, actual.gcp_crs)


def band_differences(expected: BandInfo, actual: BandInfo) -> list[str]:
    """Return the fields of `BAND_FIELD_LABELS` that a result's band has not kept."""
    is_kept = {
        "nodata": _is_close(expected.nodata, actual.nodata),
        "description": expected.description == actual.description,
        "role": expected.role == actual.role,
        "scale": _is_close(expected.scale, actual.scale),
        "offset": _is_close(expected.offset, actual.offset),
        "unit": expected.unit == actual.unit,
        # The bit depth is not compared across a change of dtype.
        "bits": expected.bits in (None, actual.bits) or expected.dtype != actual.dtype,
        "tags": _has_all_tags(expected.tags, actual.tags),
    }
    return [name for name, kept in is_kept.items() if not kept]


def map_differences(expected: MapInfo, actual: MapInfo) -> list[str]:
    """Return the fields of `MAP_FIELD_LABELS` that a result has not kept."""
    is_kept = {
        "crs": _is_same_crs(expected.crs, actual.crs),
        "transform": expected.transform is None or _is_close(expected.transform, actual.transform),
        "gcps": not expected.gcps or _has_same_gcps(expected, actual),
        "tags": _has_all_tags(expected.tags, actual.tags),
        "masked": actual.masked or not expected.masked,
    }
    return [name for name, kept in is_kept.items() if not kept]


def describe_losses(expected: MapInfo, actual: MapInfo) -> list[str]:
    """Return a label for each thing that GDAL reports of an input, and not of its result."""
    lost = [MAP_FIELD_LABELS[name] for name in map_differences(expected, actual)]
    for expected_band, actual_band in zip(expected.bands, actual.bands, strict=False):
        lost += [BAND_FIELD_LABELS[name] for name in band_differences(expected_band, actual_band)]
    return list(dict.fromkeys(lost))
