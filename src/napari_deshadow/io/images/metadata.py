"""The containers for a photo's pixels and for everything else that its file holds.

This module also lists the known file endings, and applies EXIF orientations.
"""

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
"""The formats that can be written, by the file's ending."""
RAW_SUFFIXES = (
    ".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc", ".mef",
    ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf", ".srw",
)  # fmt: skip
"""The endings of camera RAW files, which are read but never written."""
MAP_SUFFIXES = (".vrt", ".img", ".ntf", ".bil", ".bip", ".bsq")
"""The usual endings of the formats that only GDAL reads."""
PHOTO_SUFFIXES = (*FORMATS, *RAW_SUFFIXES, *MAP_SUFFIXES)
"""The endings of the files that count as photos in a folder."""
INVERSE_ORIENTATION = {2: 2, 3: 3, 4: 4, 5: 5, 6: 8, 7: 7, 8: 6}
"""The inverse of each EXIF orientation. Only the two quarter turns are not their own inverse."""

TiffTag = tuple[int, int, int, Any]
"""A TIFF tag's code, type, count and value."""


@dataclass(frozen=True)
class Extra:
    """A part of a file that `Metadata` has no field for, such as a JPEG comment.

    It survives only if the result is written in the same format. Otherwise a warning names it.
    """

    label: str
    """What a warning calls the part, such as "the comment". If empty, there is no warning."""
    key: Any = None
    """The part's identifier in its format, such as a chunk type. If None, it is always lost."""
    data: Any = field(default=None, repr=False)
    """The part's content, in whatever form its format's encoder needs."""
    depends_on_size: bool = False
    """Whether the part is wrong for pixels of another size, as georeferencing is."""


