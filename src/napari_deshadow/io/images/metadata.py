"""What a photo's file holds besides its pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.types import Array
from .maps.bands import band_numbers
from .maps.info import MapInfo
from .maps.nodata import NoDataRule

if TYPE_CHECKING:
    from .tiff.layout import Placement

FORMATS = {
    ".jpg": "JPEG", ".jpeg": "JPEG", ".jpe": "JPEG", ".jfif": "JPEG", ".mpo": "JPEG",
    ".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP", ".webp": "WebP",
    ".heic": "HEIC", ".heif": "HEIC", ".hif": "HEIC", ".avif": "AVIF", ".jxl": "JPEG XL",
    ".jp2": "JPEG 2000", ".jpf": "JPEG 2000", ".jpx": "JPEG 2000", ".j2k": "JPEG 2000",
    ".j2c": "JPEG 2000",
}  # fmt: skip
"""The formats that can be written, by a name's ending."""
RAW_SUFFIXES = (
    ".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc", ".mef",
    ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf", ".srw",
)  # fmt: skip
MAP_SUFFIXES = (".vrt", ".img", ".ntf", ".bil", ".bip", ".bsq")
"""The usual endings of formats that GDAL reads for us."""
PHOTO_SUFFIXES = (*FORMATS, *RAW_SUFFIXES, *MAP_SUFFIXES)
UNDOING_TURN = {2: 2, 3: 3, 4: 4, 5: 5, 6: 8, 7: 7, 8: 6}  # by EXIF orientation

TiffTag = tuple[int, int, int, Any]
"""Code, type, count and value."""


@dataclass(frozen=True)
class Extra:
    """A part of a file that only its own format can hold."""

    label: str
    """What a warning calls it, such as "the comment". Empty, if its loss takes nothing away."""
    key: Any = None
    """What its format knows it by. With none, it is lost in every export."""
    data: Any = field(default=None, repr=False)
    depends_on_size: bool = False
    """It is true only of pixels of the file's size."""


@dataclass(frozen=True)
class Metadata:
    """What an export carries over, and what the file says about its bands."""

    icc: bytes | None = None
    exif: bytes | None = None
    """The file's own bytes, with the orientation reset and no preview."""
    dpi: tuple[float, float] | None = None
    geo_tags: tuple[TiffTag, ...] = ()
    orientation: int = 1
    """The EXIF orientation that has been applied to the pixels."""
    alpha: bool | None = None
    nodata: float | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    photoshop: bytes | None = None
    """Photoshop's other resources, such as clipping paths."""
    colour: tuple[int, int] | None = None
    """The primaries and the transfer function, as ITU-T H.273 numbers them (cICP, nclx)."""
    depth: int | None = None
    """The file's bits a value, if they are fewer than the pixels' type has."""
    value_range: tuple[float, float] | None = None
    """Black and white, if the format or the user fixes them."""
    premultiplied: bool = False
    sidecars: tuple[tuple[str, bytes], ...] = ()
    """The kind and the content of each file that lay beside the photo, such as a world file."""
    extras: tuple[Extra, ...] = ()
    name: str = ""
    format: str = ""
    size: tuple[int, int] | None = None
    """The height and width that the placement and the calibration are true of."""
    tiff: "Placement | None" = field(default=None, compare=False, repr=False)
    """The TIFF's layout, its other pages, and where among them the pixels belong."""
    bands: tuple[int, ...] | None = None
    """The bands that the user wants relit, counted from 1."""
    skip_bands: tuple[int, ...] | None = None
    """Those that the file says are not reflected light."""
    scale: tuple[float, ...] | None = None
    offset: tuple[float, ...] | None = None
    nodata_rule: NoDataRule | None = None
    missing: Array | None = field(default=None, compare=False, repr=False)
    """(H, W, C): the values that matched that rule when they were read."""
    mask: Array | None = field(default=None, compare=False, repr=False)
    """(H, W): hidden pixels that no copied part of the file hides, so that they need a new mask."""
    map: MapInfo | None = field(default=None, compare=False, repr=False)
    """What GDAL reports of a map, and must report of its result."""
    files: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The photo's file, and then all that belong to it. No result is written over those."""
    marks: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The run's other inputs, likewise."""
    record: tuple[tuple[str, str], ...] = ()
    """The version and the settings that made the pixels, for the result to hold."""

    @property
    def frames(self) -> int:
        """How many frames the file has. Only TIFF has more than one."""
        return self.tiff.layout.frames if self.tiff else 1

    def own(self, key: Any) -> list[Any]:
        """The data of the extras of one kind."""
        return [extra.data for extra in self.extras if extra.key == key]

    def told(self, options: Mapping[str, Any]) -> "Metadata":
        """With what a user has said about the bands, in place of what the file says."""
        names = ("alpha", "nodata", "value_range")
        said = {name: options[name] for name in names if options.get(name) is not None}
        if "value_range" in said and not np.array_equal(
            said["value_range"], self.value_range or ()
        ):
            said["offset"] = None  # the user's black wins
        if (bands := options.get("bands")) is not None:
            named = list(bands) if np.iterable(bands) and not isinstance(bands, str) else [bands]
            said["bands"] = band_numbers(named, self.map.bands if self.map else ())
        return replace(self, **said)

    def kept_valid(self, pixels: Array) -> Array:
        """Return new pixels, in which none has become no-data by the `nodata_rule`."""
        rule, missing = self.nodata_rule, self.missing
        if rule is None or missing is None or missing.shape != np.atleast_3d(pixels).shape:
            return pixels
        return rule.keep_valid(pixels, missing)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell `remove_shadow` what is known about the bands."""
        names = ("value_range", "bands", "skip_bands", "scale", "offset")
        known = {name: value for name in names if (value := getattr(self, name)) is not None}
        return {"alpha": self.alpha, "nodata": self.nodata, **known}


@dataclass(frozen=True, eq=False)
class PhotoFile:
    """A photo as read from disk."""

    pixels: Array
    """(H, W) or (H, W, C), upright, at the file's bit depth. Masked, if the file has a mask."""
    metadata: Metadata

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell `remove_shadow` what the file says about its bands."""
        return self.metadata.options


def upright(pixels: Array, orientation: int) -> Array:
    """Apply an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.require(pixels, requirements="C")


def masked(pixels: Array, hidden: Array | None) -> Array:
    """Mask some more pixels, so that a run ignores and keeps them."""
    if hidden is None:
        return pixels
    return np.ma.array(pixels, mask=np.ma.getmaskarray(pixels) | hidden)


def as_stored(pixels: Array, orientation: int) -> Array:
    """Undo `upright`."""
    return upright(pixels, UNDOING_TURN.get(orientation, 1))