@dataclass(frozen=True)
class Metadata:
    """Everything that a photo's file holds besides its pixels.

    `read_photo` returns it as `PhotoFile.metadata`. Pass it to `write_photo`, which carries over
    all that the result's format can hold: profiles and tags, georeferencing and sidecar files, and
    a TIFF's other pages.

    It cannot be changed in place. Use `dataclasses.replace` to make a changed copy. For example,
    ``dataclasses.replace(photo.metadata, nodata=0)`` writes another no-data value, and
    ``dataclasses.replace(photo.metadata, exif=None, xmp=None)`` leaves out the EXIF and XMP data.
    """

    icc: bytes | None = None
    """The ICC colour profile."""
    exif: bytes | None = None
    """The EXIF data, with the orientation reset and the thumbnails removed."""
    dpi: tuple[float, float] | None = None
    """The horizontal and the vertical resolution, in pixels per inch."""
    geo_tags: tuple[TiffTag, ...] = ()
    """The GeoTIFF and GDAL tags, each as its code, type, count and value."""
    orientation: int = 1
    """The EXIF orientation, 1 to 8, that has already been applied to the pixels."""
    alpha: bool | None = None
    """Whether the last band is alpha. If None, that is guessed from the pixels."""
    nodata: float | None = None
    """The value that marks a missing pixel."""
    xmp: bytes | None = None
    """The XMP packet, with the orientation reset and the thumbnails removed."""
    iptc: bytes | None = None
    """The IPTC data."""
    photoshop: bytes | None = None
    """Photoshop's resources other than IPTC, such as clipping paths."""
    colour: tuple[int, int] | None = None
    """The colour primaries and the transfer function, as ITU-T H.273 numbers them (cICP, nclx)."""
    depth: int | None = None
    """The file's bits per value, if they are fewer than the pixels' dtype has."""
    value_range: tuple[float, float] | None = None
    """The values of black and white, if the format or the user fixes them."""
    premultiplied: bool = False
    """Whether the colours have been multiplied by alpha."""
    sidecars: tuple[tuple[str, bytes], ...] = ()
    """The kind and the content of each file that lay beside the photo, such as a world file."""
    extras: tuple[Extra, ...] = ()
    """The parts that only the file's own format can hold, such as PNG text or JPEG comments."""
    name: str = ""
    """The file's name, without its folder."""
    format: str = ""
    """The file's format, such as "JPEG", "TIFF" or "RAW". It is "GDAL" if only GDAL reads it."""
    size: tuple[int, int] | None = None
    """The upright photo's height and width. Georeferencing and resolution hold at this size."""
    tiff: "Placement | None" = field(default=None, compare=False, repr=False)
    """A TIFF's layout, its other pages, and the pages that the pixels came from."""
    bands: tuple[int, ...] | None = None
    """The bands that the user wants relit, counted from 1."""
    skip_bands: tuple[int, ...] | None = None
    """The bands that the file says are not reflected light, counted from 1."""
    scale: tuple[float, ...] | None = None
    """Each band's scale, as GDAL reports it. The physical value is ``value * scale + offset``."""
    offset: tuple[float, ...] | None = None
    """Each band's offset, as GDAL reports it."""
    nodata_rule: NoDataRule | None = None
    """The no-data values, if one value for all bands cannot express them."""
    missing: Array | None = field(default=None, compare=False, repr=False)
    """Boolean (H, W, C): the values that matched `nodata_rule` when they were read."""
    mask: Array | None = field(default=None, compare=False, repr=False)
    """Boolean (H, W): missing pixels that no copied part of the file marks. A new mask will."""
    map: MapInfo | None = field(default=None, compare=False, repr=False)
    """What GDAL reports of a map. It is compared with what GDAL reports of the result."""
    files: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The photo's file, and then its sidecars and sources, which a result must not replace."""
    marks: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The run's other input files, such as strokes and masks, which it must not replace either."""
    record: tuple[tuple[str, str], ...] = ()
    """The software version and the settings to record in the result, as names and values."""

    @property
    def frames(self) -> int:
        """The number of frames in the file. Only a TIFF can have more than one."""
        return self.tiff.layout.frames if self.tiff else 1

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell `remove_shadow` what is known about the bands.

        They are ``alpha`` and ``nodata``, and those of ``value_range``, ``bands``, ``skip_bands``,
        ``scale`` and ``offset`` that are not None.
        """
        options: dict[str, Any] = {"alpha": self.alpha, "nodata": self.nodata}
        for name in ("value_range", "bands", "skip_bands", "scale", "offset"):
            value = getattr(self, name)
            if value is not None:
                options[name] = value
        return options

    def extra_data(self, key: Any) -> list[Any]:
        """Return the data of each of the `extras` that has a given key."""
        return [extra.data for extra in self.extras if extra.key == key]

    def with_options(self, options: Mapping[str, Any]) -> "Metadata":
        """Return a copy in which the user's band options overrule what the file says.

        Parameters
        ----------
        options : mapping
            Any of ``alpha``, ``nodata``, ``value_range`` and ``bands``. Bands are numbers from 1,
            or their names in a map. Other keys are ignored, and so are values that are None.

        Returns
        -------
        Metadata
            The changed copy.

        Raises
        ------
        DeshadowError
            If the photo has no band of a given name.
        """
        changes = {
            name: options[name]
            for name in ("alpha", "nodata", "value_range")
            if options.get(name) is not None
        }
        value_range = changes.get("value_range")
        if value_range is not None and not np.array_equal(value_range, self.value_range or ()):
            # The offsets define a black of their own, which would overrule the user's.
            changes["offset"] = None
        bands = options.get("bands")
        if bands is not None:
            is_single = isinstance(bands, str) or not np.iterable(bands)
            chosen = [bands] if is_single else list(bands)
            changes["bands"] = band_numbers(chosen, self.map.bands if self.map else ())
        return replace(self, **changes)

    def avoid_nodata(self, pixels: Array) -> Array:
        """Return relit pixels in which no valid value has become no-data by `nodata_rule`."""
        if self.nodata_rule is None or self.missing is None:
            return pixels
        if self.missing.shape != np.atleast_3d(pixels).shape:
            return pixels
        return self.nodata_rule.keep_valid(pixels, self.missing)

    # Other names for these methods, which outside programs may use.
    own = extra_data
    told = with_options
    kept_valid = avoid_nodata


@dataclass(frozen=True, eq=False)
class PhotoFile:
    """A photo as `read_photo` returns it: its pixels, and all else that its file holds.

    Pass `pixels` and `options` to `remove_shadow`, as in
    ``remove_shadow(photo.pixels, lit, shadow, **photo.options)``. Pass `metadata` to `write_photo`
    with the result. `read_strokes` and `read_mask` take the whole photo, to fit the marks to it.
    """

    pixels: Array
    """(H, W) or (H, W, C), upright, at the file's bit depth. If the file has a mask, or no-data
    that one value cannot express, this is a `numpy.ma.MaskedArray`."""
    metadata: Metadata
    """Profiles, tags, georeferencing, sidecar files and a TIFF's other pages."""

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell `remove_shadow` what the file says about its bands.

        They are ``alpha`` and ``nodata``, and those of ``value_range``, ``skip_bands``, ``scale``
        and ``offset`` that the file gives.
        """
        return self.metadata.options


def upright(pixels: Array, orientation: int) -> Array:
    """Apply an EXIF orientation to stored pixels.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
        The pixels in the order in which the file stores them.
    orientation : int
        From 1, which changes nothing, to 8. Orientations 5 to 8 swap the height and the width.

    Returns
    -------
    array
        C-contiguous. It is ``pixels`` itself if nothing had to change.
    """
    # Each orientation is a combination of a transpose, a left-right flip and an up-down flip.
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.require(pixels, requirements="C")


def as_stored(pixels: Array, orientation: int) -> Array:
    """Return upright pixels to the order in which their file stores them. See `upright`."""
    return upright(pixels, INVERSE_ORIENTATION.get(orientation, 1))


def masked(pixels: Array, hidden: Array | None) -> Array:
    """Return a masked array with ``hidden`` added to the mask, or ``pixels`` if that is None.

    ``hidden`` is boolean, and broadcasts to the pixels. A run ignores masked values and keeps them.
    """
    if hidden is None:
        return pixels
    return np.ma.array(pixels, mask=np.ma.getmaskarray(pixels) | hidden)
